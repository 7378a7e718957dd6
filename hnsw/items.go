package hnsw

import (
	"bytes"
	"hash/maphash"
	"sync/atomic"
)

// An item is one id of a node, in a list that searches follow without a lock. The
// methods in this file need Index.mu.
type item struct {
	id       uint64
	next     atomic.Pointer[item]
	previous *item
	node     uint32
}

// find returns the live node that holds exactly this vector, or noNode.
func (x *Index) find(g *graph, stored []byte) uint32 {
	if node, ok := x.byVector[maphash.Bytes(x.hashSeed, stored)]; ok && bytes.Equal(g.vector(node), stored) {
		return node
	}
	return noNode
}

// bind gives id to node, and takes it from any other.
func (x *Index) bind(g *graph, id uint64, node uint32) {
	old := x.byID[id]
	if old != nil && old.node == node {
		return
	}
	x.added.Add(1)
	if old != nil {
		x.unbind(g, old)
	}
	it, first := &item{id: id, node: node}, g.items[node].Load()
	if first == nil {
		x.byVector[maphash.Bytes(x.hashSeed, g.vector(node))] = node
	} else {
		it.next.Store(first)
		first.previous = it
	}
	g.items[node].Store(it)
	x.byID[id] = it
	x.items.Store(int64(len(x.byID)))
}

// unbind takes an item out of its node's list. A node left with none is dead: it still
// routes searches, until a sweep.
func (x *Index) unbind(g *graph, it *item) {
	next := it.next.Load()
	if next != nil {
		next.previous = it.previous
	}
	if it.previous != nil {
		it.previous.next.Store(next)
	} else {
		g.items[it.node].Store(next)
	}
	if !g.live(it.node) {
		delete(x.byVector, maphash.Bytes(x.hashSeed, g.vector(it.node)))
		x.slots.dead = append(x.slots.dead, it.node)
	}
}
