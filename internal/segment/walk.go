package segment

import (
	"context"
	"math"
	"slices"

	"github.com/sextant/sextant/internal/simd"
	"github.com/sextant/sextant/layout"
	"github.com/sextant/sextant/pagecache"
)

// A search follows the edges of a block's nearest few nodes, and of more if
// they lie within the margin of expandEffort more effort: one for each
// effortPerExpanded, up to a limit.
const (
	minExpanded, maxExpanded = 2, 8
	effortPerExpanded        = 5
	expandEffort             = 40
)

// readCandidates reads the blocks of the list's candidates, best first and many
// at once, until none is left that might beat the k-th hit. With follow, the
// edges of the near nodes in each block bring more candidates.
func (s *searcher) readCandidates(ctx context.Context, follow bool) error {
	for unheeded := 0; ; unheeded++ {
		// Blocks that have landed come first: they may make a read needless.
		// Deciding costs more as k grows, so a large k waits for several.
		if s.queue.Pending() == 0 || unheeded > s.best.k/16 && !s.queue.Ready() {
			s.expect()
			s.request(follow)
			unheeded = 0
		}
		if s.queue.Pending() == 0 {
			s.trace(Stopped, 0, s.bound(s.margin))
			return nil
		}
		if err := s.receive(ctx, follow); err != nil {
			return err
		}
	}
}

// receive waits for a block and measures it.
func (s *searcher) receive(ctx context.Context, follow bool) error {
	number, data, err := s.queue.Next(ctx)
	if err != nil {
		return err
	}
	block := s.Segment.header.Block(number, data)
	s.arrived.add(number)
	s.trace(Arrived, block.First, 0)
	if s.measure(&block); follow {
		return s.expand(&block)
	}
	return nil
}

// request asks for the blocks of all the candidates within the bound: a round
// trip costs much more than a read added to it. Whatever the bound, a search
// goes on until it has k hits, and a walk reads one block to see its edges.
func (s *searcher) request(follow bool) {
	bound := s.bound(s.margin)
	for s.queue.Pending() < pagecache.Depth {
		c, ok := s.list.Peek()
		estimate := c.Score + s.table.Base
		owed := s.best.limit > math.MaxFloat32 || follow && s.requested.count == 0
		if !ok || estimate > bound && (!owed || s.queue.Pending() > 0) {
			return
		}
		s.list.Take()
		s.ask(c.Node, estimate)
	}
}

// ask queues the read of a node's block, and reports whether it is the first to.
func (s *searcher) ask(node uint32, estimate float32) bool {
	block := node / s.perBlock
	if !s.requested.add(block) {
		return false
	}
	s.trace(Requested, node, estimate)
	s.Segment.submit(s.queue, block)
	return true
}

// expand offers the unseen neighbours of a measured block's near nodes. Nodes
// that are not eligible lead on like the rest.
func (s *searcher) expand(block *layout.Block) (err error) {
	s.nodes = s.appendMembers(s.nodes[:0], block.First/s.perBlock)
	s.seen.keepNew(s.nodes)
	if hidden := s.hidden - block.First; hidden < uint32(block.Len) {
		s.exact[hidden] = float32(math.Inf(1))
	}
	bound, near := s.bound(marginOf(s.effort+expandEffort)), 0
	for _, score := range s.exact {
		if score <= bound {
			near++
		}
	}
	var nearest [maxExpanded]int32
	s.nodes = s.nodes[:0]
	for _, i := range simd.Smallest(nearest[:max(min(near, s.effort/effortPerExpanded, maxExpanded), minExpanded)], s.exact) {
		if node := block.First + uint32(i); node != s.hidden {
			s.trace(Expanded, node, s.exact[i])
			if s.nodes, err = s.Segment.Neighbours(s.nodes, block, int(i)); err != nil {
				return err
			}
		}
	}
	s.offer(s.keepEligible(s.seen.keepNew(s.nodes)))
	return nil
}

// estimate scores nodes from their codes, into s.scores.
func (s *searcher) estimate(nodes []uint32) {
	s.scores = simd.Resize(s.scores, len(nodes))
	s.table.Estimate(s.scores, s.Segment.codes.Bytes, nodes)
}

// offer estimates nodes from their codes, and offers them to the list.
func (s *searcher) offer(nodes []uint32) {
	if s.hidden != none {
		nodes = slices.DeleteFunc(nodes, func(node uint32) bool { return node == s.hidden })
	}
	s.estimate(nodes)
	s.list.Offer(nodes, s.scores)
	if s.listener != nil {
		for i, node := range nodes {
			s.trace(Estimated, node, s.scores[i]+s.table.Base)
		}
	}
}
