package store

import (
	"context"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/sextant/sextant/filter"
	"github.com/sextant/sextant/internal/wal"
	"github.com/sextant/sextant/record"
)

// DeleteWhere deletes the items that match, in one batch with a position, and
// counts them. Its limits count live items only, so that indexes with the same
// items agree on a refusal however they were merged.
func (s *Store) DeleteWhere(ctx context.Context, f filter.Filter, position uint64) (int, error) {
	if f.IsZero() {
		return 0, invalid("the filter is empty, and would delete every item")
	}
	var count int
	err := s.write(ctx, position, func(head *Snapshot) (_ []effect, err error) {
		if err := head.validateFilter(f); err != nil {
			return nil, err
		}
		matches := make([]*roaring.Bitmap, len(head.parts))
		for i := range head.parts {
			if matches[i], err = head.parts[i].attrs.Match(ctx, f); err != nil {
				return nil, err
			}
			count += head.parts[i].liveAmong(matches[i])
		}
		if count > s.limits.matches {
			return nil, invalid("the filter matches %d items, and one delete takes up to %d: narrow it", count, s.limits.matches)
		}
		return head.deletesOf(ctx, matches, count)
	})
	if err != nil {
		return 0, err
	}
	return count, nil
}

// liveAmong counts the live ones of some nodes, or with nil of all.
func (p *part) liveAmong(nodes *roaring.Bitmap) int {
	if nodes == nil {
		return p.live()
	}
	n := int(nodes.GetCardinality())
	if p.deleted.Len() > 0 {
		for node := range roaring.Values(nodes) {
			if p.deleted.Has(node) {
				n--
			}
		}
	}
	return n
}

// deletesOf returns an effect for each of the count live nodes in the parts' matches.
func (sn *Snapshot) deletesOf(ctx context.Context, matches []*roaring.Bitmap, count int) ([]effect, error) {
	effects, idBytes := make([]effect, 0, count), 0
	for i, match := range matches {
		if match != nil && match.IsEmpty() {
			continue
		}
		p := &sn.parts[i]
		err := p.eachID(ctx, match, func(node uint32, id record.ID) error {
			if p.deleted.Has(node) {
				return nil
			}
			text, _ := id.Text()
			if idBytes += len(text); idBytes > wal.MaxRecordBytes {
				return invalid("the ids that the filter matches pass the %d bytes of a batch: narrow it", wal.MaxRecordBytes)
			}
			effects = append(effects, effect{kind: OpDelete, id: id, old: place{i, node}, exists: true})
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	return effects, nil
}

// eachID visits the ids of some nodes, or with nil of all.
func (p *part) eachID(ctx context.Context, nodes *roaring.Bitmap, visit func(uint32, record.ID) error) error {
	if p.isSegment() {
		return p.attrs.IDs(ctx, nodes, visit)
	}
	for node, item := range p.fresh {
		if nodes == nil || nodes.Contains(uint32(node)) {
			if err := visit(uint32(node), item.id); err != nil {
				return err
			}
		}
	}
	return nil
}
