package hnsw

import (
	"context"
	"slices"
	"sync"
)

// link joins the walker's target, a new node, to the graph. The node's own lists are
// complete before any other list names it.
func (x *Index) link(w *walker) {
	g, node := w.g, w.target
	entry := g.entry.Load()
	top := min(g.level(node), g.level(entry))
	start := w.descend(entry, top)
	for layer := top; layer >= 0; layer-- {
		found := w.explore(context.Background(), start, layer, max(x.options.BuildEffort, g.m), nil)
		start = found[0]
		w.chosen[layer] = append(w.chosen[layer][:0], g.choose(found, g.m, 1, nil)...)
		g.list(node, layer).set(w.chosen[layer])
	}
	x.adopt(w, start.node())
	for layer, neighbours := range w.chosen[:top+1] {
		for _, n := range neighbours {
			lock := x.lock(n.node())
			w.connect(n.node(), layer)
			lock.Unlock()
		}
	}
}

// adopt makes the target a child of near, or of one of its descendants if half of near's
// list is children already.
func (x *Index) adopt(w *walker, near uint32) {
	for g, depth := w.g, uint32(0); ; depth++ {
		lock := x.lock(near)
		children := w.fresh[:0]
		for _, n := range g.list(near, 0).owned() {
			if g.parent[n] == near {
				children = append(children, n)
			}
		}
		if len(children) < g.m {
			g.parent[w.target] = near
			w.connect(near, 0)
			lock.Unlock()
			return
		}
		lock.Unlock()
		near = children[(w.target+depth)%uint32(len(children))]
	}
}

// connect offers the target as a neighbour to a node, whose lock the caller holds.
func (w *walker) connect(from uint32, layer int) {
	g := w.g
	l := g.list(from, layer)
	if slices.Contains(l.owned(), w.target) {
		return
	}
	if len(l.owned()) < l.limit() {
		l.add(w.target)
		return
	}
	w.candidates = append(w.candidates[:0], score(w.target, g.between(from, w.target)))
	for _, n := range l.owned() {
		w.candidates = append(w.candidates, score(n, g.between(from, n)))
	}
	slices.Sort(w.candidates)
	l.set(g.choose(w.candidates, l.limit(), 1, func(n uint32) bool { return layer == 0 && g.parent[n] == from }))
}

// choose picks, in place, up to limit neighbours for a node from candidates sorted by
// their score against it. It passes over a candidate that scores slack times better
// against one already picked, unless required, which may be nil, insists.
func (g *graph) choose(candidates []scored, limit int, slack float32, required func(uint32) bool) []scored {
	for _, c := range candidates {
		if required != nil && required(c.node()) {
			limit--
		}
	}
	chosen := candidates[:0]
	for _, c := range candidates {
		if required != nil && required(c.node()) {
			chosen = append(chosen, c)
		} else if limit > 0 && !g.shadowed(c, chosen, slack) {
			chosen, limit = append(chosen, c), limit-1
		}
	}
	return chosen
}

// shadowed also holds for a candidate in the same place as a chosen node, as multiples
// of one vector are under cosine.
func (g *graph) shadowed(c scored, chosen []scored, slack float32) bool {
	for _, other := range chosen {
		if d := g.between(c.node(), other.node()); d*slack < c.score() || d == 0 {
			return true
		}
	}
	return false
}

// lock locks the lists of a node. A writer holds one such lock at a time.
func (x *Index) lock(node uint32) *sync.Mutex {
	lock := &x.lists[node%uint32(len(x.lists))]
	lock.Lock()
	return lock
}
