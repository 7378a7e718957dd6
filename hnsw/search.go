package hnsw

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/sextant/sextant/vector"
)

// A Query asks for the items nearest to a vector.
type Query struct {
	Vector []float32
	// K is the number of hits wanted. The default is 10.
	K int
	// Effort is the number of candidates that the search keeps (ef in the paper). More
	// gives better recall, more slowly. The default is 100, and it is raised to K.
	Effort int
	// Filter, if not nil, says which ids may be hits. It may be asked twice about an id.
	Filter func(id uint64) bool
}

// A Hit is an item and its distance from the query.
type Hit struct {
	ID       uint64
	Distance float32
}

// Search returns the nearest items that it finds, nearest first: K of them, or all that
// pass the filter if those are fewer. When the filter passes less than about a twentieth
// of the items, the search is an exact scan of them.
func (x *Index) Search(ctx context.Context, q Query) ([]Hit, error) {
	if q.K < 0 || q.Effort < 0 {
		return nil, fmt.Errorf("%w: K is %d and Effort is %d, but neither may be negative", vector.ErrInvalid, q.K, q.Effort)
	}
	q.K = cmp.Or(q.K, 10)
	q.Effort = max(cmp.Or(q.Effort, 100), q.K)

	g := x.enter()
	defer g.searches.Add(-1)
	w := x.walker(g)
	defer x.release(w)
	if err := w.query.Set(g.space, q.Vector); err != nil {
		return nil, err
	}

	accept := func(node uint32) bool { return g.passes(node, q.Filter) }
	var hits []Hit
	if entry := g.entry.Load(); entry != noNode && (q.Filter == nil || !g.fewPass(ctx, accept)) {
		hits = x.collect(g, w.explore(ctx, w.descend(entry, 0), 0, q.Effort, accept), q)
	}
	if len(hits) < q.K {
		hits = x.collect(g, w.scan(ctx, q.K, accept), q)
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	return hits, nil
}

// enter counts a search into the current graph, so that the slots it can reach are not
// reused under it.
func (x *Index) enter() *graph {
	for {
		g := x.graph.Load()
		if g.searches.Add(1); x.graph.Load() == g {
			return g
		}
		g.searches.Add(-1)
	}
}

// passes reports whether any item of node passes the filter.
func (g *graph) passes(node uint32, filter func(uint64) bool) bool {
	for it := g.items[node].Load(); it != nil; it = it.next.Load() {
		if filter == nil || filter(it.id) {
			return true
		}
	}
	return false
}

// fewPass estimates whether less than a twentieth of the slots pass. It steps by the
// golden ratio, which falls in with no pattern in the ids.
func (g *graph) fewPass(ctx context.Context, accept func(uint32) bool) bool {
	const samples, goldenRatio = 200, 0x9e3779b9
	passed := 0
	for i := uint32(0); i < samples && passed < samples/20 && ctx.Err() == nil; i++ {
		if accept(uint32(uint64(i*goldenRatio) * uint64(g.used.Load()) >> 32)) {
			passed++
		}
	}
	return passed < samples/20
}

// collect turns sorted nodes into the first K of their items.
func (x *Index) collect(g *graph, nodes []scored, q Query) []Hit {
	before := x.added.Load()
	hits := make([]Hit, 0, min(q.K, len(nodes)))
	for i := 0; i < len(nodes) && len(hits) < q.K; i++ {
		distance := g.space.Distance(nodes[i].score())
		for it := g.items[nodes[i].node()].Load(); it != nil && len(hits) < q.K; it = it.next.Load() {
			if q.Filter == nil || q.Filter(it.id) {
				hits = append(hits, Hit{it.id, distance})
			}
		}
	}
	if x.added.Load() == before {
		return hits
	}
	// An id may have moved from one of the nodes to another meanwhile.
	seen := make(map[uint64]bool, len(hits))
	return slices.DeleteFunc(hits, func(h Hit) bool {
		repeated := seen[h.ID]
		seen[h.ID] = true
		return repeated
	})
}
