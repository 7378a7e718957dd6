package hnsw

import (
	"context"
	"fmt"
	"math"

	"github.com/sextant/sextant/internal/parallel"
	"github.com/sextant/sextant/internal/simd"
	"github.com/sextant/sextant/vector"
)

// Put stores a copy of v under id, in place of any vector that the id had. Searches that
// start after it returns can find it.
func (x *Index) Put(id uint64, v []float32) (err error) {
	w := x.walker(nil)
	defer x.release(w)
	if w.stored, err = x.Space().Encode(w.stored[:0], v); err != nil {
		return err
	}
	return x.add(w, id, w.stored)
}

// PutAll puts the rows of m under ids, or under their row numbers if ids is nil, using
// that many threads, or every core if threads is 0. If an id repeats, its last row counts.
//
// It checks every row before it adds any. If ctx ends, some rows may have been added.
func (x *Index) PutAll(ctx context.Context, m vector.Matrix, ids []uint64, threads int) error {
	longest, err := x.checkRows(m, ids)
	if err != nil {
		return err
	}
	if err := x.reserve(m.Len()); err != nil {
		return err
	}
	x.graph.Load().stretch(longest) // so that the first nodes are linked on the final sphere
	lastRow := make(map[uint64]int, len(ids))
	for row, id := range ids {
		lastRow[id] = row
	}
	return parallel.For(ctx, threads, m.Len(), func(_, row int) error {
		id := uint64(row)
		if ids != nil {
			if id = ids[row]; lastRow[id] != row {
				return nil
			}
		}
		w := x.walker(nil)
		defer x.release(w)
		return x.add(w, id, m.Row(row))
	})
}

// checkRows also returns the greatest squared length.
func (x *Index) checkRows(m vector.Matrix, ids []uint64) (longest float32, err error) {
	switch space := x.Space(); {
	case m.Space != space:
		return 0, fmt.Errorf("%w: the rows are in space %v, but the index is in %v", vector.ErrInvalid, m.Space, space)
	case len(m.Data)%m.Size() != 0:
		return 0, fmt.Errorf("%w: %d bytes are not whole rows of %d", vector.ErrInvalid, len(m.Data), m.Size())
	case ids != nil && len(ids) != m.Len():
		return 0, fmt.Errorf("%w: %d ids for %d rows", vector.ErrInvalid, len(ids), m.Len())
	}
	var w walker
	for row := range m.Len() {
		square, err := w.check(m.Space, m.Row(row))
		if err != nil {
			return 0, fmt.Errorf("row %d: %w", row, err)
		}
		longest = max(longest, square)
	}
	return longest, nil
}

// check returns the squared length of a stored vector, and an error if Encode would not
// have made it.
func (w *walker) check(s vector.Space, stored []byte) (square float32, err error) {
	w.values = s.Decode(w.values[:0], stored)
	return simd.Dot(w.values, w.values), w.query.Set(s, w.values)
}

func (x *Index) add(w *walker, id uint64, stored []byte) error {
	square, err := w.check(x.Space(), stored)
	if err != nil {
		return err
	}
	for !x.tryAdd(w, id, stored, square) {
		if err := x.reserve(1); err != nil {
			return err
		}
	}
	x.sweepIfNeeded()
	return nil
}

// tryAdd fails if the graph is full. A new node gets its id only once it is linked, so
// that searches find the id's old vector until then.
func (x *Index) tryAdd(w *walker, id uint64, stored []byte, square float32) bool {
	x.writing.RLock()
	defer x.writing.RUnlock()
	g := x.graph.Load()
	x.mu.Lock()
	defer x.mu.Unlock()
	if twin := x.find(g, stored); twin != noNode {
		x.bind(g, id, twin)
		return true
	}
	node := x.slots.take(g)
	if node == noNode {
		return false
	}
	level := min(int(-math.Log(1-x.random.Float64())/math.Log(float64(g.m))), maxLevel)
	g.place(node, level, stored, square)
	if g.entry.Load() == noNode {
		g.root.Store(node)
	} else {
		x.mu.Unlock()
		w.g, w.target = g, node
		x.link(w)
		x.mu.Lock()
	}
	if entry := g.entry.Load(); entry == noNode || level > g.level(entry) {
		g.entry.Store(node)
	}
	if twin := x.find(g, stored); twin != noNode { // another writer added the vector meanwhile
		x.slots.dead = append(x.slots.dead, node)
		node = twin
	}
	x.bind(g, id, node)
	return true
}
