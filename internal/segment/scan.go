package segment

import (
	"context"
	"slices"
)

// scanBatch is how many codes a scan estimates at once.
const scanBatch = 256

// scan offers every eligible node to the list.
func (s *searcher) scan(ctx context.Context) error {
	return s.eachEligible(ctx, func(nodes []uint32) error {
		s.offer(nodes)
		return nil
	})
}

// rescan reads every eligible node whose estimate lies within the bound,
// however many there are. By now the bound is tight, so order matters little.
func (s *searcher) rescan(ctx context.Context) error {
	s.list.Reset(2 * scanBatch)
	err := s.eachEligible(ctx, func(nodes []uint32) error {
		s.scores = resize(s.scores, len(nodes))
		s.table.Estimate(s.scores, s.Segment.codes.Bytes, nodes)
		bound := s.bound(s.margin) - s.table.Base
		for i, score := range s.scores {
			if score <= bound {
				s.list.Offer(nodes[i:i+1], s.scores[i:])
			}
		}
		if s.list.Len() < scanBatch {
			return nil
		}
		defer s.list.Reset(2 * scanBatch)
		return s.readCandidates(ctx, false)
	})
	if err != nil {
		return err
	}
	return s.readCandidates(ctx, false)
}

// eachEligible visits the eligible nodes, in order and in batches.
func (s *searcher) eachEligible(ctx context.Context, visit func(nodes []uint32) error) error {
	if s.Match != nil {
		s.matches.Initialize(s.Match)
	}
	s.nodes = resize(s.nodes, scanBatch)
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
