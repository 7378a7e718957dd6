package hnsw

import (
	"math"
	"slices"
	"sync/atomic"

	"github.com/sextant/sextant/internal/offheap"
	"github.com/sextant/sextant/internal/simd"
	"github.com/sextant/sextant/vector"
)

const (
	noNode   = math.MaxUint32
	maxLevel = 31
)

// A graph is what a search sees. A new one is published when the arrays grow and after
// each sweep; searches that began earlier finish on the old one.
type graph struct {
	arrays
	entry    atomic.Uint32 // a node of the top layer, or noNode
	root     atomic.Uint32 // the ancestor of all nodes: see parent
	used     atomic.Uint32 // no slot from here on has held a node
	longest  atomic.Uint32 // under Dot, the bits of the greatest of squares
	searches atomic.Int64  // in progress
}

// arrays hold the nodes by slot. All but a node's lists and items is written before any
// list names the node, and stays as it is while a search can reach it.
type arrays struct {
	space   vector.Space
	size    int // of a vector
	m       int
	scorer  func(a, b []byte) float32
	vectors []byte
	squares []float32              // squared lengths, under Dot
	bottom  []uint32               // a list of 2m for each slot
	upper   [][]uint32             // a list of m for each of the node's other layers
	items   []atomic.Pointer[item] // nil unless the node is live
	// parent names the node whose bottom-layer edge to this one is never pruned. These
	// edges form a tree. Only writers use it.
	parent []uint32
}

func newGraph(space vector.Space, m int) *graph {
	metric := space
	if space.Metric == vector.Dot {
		metric.Metric = vector.L2
	}
	g := &graph{arrays: arrays{space: space, size: space.Size(), m: m, scorer: metric.Scorer()}}
	g.entry.Store(noNode)
	g.root.Store(noNode)
	return g
}

// successor returns a graph that shares g's arrays.
func (g *graph) successor() *graph {
	next := &graph{arrays: g.arrays}
	next.entry.Store(g.entry.Load())
	next.root.Store(g.root.Load())
	next.used.Store(g.used.Load())
	next.longest.Store(g.longest.Load())
	return next
}

// grown returns a copy of g with more slots.
func (g *graph) grown(capacity int) *graph {
	next := g.successor()
	next.vectors = enlarged(g.vectors, capacity*g.size)
	next.bottom = enlarged(g.bottom, capacity*(2*g.m+1))
	next.parent = enlarged(g.parent, capacity)
	if g.space.Metric == vector.Dot {
		next.squares = enlarged(g.squares, capacity)
	}
	next.upper = make([][]uint32, capacity)
	next.items = make([]atomic.Pointer[item], capacity)
	for node := range g.used.Load() {
		next.upper[node] = slices.Clone(g.upper[node])
		next.items[node].Store(g.items[node].Load())
	}
	return next
}

func enlarged[T byte | uint32 | float32](old []T, n int) []T {
	s := make([]T, n)
	offheap.AdviseHugePages(s)
	copy(s, old)
	return s
}

func (a *arrays) capacity() int             { return len(a.items) }
func (a *arrays) level(node uint32) int     { return len(a.upper[node]) / (a.m + 1) }
func (a *arrays) live(node uint32) bool     { return a.items[node].Load() != nil }
func (a *arrays) vector(node uint32) []byte { return a.vectors[int(node)*a.size:][:a.size] }

// place makes an unlinked node in a slot that no search can reach.
func (g *graph) place(node uint32, level int, stored []byte, square float32) {
	copy(g.vector(node), stored)
	g.list(node, 0).set(nil)
	g.upper[node] = make([]uint32, level*(g.m+1))
	g.parent[node] = noNode
	if g.squares != nil {
		g.squares[node] = square
		g.stretch(square)
	}
}

// stretch raises longest to square. Positive floats order as their bits do.
func (g *graph) stretch(square float32) {
	for {
		old := g.longest.Load()
		if g.longest.CompareAndSwap(old, max(old, math.Float32bits(square))) {
			return
		}
	}
}

// between is the score that the graph is built on. Under Dot, each vector gains a
// coordinate that lifts it onto a sphere as large as the longest. A query has 0 there,
// so its nearest points are those with the greatest inner product.
func (g *graph) between(a, b uint32) float32 {
	score := g.scorer(g.vector(a), g.vector(b))
	if g.squares == nil {
		return score
	}
	longest := float64(math.Float32frombits(g.longest.Load()))
	rise := math.Sqrt(longest-float64(g.squares[a])) - math.Sqrt(longest-float64(g.squares[b]))
	return score + float32(rise*rise)
}

// A list is a count and then room for that many neighbours. A search that reads it
// during a write sees some of the old neighbours and some of the new.
type list []uint32

func (a *arrays) list(node uint32, layer int) list {
	if layer == 0 {
		return a.bottom[int(node)*(2*a.m+1):][:2*a.m+1]
	}
	return a.upper[node][(layer-1)*(a.m+1):][:a.m+1]
}

func (l list) limit() int { return len(l) - 1 }
func (l list) prefetch()  { simd.Prefetch(simd.Bytes(l)) }

// owned returns the neighbours to the one writer who may change them.
func (l list) owned() []uint32 { return l[1 : 1+l[0]] }

// add needs room in the list.
func (l list) add(node uint32) {
	atomic.StoreUint32(&l[1+l[0]], node)
	atomic.AddUint32(&l[0], 1)
}

func (l list) set(neighbours []scored) {
	for i, n := range neighbours {
		atomic.StoreUint32(&l[1+i], n.node())
	}
	atomic.StoreUint32(&l[0], uint32(len(neighbours)))
}
