package hnsw_test

import (
	"context"
	"fmt"
	"log"

	"github.com/sextant/sextant/hnsw"
	"github.com/sextant/sextant/vector"
)

func Example() {
	index, err := hnsw.New(vector.Space{Dim: 2, Metric: vector.L2}, hnsw.Options{})
	if err != nil {
		log.Fatal(err)
	}
	for id, v := range [][]float32{{0, 1}, {3, 4}, {0, 2}, {6, 8}} {
		if err := index.Put(uint64(id), v); err != nil {
			log.Fatal(err)
		}
	}
	index.Delete(0)

	hits, err := index.Search(context.Background(), hnsw.Query{Vector: []float32{0, 0}, K: 2})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(hits)
	// Output: [{2 2} {1 5}]
}
