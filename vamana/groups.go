package vamana

import (
	"context"
	"math/rand/v2"
	"slices"

	"github.com/sextant/sextant/internal/parallel"
	"github.com/sextant/sextant/internal/simd"
)

const (
	// A node joins this many groups at the first split, this many at the second,
	// and one at any later.
	firstFanout, secondFanout = 6, 2

	meanGroup, groupRows = 256, 1024 // the size that splits aim at, and the most
	maxLeaders           = 1024
	maxDepth             = 8

	// groupBytes bounds a group's points, and with them a worker's memory.
	groupBytes = 3 << 20
)

// maxGroup is the most nodes that one matrix product takes.
func (l *linker) maxGroup() int {
	return min(groupRows, max(groupBytes/(4*l.points.dim()), 64))
}

// gather fills the pools. The first split is shared among the workers, and
// each of its groups then goes to one of them.
func (l *linker) gather(ctx context.Context, nodes []uint32) error {
	if len(nodes) <= l.maxGroup() {
		l.linkGroup(&l.workers[0], nodes, l.graph.Degree())
		return ctx.Err()
	}
	groups, err := l.split(ctx, l.workers, nodes, firstFanout)
	if err != nil {
		return err
	}
	slices.SortFunc(groups, func(a, b []uint32) int { return len(b) - len(a) })
	return parallel.For(ctx, len(l.workers), len(groups), func(worker, i int) error {
		return l.carve(ctx, l.workers[worker:worker+1], groups[i], 1)
	})
}

// carve splits a group until it is small enough to link.
func (l *linker) carve(ctx context.Context, worker []linkWorker, group []uint32, depth int) error {
	fanout := 1
	if depth == 1 {
		fanout = secondFanout
	}
	if len(group) <= l.maxGroup() || depth == maxDepth {
		// A group that will not split holds points too close to tell apart.
		for piece := range slices.Chunk(group, l.maxGroup()) {
			l.linkGroup(&worker[0], piece, leafEdges*fanout)
		}
		return ctx.Err()
	}
	groups, err := l.split(ctx, worker, group, fanout)
	for i := 0; i < len(groups) && err == nil; i++ {
		err = l.carve(ctx, worker, groups[i], depth+1)
	}
	return err
}

// split picks random leaders, and puts each node in the groups of the fanout
// nearest.
func (l *linker) split(ctx context.Context, workers []linkWorker, nodes []uint32, fanout int) ([][]uint32, error) {
	const batch = 48
	count := len(nodes) * fanout / min(meanGroup, l.maxGroup()/2)
	count = min(max(count, 2*fanout), maxLeaders, l.maxGroup())
	random := rand.New(rand.NewPCG(uint64(len(nodes)), uint64(nodes[0])<<32|uint64(nodes[len(nodes)/2])))
	leaders := make([]uint32, count)
	for i := range leaders {
		from, to := i*len(nodes)/count, (i+1)*len(nodes)/count
		leaders[i] = nodes[from+random.IntN(to-from)]
	}
	first := &workers[0]
	first.origin = l.points.points(first.origin, leaders[:1], nil)
	first.rows = l.points.points(first.rows, leaders, first.origin)
	first.panel.Pack(first.rows, l.points.dim())

	choices := make([]int32, len(nodes)*fanout)
	err := parallel.Ranges(ctx, len(workers), len(nodes), batch, func(worker, from, to int) error {
		w := &workers[worker]
		w.rows = l.points.points(w.rows, nodes[from:to], first.origin)
		w.distances = slices.Grow(w.distances[:0], batch*count)
		first.panel.Distances(w.distances[:(to-from)*count], w.rows)
		for i := from; i < to; i++ {
			simd.Smallest(choices[i*fanout:(i+1)*fanout], w.distances[(i-from)*count:(i-from+1)*count])
		}
		if from%(256*batch) == 0 {
			l.advance(0)
		}
		return nil
	})
	return groupsOf(nodes, choices, count), err
}

// groupsOf turns each node's choices of group into each group's nodes.
func groupsOf(nodes []uint32, choices []int32, count int) [][]uint32 {
	sizes := make([]int, count)
	for _, c := range choices {
		sizes[c]++
	}
	groups, free := make([][]uint32, count), make([]uint32, len(choices))
	for c, size := range sizes {
		groups[c], free = free[:0:size], free[size:]
	}
	fanout := len(choices) / len(nodes)
	for i, c := range choices {
		groups[c] = append(groups[c], nodes[i/fanout])
	}
	return groups
}
