package store

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/sextant/sextant/internal/attr"
	"github.com/sextant/sextant/internal/vfs"
	"github.com/sextant/sextant/internal/wal"
)

// A segment's deletes and attribute updates outlive the logs in its changes
// file. That is a log too, so a commit appends only what is new, but only the
// length that the manifest gives counts.

// changesRecordBytes keeps records small, so that damage takes few changes along.
const changesRecordBytes = 16 << 10

// savedChanges is the version of a segment that its changes file holds.
type savedChanges struct {
	ref     wal.LogRef // zero until there is a file
	deleted *deletes
	attrs   *attr.Set
}

// saveChanges brings a segment's changes file up to date. The caller holds commitMu.
func (s *Store) saveChanges(p *part) (err error) {
	saved := &p.file.saved
	if p.deleted == saved.deleted && p.attrs == saved.attrs {
		return nil
	}
	var w *wal.Writer
	if saved.ref.Number == 0 {
		ref := s.newRef()
		w, err = wal.CreateLog(s.fs, pathOf(s.dir, ref, changesExt), ref)
	} else {
		w, err = wal.OpenLog(s.fs, pathOf(s.dir, saved.ref.Ref, changesExt), saved.ref)
	}
	if err != nil {
		return err
	}
	var b []byte
	appendIfOver := func(size int) {
		if len(b) > size {
			_, _ = w.Append(b) // Close repeats any error
			b = b[:0]
		}
	}
	for node := range p.deleted.since(saved.deleted) {
		b = binary.AppendUvarint(append(b, byte(OpDelete)), uint64(node))
		appendIfOver(changesRecordBytes)
	}
	for _, c := range p.attrs.Since(saved.attrs) {
		b = binary.AppendUvarint(append(b, byte(OpUpdate)), uint64(c.Node))
		b = appendBytes(b, c.Attrs)
		appendIfOver(changesRecordBytes)
	}
	appendIfOver(0)
	if err := w.Close(); err != nil {
		return err
	}
	*saved = savedChanges{ref: w.Ref(), deleted: p.deleted, attrs: p.attrs}
	return nil
}

// trimChanges cuts off what a commit appended before a crash kept it from finishing.
func trimChanges(fs vfs.FS, dir string, ref wal.LogRef) error {
	if ref.Number == 0 {
		return nil
	}
	f, err := fs.OpenWrite(pathOf(dir, ref.Ref, changesExt))
	if err != nil {
		return err
	}
	size, err := f.Size()
	if err == nil && size > ref.Synced {
		err = f.Truncate(ref.Synced)
	}
	return errors.Join(err, f.Close())
}

// loadChanges applies a segment's changes file to p, or just the deletes if p has
// no attrs. See wal.Log.Replay for damaged.
func loadChanges(fs vfs.FS, dir string, ref wal.Segment, p *part, damaged func(*vfs.CorruptError) error) error {
	if ref.Changes.Number == 0 {
		return nil
	}
	log, err := wal.ReadLog(fs, pathOf(dir, ref.Changes.Ref, changesExt), ref.Changes)
	if err != nil {
		return err
	}
	var allDeleted []uint32
	err = log.Synced().Replay(func(data []byte) error {
		deleted, changes, err := decodeChanges(data, ref.Nodes)
		if err != nil {
			return fmt.Errorf("%w: %w", wal.ErrMalformed, err)
		}
		allDeleted = append(allDeleted, deleted...)
		if p.attrs != nil {
			p.change(nil, changes)
		}
		return nil
	}, damaged)
	p.change(allDeleted, nil)
	return err
}

func decodeChanges(data []byte, nodes uint32) (deleted []uint32, changes []attr.Change, err error) {
	d := decoder{data: data}
	for d.more() {
		kind, node := OpKind(d.take(1)[0]), d.uvarint()
		switch {
		case node >= uint64(nodes):
			return nil, nil, fmt.Errorf("node %d is not among the segment's %d", node, nodes)
		case kind == OpDelete:
			deleted = append(deleted, uint32(node))
		case kind == OpUpdate:
			changes = append(changes, attr.Change{Node: uint32(node), Attrs: d.attrs()})
		default:
			return nil, nil, errors.New("unknown kind of change")
		}
	}
	return deleted, changes, d.err
}
