package segment

import (
	"context"
	"math"
	"slices"

	"github.com/sextant/sextant/internal/simd"
	"github.com/sextant/sextant/layout"
	"github.com/sextant/sextant/pagecache"
	"github.com/sextant/sextant/vector"
)

var (
	// inFlight is how many reads a search keeps going. More would hide more of
	// the device's latency, but ask for blocks that later prove needless.
	inFlight = 8
	widen    = 4

	// Each unit of effort widens the margin by these shares of an estimate's
	// standard error and of the k-th score.
	noisePerEffort, scorePerEffort = float32(0.1), float32(0.003)

	expandMargin = float32(40)
	evenEffort   = float32(24)
)

// readCandidates reads the blocks of the list's candidates, best first and
// several at once, until none is left that might beat the k-th hit. With
// follow, the edges of the near nodes in each block bring more candidates.
func (s *searcher) readCandidates(ctx context.Context, follow bool) error {
	for {
		// Blocks that have landed come first: they may make a read needless.
		if !s.queue.Ready() {
			s.request(follow)
		}
		if s.queue.Pending() == 0 {
			s.trace(Stopped, 0, s.bound(s.margin))
			return nil
		}
		number, data, err := s.queue.Next(ctx)
		if err != nil {
			return err
		}
		block := s.Segment.header.Block(number, data)
		s.trace(Arrived, block.First, 0)
		s.measure(&block)
		if follow {
			if err := s.expand(&block); err != nil {
				return err
			}
		}
	}
}

// request fills the pipeline with the best candidates within the bound. A walk
// reads one block whatever the bound, to see edges that the navigator lacks.
func (s *searcher) request(follow bool) {
	for s.queue.Pending() < min(inFlight+s.requested.count/widen, pagecache.Depth) {
		c, ok := s.list.Peek()
		estimate := c.Score + s.table.Base
		if !ok || estimate > s.bound(s.margin) && (!follow || s.requested.count > 0) {
			return
		}
		s.list.Take()
		if block := c.Node / s.perBlock; s.requested.add(block) {
			s.trace(Requested, c.Node, estimate)
			s.Segment.submit(s.queue, block)
		}
	}
}

// A margin is how far beyond the k-th score a search still looks.
type margin struct {
	errors float32 // standard errors of an estimate, for what the codes get wrong
	share  float32 // of the k-th score, for what the search has yet to come upon
}

func marginOf(effort int) margin {
	steps := float32(effort) - evenEffort
	return margin{steps * noisePerEffort, max(steps, 0) * scorePerEffort}
}

// bound returns the k-th score plus a margin. While reads are out, it expects
// them to bring what their estimates promise.
func (s *searcher) bound(m margin) float32 {
	kth := s.best.limit
	if s.queue.Pending() > 0 && s.list.Len() >= s.best.k {
		kth = min(kth, s.list.At(s.best.k-1).Score+s.table.Base)
	}
	if kth > math.MaxFloat32 {
		return kth
	}
	aboveLeast := kth
	if s.Segment.header.Metric == vector.Dot {
		aboveLeast += s.table.Length * s.Segment.Radius
	}
	return kth + m.errors*s.table.Noise(kth) + m.share*max(aboveLeast, 0)
}

// expand offers the unseen neighbours of a measured block's near nodes, and of
// its nearest in any case. Nodes that are not eligible lead on like the rest.
func (s *searcher) expand(block *layout.Block) (err error) {
	s.nodes = s.appendMembers(s.nodes[:0], block.First/s.perBlock)
	s.seen.keepNew(s.nodes)
	if hidden := s.hidden - block.First; hidden < uint32(block.Len) {
		s.exact[hidden] = float32(math.Inf(1))
	}
	var ranks [16]int32
	bound := s.bound(marginOf(s.effort + int(expandMargin)))
	s.nodes = s.nodes[:0]
	for rank, i := range simd.Smallest(ranks[:expandMost], s.exact) {
		if node := block.First + uint32(i); node != s.hidden && (rank < expandLeast || s.exact[i] <= bound) {
			s.trace(Expanded, node, s.exact[i])
			if s.nodes, err = s.Segment.neighbours(s.nodes, block, int(i)); err != nil {
				return err
			}
		}
	}
	s.offer(s.keepEligible(s.seen.keepNew(s.nodes)))
	return nil
}

var expandLeast, expandMost = 2, 8

// offer estimates nodes from their codes, and offers them to the list.
func (s *searcher) offer(nodes []uint32) {
	if s.hidden != none {
		nodes = slices.DeleteFunc(nodes, func(node uint32) bool { return node == s.hidden })
	}
	s.scores = resize(s.scores, len(nodes))
	s.table.Estimate(s.scores, s.Segment.codes.Bytes, nodes)
	s.list.Offer(nodes, s.scores)
	if labCount {
		estimated += len(nodes)
	}
	if s.listener != nil {
		for i, node := range nodes {
			s.trace(Estimated, node, s.scores[i]+s.table.Base)
		}
	}
}

var estimated int
var labCount bool
