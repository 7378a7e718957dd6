package vamana_test

import (
	"context"
	"fmt"
	"log"

	"github.com/sextant/sextant/vamana"
	"github.com/sextant/sextant/vector"
)

func Example() {
	space := vector.Space{Dim: 2, Cell: vector.Uint8}
	rows := vector.Matrix{Space: space, Data: []byte{0, 0, 3, 4, 9, 9}}
	index, err := vamana.Build(context.Background(), rows, nil)
	if err != nil {
		log.Fatal(err)
	}
	if _, err := index.Insert([]float32{0, 1}); err != nil {
		log.Fatal(err)
	}
	index.Delete(0)
	fmt.Println(index.Search([]float32{0, 0}, 2, 50))
	// Output: [{3 1} {1 5}] <nil>
}
