package hybrid_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/sextant/sextant/hnsw/hybrid"
	"github.com/sextant/sextant/pagecache"
	"github.com/sextant/sextant/vector"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func Example() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "hybrid")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()

	// A thousand points along a line, with their row numbers for ids.
	points := vector.Matrix{Space: vector.Space{Dim: 2}}
	for i := range 1000 {
		points.Data, err = points.Encode(points.Data, []float32{float32(i), 0})
		check(err)
	}
	check(hybrid.Build(ctx, dir, points, nil, hybrid.Options{}))

	cache, err := pagecache.New(pagecache.Options{})
	check(err)
	defer func() { check(cache.Close()) }()
	index, err := hybrid.Open(dir, cache)
	check(err)
	defer func() { check(index.Close()) }() // which saves the changes

	check(index.Put(5000, []float32{42, 0.5}))
	_, err = index.Delete(42)
	check(err)

	result, err := index.Search(ctx, hybrid.Query{
		Vector: []float32{42, 0},
		K:      2,
		Filter: func(id uint64) bool { return id != 41 },
	})
	check(err)
	for _, hit := range result.Hits {
		fmt.Println(hit.ID, hit.Distance)
	}
	// Output:
	// 5000 0.5
	// 43 1
}
