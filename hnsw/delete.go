package hnsw

import (
	"context"
	"slices"

	"github.com/sextant/sextant/internal/parallel"
)

// repairSlack prunes replacement edges less than new ones. They get no edge in return, so
// without it degree and recall would sink as vectors come and go.
const repairSlack = 1.2

// Delete removes an id and reports whether it was there. Searches that start after it
// returns do not find it.
//
// Whenever a sixteenth of the vectors have been removed or replaced, the call that
// reaches that share also unlinks them all, on every core. Other writers wait for that,
// and searches do not.
func (x *Index) Delete(id uint64) bool {
	defer x.sweepIfNeeded()
	x.writing.RLock()
	defer x.writing.RUnlock()
	x.mu.Lock()
	defer x.mu.Unlock()
	it := x.byID[id]
	if it == nil {
		return false
	}
	x.unbind(x.graph.Load(), it)
	delete(x.byID, id)
	x.items.Add(-1)
	return true
}

func (x *Index) sweepIfNeeded() {
	x.writing.RLock()
	x.mu.Lock()
	needed := x.slots.needSweep(x.graph.Load())
	x.mu.Unlock()
	x.writing.RUnlock()
	if !needed {
		return
	}
	x.writing.Lock()
	defer x.writing.Unlock()
	if x.slots.needSweep(x.graph.Load()) {
		x.sweep()
	}
}

// sweep takes the dead nodes out of the graph. The caller is the only writer.
func (x *Index) sweep() {
	if len(x.slots.dead) == 0 {
		return
	}
	old := x.graph.Load()
	g := old.successor()
	// Neither the context nor the steps can fail.
	_ = parallel.Ranges(context.Background(), 0, int(g.used.Load()), 256, func(_, from, to int) error {
		w := x.walker(g)
		defer x.release(w)
		for w.target = uint32(from); w.target < uint32(to); w.target++ {
			for layer := 0; g.live(w.target) && layer <= g.level(w.target); layer++ {
				w.bypassDead(layer, x.options.BuildEffort)
			}
		}
		return nil
	})
	g.electEntry()
	if root := g.root.Load(); !g.live(root) {
		g.root.Store(g.entry.Load())
	}
	x.span(g)
	x.graph.Store(g)
	x.slots.retireDead(old)
}

// bypassDead replaces the target's dead neighbours with the best of the live nodes that
// they lead to. Where those are few it looks further, through up to effort dead nodes.
func (w *walker) bypassDead(layer, effort int) {
	g, l := w.g, w.g.list(w.target, layer)
	if !slices.ContainsFunc(l.owned(), func(n uint32) bool { return !g.live(n) }) {
		return
	}
	w.forget()
	w.candidates = w.candidates[:0]
	var dead []uint32
	gather := func(from list) {
		for _, n := range w.unseen(from) {
			if g.live(n) {
				w.candidates = append(w.candidates, w.score(n))
			} else {
				dead = append(dead, n)
			}
		}
	}
	gather(l)
	for i, direct := 0, len(dead); i < direct || i < min(len(dead), effort) && len(w.candidates) < l.limit(); i++ {
		gather(g.list(dead[i], layer))
	}
	slices.Sort(w.candidates)
	l.set(g.choose(w.candidates, l.limit(), repairSlack, func(n uint32) bool { return slices.Contains(l.owned(), n) }))
}

// electEntry finds a live node of the top layer, unless the entry is one already.
func (g *graph) electEntry() {
	entry := g.entry.Load()
	if g.live(entry) {
		return
	}
	entry = noNode
	for node := range g.used.Load() {
		if g.live(node) && (entry == noNode || g.level(node) > g.level(entry)) {
			entry = node
		}
	}
	g.entry.Store(entry)
}

// span rebuilds the tree of parents, and links in any node that the root cannot reach.
// The caller is the only writer, and no list of a live node names a dead one.
func (x *Index) span(g *graph) {
	root := g.root.Load()
	if root == noNode {
		return
	}
	for node := range g.used.Load() {
		g.parent[node] = noNode
	}
	g.parent[root] = root
	g.claimFrom(root)
	w := x.walker(g)
	defer x.release(w)
	inTree := func(node uint32) bool { return g.parent[node] != noNode }
	for w.target = range g.used.Load() {
		if g.live(w.target) && !inTree(w.target) {
			near := w.explore(context.Background(), w.descend(g.entry.Load(), 0), 0, x.options.BuildEffort, inTree)
			x.adopt(w, near[0].node())
			g.claimFrom(w.target)
		}
	}
}

// claimFrom gives a parent to every node that top can reach and that has none. It goes
// depth first, which leaves each node few children and so most of its list free to change.
func (g *graph) claimFrom(top uint32) {
	for node := top; ; {
		neighbours := g.list(node, 0).owned()
		if i := slices.IndexFunc(neighbours, func(n uint32) bool { return g.parent[n] == noNode }); i >= 0 {
			g.parent[neighbours[i]], node = node, neighbours[i]
		} else if node == top {
			return
		} else {
			node = g.parent[node]
		}
	}
}
