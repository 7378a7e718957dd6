package vector_test

import (
	"fmt"
	"log"

	"github.com/sextant/sextant/vector"
)

func Example() {
	space := vector.Space{Dim: 2, Metric: vector.L2, Cell: vector.Uint8}
	stored, err := space.Encode(nil, []float32{3, 4})
	if err != nil {
		log.Fatal(err)
	}
	var query vector.Query
	if err := query.Set(space, []float32{1.5, 2}); err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%d %v\n", stored, space.Distance(query.Score(stored)))
	// Output: [3 4] 2.5
}
