package hnsw

import (
	"context"
	"slices"
	"sync/atomic"

	"github.com/sextant/sextant/internal/simd"
	"github.com/sextant/sextant/vector"
)

// A walker is the reusable state of one search or one writer.
type walker struct {
	g      *graph
	query  vector.Query
	target uint32 // the node whose neighbours are sought, or noNode for the query's

	marks    []uint8 // a node has been seen if its mark equals stamp
	stamp    uint8
	fresh    []uint32
	frontier heap // complemented
	best     heap

	stored     []byte
	values     []float32
	candidates []scored
	chosen     [maxLevel + 1][]scored
}

func (x *Index) walker(g *graph) *walker {
	w := x.walkers.Get().(*walker)
	w.g, w.target = g, noNode
	return w
}

func (x *Index) release(w *walker) {
	w.g = nil
	x.walkers.Put(w)
}

func (w *walker) score(node uint32) scored {
	if w.target == noNode {
		return score(node, w.query.Score(w.g.vector(node)))
	}
	return score(node, w.g.between(w.target, node))
}

// forget makes every node unseen but the target.
func (w *walker) forget() {
	if len(w.marks) < w.g.capacity() {
		w.marks = make([]uint8, w.g.capacity())
	}
	if w.stamp++; w.stamp == 0 {
		clear(w.marks)
		w.stamp = 1
	}
	if w.target != noNode {
		w.marks[w.target] = w.stamp
	}
}

// see reports whether node was unseen.
func (w *walker) see(node uint32) bool {
	unseen := w.marks[node] != w.stamp
	w.marks[node] = w.stamp
	return unseen
}

// unseen returns the nodes of l that were not seen before.
func (w *walker) unseen(l list) []uint32 {
	w.fresh = slices.Grow(w.fresh[:0], len(l))
	fresh, marks, stamp, n := w.fresh[:len(l)], w.marks, w.stamp, 0
	for i := range atomic.LoadUint32(&l[0]) {
		node := atomic.LoadUint32(&l[1+i])
		if fresh[n] = node; marks[node] != stamp {
			n++
		}
		marks[node] = stamp
	}
	return fresh[:n]
}

// expand scores the unseen neighbours of node. The result lasts until the next call.
func (w *walker) expand(node uint32, layer int) []scored {
	const headBytes, nextBytes = 128, 4096
	fresh, head := w.unseen(w.g.list(node, layer)), min(w.g.size, headBytes)
	for _, n := range fresh {
		simd.Prefetch(w.g.vector(n)[:head])
	}
	w.candidates = w.candidates[:0]
	for i, n := range fresh {
		if i+1 < len(fresh) && head < w.g.size {
			simd.Prefetch(w.g.vector(fresh[i+1])[head:min(w.g.size, nextBytes)])
		}
		w.candidates = append(w.candidates, w.score(n))
	}
	return w.candidates
}

// descend walks greedily from entry through the layers above the given one.
func (w *walker) descend(entry uint32, above int) scored {
	w.forget()
	w.see(entry)
	at := w.score(entry)
	for layer := w.g.level(entry); layer > above; {
		from := at
		for _, s := range w.expand(at.node(), layer) {
			at = min(at, s)
		}
		if at == from {
			layer--
		}
	}
	return at
}

// explore returns, nearest first, about effort nodes of a layer that pass accept, which
// may be nil. It stops early if ctx ends. The result lasts until the next call.
//
// A crowd of nearly equal vectors can fill the beam and hide the way onward, so while
// the farther half of the beam scores alike, it tries again with a wider one. Under
// Hamming, ties are too common to mean that.
func (w *walker) explore(ctx context.Context, start scored, layer, effort int, accept func(uint32) bool) []scored {
	const minCrowd, maxWidening, alike = 8, 64, 1e-4
	for width := effort; ; width *= 4 {
		found := w.beam(ctx, start, layer, width, accept)
		if len(found) < max(width, minCrowd) || width >= maxWidening*effort {
			return found
		}
		middle, last := found[len(found)/2].score(), found[len(found)-1].score()
		if last-middle >= alike*max(middle, -middle) || w.g.space.Metric == vector.Hamming {
			return found
		}
	}
}

// beam is a best-first search that keeps the nearest width nodes.
func (w *walker) beam(ctx context.Context, start scored, layer, width int, accept func(uint32) bool) []scored {
	w.forget()
	w.frontier, w.best, w.candidates = w.frontier[:0], w.best[:0], w.candidates[:0]
	if w.see(start.node()) {
		w.candidates = append(w.candidates, start)
	}
	if root := w.g.root.Load(); layer == 0 && w.see(root) {
		w.candidates = append(w.candidates, w.score(root))
	}
	for found, bound := w.candidates, farthest; ctx.Err() == nil; {
		for _, s := range found {
			if s >= bound {
				continue
			}
			w.frontier.push(^s)
			if accept == nil || accept(s.node()) {
				bound = w.best.keep(s, width)
			}
		}
		if len(w.frontier) == 0 || ^w.frontier[0] > bound {
			break
		}
		nearest := ^w.frontier.pop()
		if len(w.frontier) > 0 {
			w.g.list((^w.frontier[0]).node(), layer).prefetch()
		}
		found = w.expand(nearest.node(), layer)
	}
	slices.Sort(w.best)
	return w.best
}

// scan is the exact counterpart of explore.
func (w *walker) scan(ctx context.Context, k int, accept func(uint32) bool) []scored {
	w.best = w.best[:0]
	for node := range w.g.used.Load() {
		if node%32 == 0 && ctx.Err() != nil {
			break
		}
		if accept(node) {
			w.best.keep(w.score(node), k)
		}
	}
	slices.Sort(w.best)
	return w.best
}
