package segment

import (
	"cmp"
	"context"
	"slices"

	"github.com/sextant/sextant/internal/simd"
	"github.com/sextant/sextant/pagecache"
)

const (
	// scanBatch is how many codes a scan estimates at once.
	scanBatch = 1024
	// rescanWave is how many reads a rescan hands to the device at once.
	rescanWave = pagecache.Depth / 2
)

// scan offers every eligible node to the list.
func (s *searcher) scan(ctx context.Context) error {
	return s.eachEligible(ctx, func(nodes []uint32) error {
		s.offer(nodes)
		return nil
	})
}

// rescan reads every eligible node whose estimate lies within the bound,
// however many there are. By now the bound is tight, so order matters little,
// and the device works while the scan goes on. No read is pending at the start.
func (s *searcher) rescan(ctx context.Context) error {
	wave := 0
	err := s.eachEligible(ctx, func(nodes []uint32) error {
		s.estimate(nodes)
		bound := s.bound(s.margin) - s.table.Base
		for i, score := range s.scores {
			if score <= bound && s.ask(nodes[i], score+s.table.Base) {
				wave++
			}
			if wave < rescanWave {
				continue
			}
			wave = 0
			if err := cmp.Or(s.queue.Flush(), s.drain(ctx, pagecache.Depth-rescanWave)); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	err = s.drain(ctx, 0)
	s.trace(Stopped, 0, s.bound(s.margin))
	return err
}

// drain receives blocks until no more than a few reads are pending.
func (s *searcher) drain(ctx context.Context, few int) error {
	for s.queue.Pending() > few {
		if err := s.receive(ctx, false); err != nil {
			return err
		}
	}
	return nil
}

// eachEligible visits the eligible nodes, in order and in batches.
func (s *searcher) eachEligible(ctx context.Context, visit func(nodes []uint32) error) error {
	if s.Match != nil {
		s.matches.Initialize(s.Match)
	}
	s.nodes = simd.Resize(s.nodes, scanBatch)
	for done, more := 0, true; more; done += scanBatch {
		if done%(64*scanBatch) == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		nodes := s.nodes[:min(scanBatch, s.Segment.Len()-done)]
		if s.Match != nil {
			nodes = nodes[:s.matches.NextMany(nodes)]
		} else {
			for i := range nodes {
				nodes[i] = uint32(done + i)
			}
		}
		more = len(nodes) == scanBatch
		if s.Deleted != nil {
			nodes = slices.DeleteFunc(nodes, s.Deleted.Has)
		}
		if err := visit(nodes); err != nil {
			return err
		}
	}
	return nil
}
