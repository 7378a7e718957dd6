package store

import (
	"cmp"
	"errors"
	"slices"
	"sync/atomic"

	"github.com/sextant/sextant/internal/attr"
	"github.com/sextant/sextant/record"
)

// A Snapshot is the index at one moment. It never changes, and keeps its files
// open until it is released, even past the store's Close.
type Snapshot struct {
	schema   *Schema
	cache    *shared
	parts    []part // segments, largest first; then tables, oldest first
	position uint64
	version  uint64
	holders  atomic.Int64
}

// A place is a node of one of a snapshot's parts.
type place struct {
	part int
	node uint32
}

// Snapshot returns the newest durable state. The caller must Release it.
func (s *Store) Snapshot() (*Snapshot, error) {
	for {
		sn := s.visible.Load()
		if sn == nil {
			return nil, ErrClosed
		}
		// With no holders it has just been replaced, and its files may be closed.
		if n := sn.holders.Load(); n > 0 && sn.holders.CompareAndSwap(n, n+1) {
			return sn, nil
		}
	}
}

// retain adds a holder to a snapshot that is known to have one.
func (sn *Snapshot) retain() *Snapshot {
	sn.holders.Add(1)
	return sn
}

// Release ends the use of a snapshot.
func (sn *Snapshot) Release() { _ = sn.release() } // closing files that were only read loses nothing

func (sn *Snapshot) release() (err error) {
	if sn.holders.Add(-1) > 0 {
		return nil
	}
	for i := range sn.parts {
		err = errors.Join(err, sn.parts[i].release())
	}
	return errors.Join(err, sn.cache.release())
}

// publish shows readers a durable snapshot, unless they have a newer one.
func (s *Store) publish(sn *Snapshot) {
	sn.retain()
	for {
		old := s.visible.Load()
		if old == nil || old.version >= sn.version {
			sn.Release()
			return
		}
		if s.visible.CompareAndSwap(old, sn) {
			old.Release()
			return
		}
	}
}

// advance replaces the head by a snapshot of parts. A position of 0 keeps the
// old one. The caller holds mu.
func (s *Store) advance(parts []part, position uint64) {
	old := s.head
	s.head = &Snapshot{
		schema: old.schema, cache: old.cache, parts: parts,
		position: cmp.Or(position, old.position), version: old.version + 1,
	}
	s.head.retain().cache.retain()
	for i := range parts {
		parts[i].retain()
	}
	old.Release()
}

func (sn *Snapshot) segments() []part {
	n := len(sn.parts)
	for n > 0 && !sn.parts[n-1].isSegment() {
		n--
	}
	return sn.parts[:n]
}

func (sn *Snapshot) tables() []part { return sn.parts[len(sn.segments()):] }

// active returns the table that takes new items.
func (sn *Snapshot) active() *part { return &sn.parts[len(sn.parts)-1] }

// versionOf returns this snapshot's version of a part, or nil.
func (sn *Snapshot) versionOf(p *part) *part {
	for i := range sn.parts {
		if sn.parts[i].is(p) {
			return &sn.parts[i]
		}
	}
	return nil
}

// replaced returns the parts with old ones taken out and new segments put in.
func (sn *Snapshot) replaced(old []part, added ...part) []part {
	parts := slices.DeleteFunc(slices.Clone(sn.parts), func(p part) bool {
		return slices.ContainsFunc(old, func(o part) bool { return o.is(&p) })
	})
	parts = append(parts, added...)
	size := func(p part) int {
		if p.isSegment() {
			return p.len()
		}
		return 0
	}
	slices.SortStableFunc(parts, func(a, b part) int { return cmp.Compare(size(b), size(a)) })
	return parts
}

// locate finds the live item with an id.
func (sn *Snapshot) locate(id record.ID) (at place, ok bool, err error) {
	for at.part = len(sn.parts) - 1; at.part >= 0; at.part-- {
		if at.node, ok, err = sn.parts[at.part].lookup(id); ok || err != nil {
			return at, ok, err
		}
	}
	return place{}, false, nil
}

// with returns the parts after a batch of located effects, one for each id.
// It extends arrays in place, so it must be called on the head.
func (sn *Snapshot) with(effects []effect, logEnd int64) []part {
	parts := slices.Clone(sn.parts)
	deleted := make([][]uint32, len(parts))
	changes := make([][]attr.Change, len(parts))
	last := len(parts) - 1
	active := &parts[last]
	for i := range effects {
		e := &effects[i]
		switch {
		case e.exists && e.kind == OpUpdate:
			changes[e.old.part] = append(changes[e.old.part], attr.Change{Node: e.old.node, Attrs: e.attrs})
		case e.exists:
			deleted[e.old.part] = append(deleted[e.old.part], e.old.node)
		}
		if e.kind == OpPut {
			node := uint32(len(active.fresh))
			active.table.add(e.id, node)
			active.fresh = append(active.fresh, freshItem{e.id, e.payload})
			active.vectors = append(active.vectors, e.vector...)
			changes[last] = append(changes[last], attr.Change{Node: node, Attrs: e.attrs})
		}
	}
	for i := range parts {
		parts[i].change(deleted[i], changes[i])
	}
	active.effects += max(1, len(effects))
	active.logEnd = logEnd
	return parts
}

func (p *part) change(deleted []uint32, changes []attr.Change) {
	p.deleted = p.deleted.with(deleted)
	if len(changes) > 0 {
		p.attrs = p.attrs.With(changes...)
	}
}
