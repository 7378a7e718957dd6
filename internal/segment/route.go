package segment

import (
	"context"
	"math"
	"slices"

	"github.com/sextant/sextant/internal/simd"
)

const (
	// routeStarts is how many blocks, spread over the file, a route starts from.
	routeStarts = 63
	// routeBeam is how many blocks a step follows, since codes are estimated
	// fastest in large batches.
	routeBeam = 3

	// A route takes a few blocks, and more for each doubling of a large segment,
	// in which more centroids are about as near as the nearest.
	minRouteBlocks, blocksPerDoubling = 3, 4
	largeBlocks                       = 1 << 14

	// aheadWidth is the route that takes about as long as a read.
	aheadWidth = 48
)

// routeBlocks returns how many blocks seed a walk with no filter. Beyond the
// least, they bring effort² nodes at k = 10.
func (s *searcher) routeBlocks(k int) int {
	doublings := max(0, math.Log2(float64(s.Segment.header.Blocks())/largeBlocks))
	seeds := float64(s.effort)*float64(s.effort)*math.Sqrt(float64(max(k, 10))/10) + float64(2*k)
	return int(minRouteBlocks + blocksPerDoubling*doublings + seeds/float64(s.perBlock))
}

// navigate searches the navigator, and leaves the best width blocks in s.route.
func (s *searcher) navigate(ctx context.Context, width int) error {
	segment := s.Segment
	s.route.Reset(width)
	s.routed.reset(256 + 12*width)
	if s.hidden != none {
		s.routed.add(s.hidden / s.perBlock) // its centroid is drawn towards it
	}
	s.nodes = append(s.nodes[:0], segment.Root)
	for i, blocks := int64(0), segment.header.Blocks(); i < routeStarts; i++ {
		s.nodes = append(s.nodes, uint32(i*blocks/routeStarts))
	}
	s.offerBlocks()
	// Reading ahead takes more system calls, so it pays only while a core is spare.
	// It also finds a little more, so the curve is measured without it.
	if width >= aheadWidth && !s.careful && s.hidden == none && s.queue.HasSpareCore() {
		if err := s.readAhead(ctx, width/3); err != nil {
			return err
		}
	}
	return s.settle(ctx, width)
}

// settle follows the navigator's edges until it has followed those of the
// route's best blocks.
func (s *searcher) settle(ctx context.Context, best int) error {
	for steps := 1; ; steps++ {
		next, ok := s.route.Peek()
		if !ok || best < s.route.Len() && next.Score > s.route.At(best-1).Score {
			return nil
		}
		if steps%256 == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		s.step()
		s.offerBlocks()
	}
}

// offerBlocks offers the route those blocks in s.nodes that are new to it.
func (s *searcher) offerBlocks() {
	centroids := s.Segment.codes.Bytes[s.Segment.Len()*s.Segment.book.CodeBytes():]
	blocks := s.routed.keepNew(s.nodes)
	s.scores = simd.Resize(s.scores, len(blocks))
	s.table.Estimate(s.scores, centroids, blocks)
	s.route.Offer(blocks, s.scores)
}

// readAhead starts the walk from the route's first few blocks alone, and does
// not wait: the reads land while the rest of the route is worked out.
func (s *searcher) readAhead(ctx context.Context, blocks int) error {
	if err := s.settle(ctx, blocks); err != nil {
		return err
	}
	s.collect(blocks * int(s.perBlock))
	if err := s.offerSeeds(ctx); err != nil {
		return err
	}
	s.expect()
	s.request(true)
	return s.queue.Flush()
}

// step takes the route's best open blocks, and puts their edges in s.nodes.
func (s *searcher) step() {
	taken := make([]uint32, 0, routeBeam)
	for range routeBeam {
		if c, ok := s.route.Take(); ok {
			s.trace(Navigated, c.Node*s.perBlock, c.Score+s.table.Base)
			taken = append(taken, c.Node)
			simd.Prefetch(simd.Bytes(s.Segment.navigatorSlots(c.Node)))
		}
	}
	if next, ok := s.route.Peek(); ok {
		simd.Prefetch(simd.Bytes(s.Segment.navigatorSlots(next.Node)))
	}
	s.nodes = s.nodes[:0]
	for _, block := range taken {
		s.nodes = append(s.nodes, s.Segment.navigatorEdges(block)...)
	}
}

// collect puts the eligible nodes of the route's blocks in s.nodes, best block
// first, until it has enough. It returns how many it has.
func (s *searcher) collect(enough int) int {
	s.nodes = s.nodes[:0]
	for rank := 0; rank < s.route.Len() && len(s.nodes) < enough; rank++ {
		from := len(s.nodes)
		s.nodes = s.appendMembers(s.nodes, s.route.At(rank).Node)
		s.nodes = s.nodes[:from+len(s.keepEligible(s.nodes[from:]))]
	}
	return len(s.nodes)
}

// offerSeeds offers the collected nodes to the list.
func (s *searcher) offerSeeds(ctx context.Context) error {
	for batch := range slices.Chunk(s.seen.keepNew(s.nodes), scanBatch) {
		if err := ctx.Err(); err != nil {
			return err
		}
		s.offer(batch)
	}
	return nil
}

func (s *searcher) appendMembers(nodes []uint32, block uint32) []uint32 {
	first, count := s.Segment.header.Members(block)
	for i := range uint32(count) {
		nodes = append(nodes, first+i)
	}
	return nodes
}

// keepEligible filters nodes in place.
func (s *searcher) keepEligible(nodes []uint32) []uint32 {
	if s.Match == nil && s.Deleted == nil {
		return nodes
	}
	return slices.DeleteFunc(nodes, func(node uint32) bool { return !s.eligible(node) })
}
