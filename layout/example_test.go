package layout_test

import (
	"bytes"
	"fmt"
	"log"

	"github.com/sextant/sextant/layout"
	"github.com/sextant/sextant/vector"
)

func Example() {
	var file bytes.Buffer
	shape := layout.Plan(vector.Space{Dim: 2, Cell: vector.Uint8}, 2, 8, 8)
	w, err := layout.NewWriter(&file, layout.Header{Shape: shape, Identity: 42})
	for node := uint32(0); node < 2 && err == nil; node++ {
		err = w.Append(uint64(100+node), []byte{byte(node), 9}, []uint32{1 - node})
	}
	if err != nil {
		log.Fatal(err)
	}

	h, err := layout.ParseHeader(file.Bytes()[:layout.SectorBytes])
	if err != nil {
		log.Fatal(err)
	}
	data := file.Bytes()[h.Offset(0):][:h.BlockBytes]
	if err := h.Verify(h.Offset(0), data); err != nil {
		log.Fatal(err)
	}
	block := h.Block(0, data)
	edges, err := block.Neighbours(nil, 1)
	fmt.Printf("%d %d %d %v\n", block.Label(1), block.Vector(1), edges, err)
	// Output: 101 [1 9] [0] <nil>
}
