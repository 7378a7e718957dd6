package vamana

import (
	"fmt"
	"slices"

	"github.com/sextant/sextant/vector"
)

// Insert adds a vector and returns its node.
func (x *Index) Insert(v []float32) (uint32, error) {
	stored, err := x.space.Encode(nil, v)
	if err != nil {
		return 0, err
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	if int64(x.graph.Len()) == MaxNodes {
		return 0, fmt.Errorf("%w: the index is full", vector.ErrInvalid)
	}
	node := uint32(x.graph.Len())
	x.points.add(stored)
	x.graph.grow()

	in := x.writer
	in.search(node)
	if in.list.Len() > 0 && in.list.At(0).Score == 0 {
		x.joinRing(node, in.list.At(0).Node)
	} else {
		in.linkToPath(node)
		if len(x.entries) < entryCount {
			x.entries = append(x.entries, node)
		}
	}
	x.strays = true
	if node&(node+1) == 0 { // at each doubling, so that it costs an insert little
		x.connect()
	}
	return node, nil
}

// joinRing puts node behind twin in the ring of their copies.
func (x *Index) joinRing(node, twin uint32) {
	edges := slices.Clone(x.graph.Neighbours(twin))
	link := slices.IndexFunc(edges, func(to uint32) bool { return x.points.score(twin, to) == 0 })
	if link < 0 {
		edges, link = slices.Insert(edges, 0, twin), 0
	}
	x.graph.SetNeighbours(node, edges)
	edges[link] = node
	x.graph.SetNeighbours(twin, edges)
}

// Delete removes nodes and repairs the graph around them. It passes over the
// whole graph, so delete many at once. Their numbers are not used again, and
// their memory is not freed. Unknown and deleted nodes are ignored.
func (x *Index) Delete(nodes ...uint32) {
	x.mu.Lock()
	defer x.mu.Unlock()
	for _, node := range nodes {
		if int(node) < x.graph.Len() {
			x.deleted.Set(uint(node))
		}
	}
	gone := func(node uint32) bool { return x.deleted.Test(uint(node)) }
	for node := range uint32(x.graph.Len()) {
		if !gone(node) && slices.ContainsFunc(x.graph.Neighbours(node), gone) {
			x.graph.SetNeighbours(node, x.writer.prune(node, x.bypass(node, gone), x.options.Degree, false))
		}
	}
	x.entries = slices.DeleteFunc(x.entries, gone)
	for node := range uint32(x.graph.Len()) {
		if gone(node) {
			x.graph.SetNeighbours(node, nil)
		} else if len(x.entries) < entryCount && !slices.Contains(x.entries, node) {
			x.entries = append(x.entries, node)
		}
	}
	x.connect()
}

// bypass returns node's live neighbours, and then those of its deleted ones.
func (x *Index) bypass(node uint32, gone func(uint32) bool) []uint32 {
	candidates := slices.Clone(x.graph.Neighbours(node))
	for _, neighbour := range x.graph.Neighbours(node) {
		if gone(neighbour) {
			candidates = append(candidates, x.graph.Neighbours(neighbour)...)
		}
	}
	return slices.DeleteFunc(candidates, gone)
}
