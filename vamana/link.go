package vamana

import (
	"context"
	"slices"
	"sync/atomic"

	"github.com/sextant/sextant/internal/parallel"
	"github.com/sextant/sextant/internal/simd"
	"github.com/sextant/sextant/vector"
)

// leafEdges is how many neighbours a node takes from each of its groups.
const leafEdges = 6

// LinkBytes returns the memory that Link needs for each node of a graph of
// this degree, beside the graph and the vectors.
func LinkBytes(degree int) int { return 8*poolSize(degree) + 8 + 160 }

// Link gives g edges among the rows of m, several times faster than Build.
// It splits the rows into small overlapping groups, finds near pairs in each
// with a matrix product, and prunes what each node has gathered, after PiPNN.
//
// Edges that g already has stay candidates, and only nodes for which stale is
// true look for more; nil means all. That inserts into a graph, or repairs it.
//
// Edges come out nearest first. They are local ones: the graph may be in
// pieces, and a search of it needs to start near its goal.
func Link(ctx context.Context, m vector.Matrix, g *Graph, stale func(node uint32) bool, options *Options) error {
	o, err := options.resolve(m)
	if err != nil {
		return err
	}
	if g.Len() != m.Len() {
		return invalid("the graph has %d nodes, but there are %d vectors", g.Len(), m.Len())
	}
	if stale == nil {
		stale = func(uint32) bool { return true }
	}
	l := &linker{points: newGeometry(m), graph: g, stale: stale, options: o}
	if l.pools, err = newPools(g.Len(), poolSize(g.Degree())); err != nil {
		return err
	}
	defer l.pools.memory.Free()
	l.workers = make([]linkWorker, parallel.Threads(o.Threads))
	nodes, copies := l.points.distinct()
	if slices.ContainsFunc(nodes, stale) {
		if err := l.gather(ctx, nodes); err != nil {
			return err
		}
	}
	if err := l.pruneAll(ctx, nodes); err != nil {
		return err
	}
	g.ringCopies(copies)
	o.Progress(m.Len())
	return nil
}

type linker struct {
	points  *geometry
	graph   *Graph
	stale   func(node uint32) bool
	options Options
	pools   *pools
	workers []linkWorker
	done    atomic.Int64 // in visits of a node to a group
}

// linkWorker is the working memory of one goroutine.
type linkWorker struct {
	pruner
	panel          simd.Panel
	origin, rows   []float32
	distances      []float32
	nearest        []int32
	found          [][]Candidate // by member of the group
	members, nodes []uint32
}

// pruneWeight is the cost of a prune in visits to a group, for progress.
const pruneWeight = 8

func (l *linker) advance(visits int) {
	done := l.done.Add(int64(visits)) / (firstFanout*secondFanout + pruneWeight)
	l.options.Progress(min(int(done), l.graph.Len()))
}

// linkGroup offers each stale member its nearest fellows, and them the member.
func (l *linker) linkGroup(w *linkWorker, group []uint32, edges int) {
	defer l.advance(len(group))
	w.members = w.members[:0]
	for _, node := range group {
		if l.stale(node) {
			w.members = append(w.members, node)
		}
	}
	seekers := len(w.members)
	if seekers == 0 || len(group) < 2 {
		return
	}
	for _, node := range group {
		if seekers < len(group) && !l.stale(node) {
			w.members = append(w.members, node)
		}
	}
	w.findPairs(l.points, seekers, edges)
	for i, node := range w.members {
		if ahead := i + 4; ahead < len(group) {
			l.pools.prefetch(w.members[ahead])
		}
		l.pools.offer(node, w.found[i])
	}
}

// findPairs fills w.found with the near pairs of the first seekers members.
func (w *linkWorker) findPairs(points *geometry, seekers, edges int) {
	const batch = 48 // rows of distances that fit the processor's cache
	n, dim := len(w.members), points.dim()
	w.origin = points.points(w.origin, w.members[:1], nil)
	w.rows = points.points(w.rows, w.members, w.origin)
	w.panel.Pack(w.rows, dim)
	for len(w.found) < n {
		w.found = append(w.found, nil)
	}
	for i := range n {
		w.found[i] = w.found[i][:0]
	}
	w.distances = slices.Grow(w.distances[:0], batch*n)
	w.nearest = slices.Grow(w.nearest[:0], edges+1)
	for from := 0; from < seekers; from += batch {
		to := min(from+batch, seekers)
		w.panel.Distances(w.distances[:(to-from)*n], w.rows[from*dim:to*dim])
		for i := from; i < to; i++ {
			point, distances := w.rows[i*dim:(i+1)*dim], w.distances[(i-from)*n:(i-from+1)*n]
			square := simd.Dot(point, point)
			for _, j := range simd.Smallest(w.nearest[:edges+1], distances) {
				if int(j) != i {
					score := square + distances[j]
					w.found[i] = append(w.found[i], Candidate{w.members[j], score})
					w.found[j] = append(w.found[j], Candidate{w.members[i], score})
				}
			}
		}
	}
}

// pruneAll turns each node's pool and old edges into its new edges.
func (l *linker) pruneAll(ctx context.Context, nodes []uint32) error {
	return parallel.Ranges(ctx, len(l.workers), len(nodes), 256, func(worker, from, to int) error {
		w := &l.workers[worker]
		w.points, w.alpha = l.points, l.options.Alpha
		for _, node := range nodes[from:to] {
			w.nodes = append(append(w.nodes[:0], l.graph.Neighbours(node)...), l.pools.nodes(node)...)
			l.graph.SetNeighbours(node, w.prune(node, w.nodes, l.graph.Degree(), true))
		}
		l.advance((to - from) * pruneWeight)
		return nil
	})
}
