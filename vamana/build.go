package vamana

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/sextant/sextant/internal/parallel"
	"github.com/sextant/sextant/vector"
)

// entryCount is how many random nodes a search starts from.
const entryCount = 16

// Build indexes the rows of m, which may be none, by inserting them in random
// order from several goroutines. The index keeps m.Data and never changes it.
func Build(ctx context.Context, m vector.Matrix, options *Options) (*Index, error) {
	x, err := newIndex(m, options)
	if err != nil {
		return nil, err
	}
	nodes, copies := x.points.distinct()
	rand.New(rand.NewPCG(1, 1)).Shuffle(len(nodes), func(i, j int) { nodes[i], nodes[j] = nodes[j], nodes[i] })

	// With spare slots, most back edges need no prune of their own.
	final := x.graph
	x.graph = NewGraph(m.Len(), x.options.Degree*4/3)
	locks := new(nodeLocks)
	workers := make([]*inserter, parallel.Threads(x.options.Threads))
	for i := range workers {
		workers[i] = x.newInserter(locks)
	}
	first := min(len(nodes), entryCount)
	for _, node := range nodes[:first] {
		workers[0].link(node)
		x.entries = append(x.entries, node)
	}
	var done atomic.Int64
	err = parallel.Ranges(ctx, len(workers), len(nodes)-first, 32, func(worker, from, to int) error {
		for _, node := range nodes[first+from : first+to] {
			workers[worker].link(node)
		}
		x.options.Progress(int(done.Add(int64(to - from))))
		return nil
	})
	if err != nil {
		return nil, err
	}
	err = parallel.Ranges(ctx, len(workers), len(nodes), 256, func(worker, from, to int) error {
		for _, node := range nodes[from:to] {
			edges := x.graph.Neighbours(node)
			if len(edges) > final.Degree() {
				edges = workers[worker].prune(node, edges, final.Degree(), false)
			}
			final.SetNeighbours(node, edges)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	x.graph = final
	x.graph.ringCopies(copies)
	x.connect()
	x.options.Progress(m.Len())
	return x, nil
}

// newIndex returns an index of m without edges.
func newIndex(m vector.Matrix, options *Options) (*Index, error) {
	o, err := options.resolve(m)
	if err != nil {
		return nil, err
	}
	if err := checkRows(m); err != nil {
		return nil, err
	}
	m.Data = slices.Clip(m.Data)
	x := &Index{space: m.Space, options: o, points: newGeometry(m), graph: NewGraph(m.Len(), o.Degree)}
	x.writer = x.newInserter(new(nodeLocks))
	return x, nil
}

// checkRows refuses stored vectors that Encode could not have made.
func checkRows(m vector.Matrix) error {
	var values []float32
	var query vector.Query
	for i := range m.Len() {
		values = m.Decode(values[:0], m.Row(i))
		if err := query.Set(m.Space, values); err != nil {
			return fmt.Errorf("row %d: %w", i, err)
		}
	}
	return nil
}

// connect makes every live node reachable from the first entry.
func (x *Index) connect() {
	x.strays = false
	if len(x.entries) == 0 {
		return
	}
	live := func(node uint32) bool { return !x.deleted.Test(uint(node)) }
	x.graph.connect(x.entries[0], live, func(stray uint32) []uint32 {
		x.writer.search(stray)
		return x.writer.nearest()
	})
}

// nodeLocks guard nodes' edges while several goroutines insert.
type nodeLocks [1024]sync.Mutex

func (l *nodeLocks) of(node uint32) *sync.Mutex { return &l[node%uint32(len(l))] }

// An inserter links nodes into an index from one goroutine.
type inserter struct {
	walker
	pruner
	index      *Index
	locks      *nodeLocks
	chosen     []uint32
	candidates []uint32
}

func (x *Index) newInserter(locks *nodeLocks) *inserter {
	return &inserter{index: x, locks: locks, pruner: pruner{points: x.points, alpha: x.options.Alpha}}
}

// search walks towards a node's own point.
func (in *inserter) search(node uint32) {
	x := in.index
	neighbours := func(of uint32) []uint32 {
		in.locks.of(of).Lock()
		defer in.locks.of(of).Unlock()
		in.walker.edges = append(in.walker.edges[:0], x.graph.Neighbours(of)...)
		return in.walker.edges
	}
	in.walk(x, x.options.BuildEffort, neighbours, func(other uint32) float32 { return x.points.score(node, other) })
}

// link gives a new node its edges, and edges back from those neighbours.
func (in *inserter) link(node uint32) {
	in.search(node)
	in.linkToPath(node)
}

func (in *inserter) linkToPath(node uint32) {
	x := in.index
	in.chosen = append(in.chosen[:0], in.prune(node, in.path, x.options.Degree, false)...)
	x.graph.SetNeighbours(node, in.chosen) // no search can reach node yet
	for _, neighbour := range in.chosen {
		in.locks.of(neighbour).Lock()
		if !x.graph.add(neighbour, node) {
			in.candidates = append(append(in.candidates[:0], x.graph.Neighbours(neighbour)...), node)
			x.graph.SetNeighbours(neighbour, in.prune(neighbour, in.candidates, x.options.Degree, false))
		}
		in.locks.of(neighbour).Unlock()
	}
}
