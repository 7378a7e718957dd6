package sextant_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/sextant/sextant"
)

func Example() {
	ctx := context.Background()
	dir, cleanUp := scratchIndex()
	defer cleanUp()

	db, err := sextant.Create(dir, sextant.Schema{Dim: 2, Metric: sextant.L2}, nil)
	exitOn(err)
	defer func() { exitOn(db.Close()) }()

	exitOn(db.Put(ctx,
		sextant.Item{ID: sextant.IntID(1), Vector: []float32{0, 0}},
		sextant.Item{ID: sextant.IntID(2), Vector: []float32{3, 4}, Attrs: sextant.Attrs{"year": sextant.Int(2021)}},
		sextant.Item{ID: sextant.IntID(3), Vector: []float32{9, 9}},
	))
	result, err := db.Search(ctx, sextant.Query{Vector: []float32{3, 3}, K: 2, WithAttrs: true})
	exitOn(err)
	for _, hit := range result.Hits {
		fmt.Printf("%v at %.2f %v\n", hit.ID, hit.Distance, hit.Attrs)
	}
	// Output:
	// 2 at 1.00 map[year:2021]
	// 1 at 4.24 map[]
}

func ExampleBuild() {
	ctx := context.Background()
	dir, cleanUp := scratchIndex()
	defer cleanUp()

	// The items are streamed, so they need not fit in memory.
	grid := func(yield func(sextant.Item, error) bool) {
		for i := range uint64(900) {
			if !yield(sextant.Item{ID: sextant.IntID(i), Vector: []float32{float32(i / 30), float32(i % 30)}}, nil) {
				return
			}
		}
	}
	exitOn(sextant.Build(ctx, dir, grid, sextant.Schema{Dim: 2}, &sextant.BuildOptions{MemoryBytes: 256 << 20}))

	db, err := sextant.Open(dir, &sextant.Options{ReadOnly: true})
	exitOn(err)
	defer func() { exitOn(db.Close()) }()
	result, err := db.Search(ctx, sextant.Query{Vector: []float32{10.1, 5.2}, K: 1, Recall: 0.99})
	exitOn(err)
	fmt.Println(db.Info().Count, "items; the nearest is", result.Hits[0].ID)
	// Output: 900 items; the nearest is 305
}

// A batch with a position applies each message of a queue exactly once.
func ExampleDB_Apply() {
	ctx := context.Background()
	dir, cleanUp := scratchIndex()
	defer cleanUp()
	db, err := sextant.Create(dir, sextant.Schema{Dim: 2, TextIDs: true}, nil)
	exitOn(err)

	batch := sextant.Batch{Position: 41}
	batch.Put(sextant.Item{ID: sextant.TextID("new"), Vector: []float32{1, 2}})
	batch.Update(sextant.Patch{ID: sextant.TextID("new"), Attrs: sextant.Attrs{"seen": sextant.Bool(true)}})
	batch.Delete(sextant.TextID("old"))
	_, err = db.Apply(ctx, &batch)
	exitOn(errors.Join(err, db.Close()))

	db, err = sextant.Open(dir, nil)
	exitOn(err)
	defer func() { exitOn(db.Close()) }()
	item, err := db.Get(ctx, sextant.TextID("new"))
	exitOn(err)
	fmt.Println(item.Vector, item.Attrs, "resume after", db.Position())
	// Output: [1 2] map[seen:true] resume after 41
}

func ExampleDB_Search_hybrid() {
	ctx := context.Background()
	dir, cleanUp := scratchIndex()
	defer cleanUp()
	db, err := sextant.Create(dir, sextant.Schema{Dim: 2, TextIDs: true, Keywords: []string{"title"}}, nil)
	exitOn(err)
	defer func() { exitOn(db.Close()) }()

	for i, title := range []string{"Sailing by night", "Stars for sailors", "Baking bread"} {
		exitOn(db.Put(ctx, sextant.Item{
			ID: sextant.TextID(title), Vector: []float32{float32(i), 0}, Attrs: sextant.Attrs{"title": sextant.Text(title)},
		}))
	}
	result, err := db.Search(ctx, sextant.Query{Vector: []float32{0, 0}, Text: "stars", K: 2})
	exitOn(err)
	for _, hit := range result.Hits {
		fmt.Println(hit.ID)
	}
	// Output:
	// Stars for sailors
	// Sailing by night
}

func ExampleDB_Backup() {
	ctx := context.Background()
	dir, cleanUp := scratchIndex()
	defer cleanUp()
	db, err := sextant.Create(dir, sextant.Schema{Dim: 1}, nil)
	exitOn(err)
	defer func() { exitOn(db.Close()) }()
	exitOn(db.Put(ctx, sextant.Item{ID: sextant.IntID(7), Vector: []float32{1}}))

	exitOn(db.Backup(ctx, dir+".bak"))
	report, err := sextant.Check(ctx, dir+".bak")
	exitOn(err)
	fmt.Println(report.OK)
	// Output: true
}

// scratchIndex names an index in a new temporary directory.
func scratchIndex() (dir string, cleanUp func()) {
	parent, err := os.MkdirTemp("", "sextant-example")
	exitOn(err)
	return filepath.Join(parent, "example.idx"), func() { exitOn(os.RemoveAll(parent)) }
}

func exitOn(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
