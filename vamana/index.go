package vamana

import (
	"fmt"
	"sync"

	"github.com/bits-and-blooms/bitset"

	"github.com/sextant/sextant/vector"
)

// An Index is a Vamana graph and its vectors, in memory. Nodes are numbered in
// the order in which they came. It is safe for concurrent use: searches run
// together, and Insert and Delete each run alone.
type Index struct {
	space   vector.Space
	options Options
	walkers sync.Pool

	mu      sync.RWMutex
	points  *geometry
	graph   *Graph
	entries []uint32 // where searches start; every live node is reachable from the first
	deleted bitset.BitSet
	strays  bool // an insert dropped edges, so some node may be unreachable
	writer  *inserter
}

// A Hit is a node that a search found.
type Hit struct {
	Node     uint32
	Distance float32
}

// Len returns the number of live nodes.
func (x *Index) Len() int {
	x.mu.RLock()
	defer x.mu.RUnlock()
	return x.graph.Len() - int(x.deleted.Count())
}

// MemoryBytes returns the size of the vectors and the graph.
func (x *Index) MemoryBytes() int64 {
	x.mu.RLock()
	defer x.mu.RUnlock()
	return int64(len(x.points.data) + 4*len(x.points.heights) + 4*len(x.graph.words) + x.deleted.BinaryStorageSize())
}

// Graph returns the index's own edges, which the caller must not change or read
// beside a writer, and a node from which every live node can be reached.
func (x *Index) Graph() (g *Graph, root uint32) {
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.strays {
		x.connect()
	}
	if len(x.entries) > 0 {
		root = x.entries[0]
	}
	return x.graph, root
}

// Search returns the k nearest nodes that it finds, nearest first. effort is
// the size of its candidate list, raised to k: more finds more, and is slower.
func (x *Index) Search(query []float32, k, effort int) ([]Hit, error) {
	if k < 1 {
		return nil, invalid("k %d is below %d", k, 1)
	}
	w, ok := x.walkers.Get().(*walker)
	if !ok {
		w = new(walker)
	}
	defer x.walkers.Put(w)
	if err := w.query.Set(x.space, query); err != nil {
		return nil, fmt.Errorf("query: %w", err)
	}

	x.mu.RLock()
	defer x.mu.RUnlock()
	score := func(node uint32) float32 { return w.query.Score(x.points.row(node)) }
	w.walk(x, max(k, effort), x.graph.Neighbours, score)
	if w.list.Len() < k && x.strays {
		// The walk ran out of graph, so what it missed has lost its edges.
		for node := range uint32(x.graph.Len()) {
			if !x.deleted.Test(uint(node)) {
				w.visit(x.points, []uint32{node}, score)
			}
		}
	}
	hits := make([]Hit, min(k, w.list.Len()))
	for rank := range hits {
		c := w.list.At(rank)
		hits[rank] = Hit{c.Node, x.space.Distance(c.Score)}
	}
	return hits, nil
}
