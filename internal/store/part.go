package store

import (
	"errors"
	"io"
	"sync"
	"sync/atomic"

	"github.com/sextant/sextant/internal/attr"
	"github.com/sextant/sextant/internal/segment"
	"github.com/sextant/sextant/internal/wal"
	"github.com/sextant/sextant/record"
)

// A part is a segment or a table of fresh items, as one snapshot sees it. Its
// items are nodes, numbered from 0.
type part struct {
	attrs   *attr.Set
	deleted *deletes

	// A segment has these.
	graph *graphFile
	file  *attrsFile

	// A table has these. Later snapshots append to the same arrays.
	table   *table
	vectors []byte
	fresh   []freshItem
	effects int   // in its log
	logEnd  int64 // the offset in its log after them
}

func (p *part) isSegment() bool { return p.graph != nil }

func (p *part) len() int {
	if p.isSegment() {
		return p.graph.Len()
	}
	return len(p.fresh)
}

func (p *part) live() int { return p.len() - p.deleted.Len() }

// is reports whether both are versions of the same part.
func (p *part) is(other *part) bool { return p.graph == other.graph && p.table == other.table }

// deletedSet lets searches skip the test when nothing is deleted.
func (p *part) deletedSet() segment.NodeSet {
	if p.deleted.Len() == 0 {
		return nil
	}
	return p.deleted
}

// lookup finds the live node with an id.
func (p *part) lookup(id record.ID) (node uint32, ok bool, err error) {
	if p.isSegment() {
		node, ok, err = p.attrs.Lookup(id)
	} else {
		node, ok = p.table.lookup(id, len(p.fresh))
	}
	return node, ok && !p.deleted.Has(node), err
}

func (p *part) freshVector(node uint32) []byte {
	size := len(p.vectors) / len(p.fresh)
	return p.vectors[int(node)*size:][:size]
}

func (p *part) retain() {
	if p.isSegment() {
		p.graph.retain()
		p.file.retain()
	}
}

func (p *part) release() error {
	if !p.isSegment() {
		return nil
	}
	return errors.Join(p.graph.release(), p.file.release())
}

// shared closes something when its last holder lets go. Its maker is the first.
type shared struct {
	closer io.Closer
	others atomic.Int64
}

func (s *shared) retain() { s.others.Add(1) }

func (s *shared) release() error {
	if s.others.Add(-1) < 0 {
		return s.closer.Close()
	}
	return nil
}

// A graphFile is an open segment, less its attributes.
type graphFile struct {
	shared
	*segment.Segment
	ref    wal.Ref
	merged bool // a running merge has claimed it; guarded by Store.mu

	// attrsMu is held while the attributes are rewritten, so that a merge finds
	// the updates made meanwhile in an overlay, and not folded away. It is taken
	// before the store's locks.
	attrsMu sync.Mutex
}

// An attrsFile is a segment's attribute file, which a fold replaces.
type attrsFile struct {
	shared
	ref   wal.Ref
	saved savedChanges // guarded by Store.commitMu
}

// A table is what all versions of one log's fresh items share.
type table struct {
	ref wal.Ref
	log *wal.Writer // nil when read-only

	mu       sync.RWMutex
	latest   map[record.ID]uint32
	replaced map[uint32]uint32 // the node that had a node's id before it
}

type freshItem struct {
	id      record.ID
	payload []byte
}

func newTablePart(schema Schema, ref wal.Ref, log *wal.Writer) part {
	t := &table{ref: ref, log: log, latest: map[record.ID]uint32{}, replaced: map[uint32]uint32{}}
	return part{table: t, attrs: attr.NewSet(schema.attrs()), deleted: noDeletes}
}

func (t *table) add(id record.ID, node uint32) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if old, ok := t.latest[id]; ok {
		t.replaced[node] = old
	}
	t.latest[id] = node
}

// lookup finds the last of the first n nodes that has the id.
func (t *table) lookup(id record.ID, n int) (node uint32, ok bool) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	for node, ok = t.latest[id]; ok && int(node) >= n; {
		node, ok = t.replaced[node]
	}
	return node, ok
}
