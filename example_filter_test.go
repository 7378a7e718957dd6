package sextant_test

import (
	"context"
	"fmt"
	"strings"

	"github.com/sextant/sextant"
	"github.com/sextant/sextant/filter"
)

// A toyModel embeds a text by counting three letters in it.
type toyModel struct{ version, letters string }

func (m toyModel) embed(text string) []float32 {
	v := make([]float32, len(m.letters))
	for i, letter := range m.letters {
		v[i] = float32(strings.Count(text, string(letter)))
	}
	return v
}

// Vectors of two models must never be compared. With the model's version as an
// attribute, one index holds both while the new model catches up, and every
// query has a complete set to search.
func Example_swapModels() {
	ctx := context.Background()
	dir, cleanUp := scratchIndex()
	defer cleanUp()
	db, err := sextant.Create(dir, sextant.Schema{Dim: 3, TextIDs: true}, nil)
	exitOn(err)
	defer func() { exitOn(db.Close()) }()

	index := func(m toyModel, documents ...string) {
		for _, text := range documents {
			exitOn(db.Put(ctx, sextant.Item{
				ID:     sextant.TextID(m.version + "/" + text),
				Vector: m.embed(text),
				Attrs:  sextant.Attrs{"model": sextant.Text(m.version)},
			}))
		}
	}
	madeBy := func(m toyModel) sextant.Filter { return filter.Eq("model", sextant.Text(m.version)) }
	search := func(when string, m toyModel) {
		result, err := db.Search(ctx, sextant.Query{Vector: m.embed("bandana"), K: 1, Filter: madeBy(m)})
		exitOn(err)
		fmt.Printf("%s: %v, of %d items\n", when, result.Hits[0].ID, db.Info().Count)
	}

	old, next := toyModel{"v1", "aeo"}, toyModel{"v2", "bnr"}
	index(old, "cherry", "banana", "melon")
	search("before", old)

	index(next, "cherry", "banana") // queries stay with the old model meanwhile
	search("during", old)

	index(next, "melon")
	search("switched", next)

	_, err = db.DeleteWhere(ctx, madeBy(old))
	exitOn(err)
	search("after", next)
	// Output:
	// before: v1/banana, of 3 items
	// during: v1/banana, of 5 items
	// switched: v2/banana, of 6 items
	// after: v2/banana, of 3 items
}
