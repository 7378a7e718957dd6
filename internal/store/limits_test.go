package store

import (
	"errors"
	"testing"

	"github.com/sextant/sextant/filter"
	"github.com/sextant/sextant/record"
)

func TestDeleteWhereLimitCountsLiveItems(t *testing.T) {
	items := newWorkload(1, intSchema, 0).items(0, 11)
	for i := range items {
		items[i].Attrs = record.Attrs{"n": record.Int(int64(i))}
	}
	l, f := tiny, filter.Lt("n", record.Int(6))
	l.matches = 5
	s := openIndex(t, newIndex(t, intSchema, items...), Options{}, l)
	if _, err := s.DeleteWhere(ctx, f, 7); !errors.Is(err, record.ErrInvalid) {
		t.Fatalf("six matches: %v", err)
	}
	must(s.Apply(ctx, Batch{Ops: []Op{{OpDelete, record.Item{ID: items[0].ID}}}}))
	if n, err := s.DeleteWhere(ctx, f, 8); n != 5 || err != nil {
		t.Fatalf("five live matches: deleted %d, %v", n, err)
	}
	sn := must(s.Snapshot())
	defer sn.Release()
	if live := sn.Totals().Live; live != 5 || sn.position != 8 {
		t.Errorf("%d items at position %d", live, sn.position)
	}
}

func TestSecondMergeRelievesCrowding(t *testing.T) {
	s, w := openIndex(t, newIndex(t, intSchema), Options{}, tiny), newWorkload(1, intSchema, 0)
	s.jobs.holdMerges = true
	for i, size := range []int{64, 64, 32, 16, 16} {
		must(s.Apply(ctx, puts(w.items(100*i, size)...)))
		s.mu.Lock()
		err := s.await(ctx, func() bool { return len(s.head.segments()) > i && s.jobs.idle() })
		s.mu.Unlock()
		check(t, err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	_, run, done := s.claim(ctx, s.head.segments()[2:3])
	crowded, planned := s.crowded(), len(s.planMerge())
	s.mu.Unlock()
	err := run(ctx)
	s.mu.Lock()
	done()
	if !crowded || planned != 2 || err != nil {
		t.Errorf("crowded: %v; a second merge of %d segments; %v", crowded, planned, err)
	}
}
