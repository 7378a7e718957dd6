package vamana

import (
	"slices"

	"github.com/bits-and-blooms/bitset"

	"github.com/sextant/sextant/internal/simd"
	"github.com/sextant/sextant/vector"
)

// A walker runs greedy searches. It holds the working memory of one goroutine.
type walker struct {
	list   List
	path   []uint32 // the nodes whose edges were followed
	seen   bitset.BitSet
	marked []uint32 // the members of seen, so that clearing it costs only the search's size
	scores []float32
	edges  []uint32
	query  vector.Query
}

// walk searches x from its entries, and leaves the best size nodes in w.list.
// neighbours reads a node's edges.
func (w *walker) walk(x *Index, size int, neighbours func(node uint32) []uint32, score func(node uint32) float32) {
	for _, node := range w.marked {
		w.seen.Clear(uint(node))
	}
	w.marked, w.path = w.marked[:0], w.path[:0]
	w.list.Reset(size)
	w.visit(x.points, x.entries, score)
	for c, ok := w.list.Take(); ok; c, ok = w.list.Take() {
		if next, ok := w.list.Peek(); ok {
			simd.Prefetch(simd.Bytes(x.graph.slots(next.Node)))
		}
		w.path = append(w.path, c.Node)
		w.visit(x.points, neighbours(c.Node), score)
	}
}

// visit scores, as one batch, those of the nodes that are new to this search.
func (w *walker) visit(points *geometry, nodes []uint32, score func(node uint32) float32) {
	from := len(w.marked)
	for _, node := range nodes {
		if !w.seen.Test(uint(node)) {
			w.seen.Set(uint(node))
			w.marked = append(w.marked, node)
		}
	}
	fresh := w.marked[from:]
	points.prefetch(fresh)
	w.scores = slices.Grow(w.scores[:0], len(fresh))[:len(fresh)]
	for i, node := range fresh {
		if i+1 < len(fresh) {
			points.prefetchRest(fresh[i+1])
		}
		w.scores[i] = score(node)
	}
	w.list.Offer(fresh, w.scores)
}

// nearest returns the nodes of the last search's list, best first.
func (w *walker) nearest() []uint32 {
	nodes := make([]uint32, w.list.Len())
	for rank := range nodes {
		nodes[rank] = w.list.At(rank).Node
	}
	return nodes
}
