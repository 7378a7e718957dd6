package store

import (
	"context"
	"slices"

	"github.com/sextant/sextant/internal/segment"
)

// Settle flushes the fresh items and waits until no background work is due.
func (s *Store) Settle(ctx context.Context) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.flushAll(ctx); err != nil {
		return err
	}
	return s.await(ctx, s.jobs.idle)
}

// flushAll waits until what is in the logs now is in segments. The caller holds mu.
func (s *Store) flushAll(ctx context.Context) error {
	if err := s.writable(); err != nil {
		return err
	}
	var last *part
	for _, p := range s.head.tables() {
		if p.effects > 0 {
			last = &p
		}
	}
	if last == nil {
		return nil
	}
	s.jobs.flushWanted = last.table
	s.schedule()
	return s.await(ctx, func() bool { return s.head.versionOf(last) == nil })
}

// Compact leaves what was written before it in one segment, without dead items
// or pending updates. Writes go on meanwhile.
func (s *Store) Compact(ctx context.Context) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	j := &s.jobs
	if err := s.await(ctx, func() bool { return !j.compacting }); err != nil {
		return err
	}
	j.compacting = true
	defer func() {
		j.compacting, j.holdMerges = false, false
		s.schedule()
		s.wake()
	}()
	if err := s.flushAll(ctx); err != nil {
		return err
	}
	j.holdMerges = true
	for _, m := range j.merges {
		m.cancel() // its work would be done over
	}
	// A flush may have changed the head and not yet the manifest.
	if err := s.await(ctx, func() bool { return len(j.merges) == 0 && (!j.flushing || len(s.head.tables()) > 1) }); err != nil {
		return err
	}
	j.holdMerges = false
	return s.mergeAll(ctx)
}

// mergeAll runs in the caller's goroutine, and gives up mu meanwhile. A failure
// before the commit is the caller's alone, and does not stop writes.
func (s *Store) mergeAll(ctx context.Context) error {
	inputs := slices.Clone(s.head.segments())
	if n := liveItems(inputs); int64(n) > segment.MaxNodes {
		return invalid("%d items are too many for one segment", n)
	}
	job := s.foldLargest
	if len(inputs) > 1 || len(inputs) == 1 && inputs[0].deleted.Len() > 0 {
		var done func()
		ctx, job, done = s.claim(ctx, inputs)
		defer done()
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.jobs.long, cancel)()

	s.mu.Unlock()
	err := job(ctx)
	s.mu.Lock()
	if stopped := s.writable(); err != nil && stopped != nil {
		return stopped
	}
	return err
}

// windDown refuses further writes and waits for the background work to end.
func (s *Store) windDown() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closing = true
	s.jobs.cancelLong()
	if active := s.head.active(); active.effects > 0 && s.overLimit(active, closeTableDivisor) {
		s.jobs.flushWanted = active.table
	}
	s.schedule()
	s.wake()
	for !s.jobs.idle() || s.jobs.compacting {
		s.sleep(context.Background())
	}
}
