package store

import (
	"context"
	"slices"

	"github.com/sextant/sextant/internal/attr"
	"github.com/sextant/sextant/internal/wal"
	"github.com/sextant/sextant/record"
)

// OpKind says what an Op does. The numbers are stored in the log.
type OpKind uint8

// The kinds of operation.
const (
	OpPut    OpKind = iota + 1
	OpDelete        // uses the item's ID
	OpUpdate        // uses its ID and Attrs, where a null removes
)

// An Op is one operation of a batch.
type Op struct {
	Kind OpKind
	Item record.Item
}

// A Batch is applied in order, and all at once.
type Batch struct {
	Ops      []Op
	Position uint64 // stored with the batch, unless 0
	Strict   bool   // an update that would be skipped fails the batch
}

// Applied is that of the root package, which documents it.
type Applied struct {
	Deleted  int
	Missing  []record.ID
	Oversize []record.ID
}

// Apply returns once the batch is durable and visible.
func (s *Store) Apply(ctx context.Context, batch Batch) (applied Applied, err error) {
	ops, err := s.prepare(batch.Ops)
	if err != nil {
		return Applied{}, err
	}
	err = s.write(ctx, batch.Position, func(head *Snapshot) ([]effect, error) {
		r := resolver{head: head, strict: batch.Strict, index: make(map[record.ID]int, len(ops))}
		effects, err := r.resolve(ops, batch.Ops)
		applied = r.applied
		return effects, err
	})
	if err != nil {
		return Applied{}, err
	}
	return applied, nil
}

// prepare checks and encodes operations, which needs no lock.
func (s *Store) prepare(ops []Op) ([]effect, error) {
	prepared := make([]effect, len(ops))
	var vectors []byte
	for i, op := range ops {
		e := effect{kind: op.Kind, id: op.Item.ID}
		var err error
		if op.Kind == OpPut {
			start := len(vectors)
			vectors, err = s.schema.Encode(vectors, op.Item)
			e.vector, e.attrs, e.payload = vectors[start:], attr.Pack(op.Item.Attrs), ownPayload(op.Item.Payload)
		} else if err = s.schema.checkKind(e.id); err == nil {
			err = op.Item.Validate()
		}
		if err != nil {
			return nil, &ItemError{Index: int64(i), ID: e.id, Err: err}
		}
		prepared[i] = e
	}
	return prepared, nil
}

// write logs and applies the effects that resolve derives from the head.
func (s *Store) write(ctx context.Context, position uint64, resolve func(*Snapshot) ([]effect, error)) error {
	sn, err := s.append(ctx, position, resolve)
	if err != nil {
		return err
	}
	defer sn.Release()
	// Even a batch without effects waits here: its result rests on those before it.
	if active := sn.active(); !s.options.NoSync {
		if err := active.table.log.SyncTo(active.logEnd); err != nil {
			return s.lockAndFail(err)
		}
	}
	s.publish(sn)
	return nil
}

// append is the part of write that excludes other writers. It returns the new head.
func (s *Store) append(ctx context.Context, position uint64, resolve func(*Snapshot) ([]effect, error)) (*Snapshot, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.await(ctx, s.hasRoom); err != nil {
		return nil, err
	}
	effects, err := resolve(s.head)
	if err != nil {
		return nil, err
	}
	if len(effects) == 0 && position == 0 {
		return s.head.retain(), nil
	}
	data := encodeBatch(position, effects)
	if len(data) > wal.MaxRecordBytes {
		return nil, invalid("the batch has %d bytes, and the limit is %d: split it", len(data), wal.MaxRecordBytes)
	}
	end, err := s.head.active().table.log.Append(data)
	if err != nil {
		return nil, s.fail(err)
	}
	s.advance(s.head.with(effects, end), position)
	s.schedule()
	return s.head.retain(), nil
}

// A resolver reduces a batch to one effect for each id that it changes.
type resolver struct {
	head    *Snapshot
	strict  bool
	index   map[record.ID]int // into effects
	effects []effect          // of kind 0 while nothing has happened to the id
	applied Applied
}

// resolve takes operations as prepared and as given, which have the patches.
func (r *resolver) resolve(ops []effect, given []Op) ([]effect, error) {
	r.effects = make([]effect, 0, len(ops))
	for i, op := range ops {
		e, err := r.effectOn(op.id)
		if err != nil {
			return nil, err
		}
		live := e.kind == OpPut || e.exists && e.kind != OpDelete
		switch {
		case op.kind == OpPut:
			e.kind, e.vector, e.attrs, e.payload = OpPut, op.vector, op.attrs, op.payload
		case op.kind == OpDelete && live:
			e.kind = OpDelete
			r.applied.Deleted++
		case op.kind == OpUpdate && live:
			err = r.update(e, given[i].Item.Attrs)
		case op.kind == OpUpdate:
			err = r.skip(&r.applied.Missing, op.id, ErrNotFound)
		}
		if err != nil {
			return nil, &ItemError{Index: int64(i), ID: op.id, Err: err}
		}
	}
	return slices.DeleteFunc(r.effects, func(e effect) bool { return e.kind == 0 || e.kind == OpDelete && !e.exists }), nil
}

func (r *resolver) effectOn(id record.ID) (*effect, error) {
	i, ok := r.index[id]
	if !ok {
		old, exists, err := r.head.locate(id)
		if err != nil {
			return nil, err
		}
		i, r.index[id] = len(r.effects), len(r.effects)
		r.effects = append(r.effects, effect{id: id, old: old, exists: exists})
	}
	return &r.effects[i], nil
}

func (r *resolver) update(e *effect, patch record.Attrs) (err error) {
	attrs := e.attrs
	if e.kind == 0 {
		if attrs, err = r.head.parts[e.old.part].attrs.Packed(e.old.node); err != nil {
			return err
		}
	}
	if attrs, err = attrs.Patched(patch); err != nil {
		return r.skip(&r.applied.Oversize, e.id, err)
	}
	e.attrs = attrs
	if e.kind != OpPut {
		e.kind = OpUpdate
	}
	return nil
}

func (r *resolver) skip(list *[]record.ID, id record.ID, why error) error {
	if r.strict {
		return why
	}
	*list = append(*list, id)
	return nil
}
