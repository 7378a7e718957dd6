package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash/fnv"
	"iter"

	"github.com/sextant/sextant/internal/attr"
	"github.com/sextant/sextant/record"
)

// labelOf returns what a segment stores beside an item's vector. A text id is
// in the attribute file, and its hash only orders hits at equal distances.
func labelOf(id record.ID) uint64 {
	text, isText := id.Text()
	if !isText {
		number, _ := id.Int()
		return number
	}
	h := fnv.New64a()
	_, _ = h.Write([]byte(text)) // never fails
	return h.Sum64()
}

// Position returns the last position that a batch stored, or 0.
func (sn *Snapshot) Position() uint64 { return sn.position }

// Get returns the item with an id.
func (sn *Snapshot) Get(ctx context.Context, id record.ID) (record.Item, error) {
	at, err := sn.find(id)
	if err := cmp.Or(ctx.Err(), err); err != nil {
		return record.Item{}, err
	}
	p := &sn.parts[at.part]
	label, stored, err := p.vector(ctx, at.node)
	if err != nil {
		return record.Item{}, err
	}
	return p.item(sn.schema, at.node, label, stored)
}

// find is locate for an id that comes from a user.
func (sn *Snapshot) find(id record.ID) (place, error) {
	if err := sn.schema.checkKind(id); err != nil {
		return place{}, err
	}
	at, ok, err := sn.locate(id)
	if err == nil && !ok {
		err = fmt.Errorf("id %s: %w", id, ErrNotFound)
	}
	return at, err
}

func (p *part) vector(ctx context.Context, node uint32) (label uint64, stored []byte, err error) {
	if p.isSegment() {
		return p.graph.Node(ctx, node)
	}
	return labelOf(p.fresh[node].id), p.freshVector(node), nil
}

func (p *part) id(schema *Schema, node uint32, label uint64) (record.ID, error) {
	switch {
	case p.table != nil:
		return p.fresh[node].id, nil
	case schema.TextIDs:
		return p.attrs.ID(node)
	}
	return record.IntID(label), nil
}

func (p *part) payload(node uint32) ([]byte, error) {
	if p.table != nil {
		return ownPayload(p.fresh[node].payload), nil
	}
	return p.attrs.Payload(node)
}

// item returns a node as an item that shares no memory with the store.
func (p *part) item(schema *Schema, node uint32, label uint64, stored []byte) (_ record.Item, err error) {
	var row attr.Row
	if p.table != nil {
		row.ID, row.Payload = p.fresh[node].id, ownPayload(p.fresh[node].payload)
		row.Attrs, err = p.attrs.Attrs(node)
	} else if row, err = p.attrs.Row(node); !schema.TextIDs {
		row.ID = record.IntID(label)
	}
	if err != nil {
		return record.Item{}, err
	}
	return record.Item{ID: row.ID, Vector: schema.Space().Decode(nil, stored), Attrs: row.Attrs, Payload: row.Payload}, nil
}

// errStop ends a scan whose consumer wants no more.
var errStop = errors.New("stopped")

// itemsOf adapts a scan to an iterator. The scan's error comes last.
func itemsOf(scan func(emit func(record.Item) error) error) iter.Seq2[record.Item, error] {
	return func(yield func(record.Item, error) bool) {
		err := scan(func(item record.Item) error {
			if !yield(item, nil) {
				return errStop
			}
			return nil
		})
		if err != nil && !errors.Is(err, errStop) {
			yield(record.Item{}, err)
		}
	}
}

// Items yields the items that are live when the iteration starts, in the order
// in which they are stored.
func (s *Store) Items(ctx context.Context) iter.Seq2[record.Item, error] {
	return itemsOf(func(emit func(record.Item) error) error {
		sn, err := s.Snapshot()
		if err != nil {
			return err
		}
		defer sn.Release()
		return sn.eachItem(ctx, emit)
	})
}

func (sn *Snapshot) eachItem(ctx context.Context, emit func(record.Item) error) error {
	for _, p := range sn.parts {
		if err := p.eachItem(ctx, sn.schema, emit); err != nil {
			return err
		}
	}
	return ctx.Err()
}

func (p *part) eachItem(ctx context.Context, schema *Schema, emit func(record.Item) error) error {
	visit := func(node uint32, label uint64, stored []byte) error {
		if err := ctx.Err(); err != nil || p.deleted.Has(node) {
			return err
		}
		item, err := p.item(schema, node, label, stored)
		if err != nil {
			return err
		}
		return emit(item)
	}
	if p.isSegment() {
		return p.graph.Scan(ctx, visit, nil)
	}
	return p.eachFresh(func(node uint32, _ freshItem) error { return visit(node, 0, p.freshVector(node)) })
}
