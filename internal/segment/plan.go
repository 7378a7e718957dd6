package segment

import (
	"context"
	"slices"

	"github.com/sextant/sextant/internal/simd"
)

// A Plan is how a search found its candidates in one segment.
type Plan uint8

// The plans.
const (
	Skip  Plan = iota // no node is eligible
	Walk              // start from the blocks that the navigator finds, and follow edges
	Scan              // estimate every eligible node from its code
	Sweep             // estimate every block with an eligible node, then as Walk from the best
	Exact             // read every vector
)

func (p Plan) String() string { return [...]string{"skip", "walk", "scan", "sweep", "exact"}[p] }

// Costs are counted in estimates of one code.
var (
	// smallNodes is about what a walk estimates, so up to here a scan is cheaper.
	smallNodes = 2048
	// routeCost is one step through the navigator.
	routeCost = 24
	// navigatorStarts is how many blocks, spread over the file, a route starts from.
	navigatorStarts = 32
	// scanBatch is how many codes a scan estimates at once.
	scanBatch = 256

	routeBase, routeSlope = 8.0, 1.0
	listSlope             = 4.0
	sweepGain             = 8
)

// searchView chooses a plan for the current view and runs it.
func (s *searcher) searchView(ctx context.Context, r *Request, result *Result) (Plan, error) {
	eligible := s.eligibleCount()
	if eligible == 0 {
		return Skip, nil
	}
	if r.Exact {
		return Exact, s.readAll(ctx, result)
	}
	if s.effort = min(r.Effort, MaxEffort); s.effort <= 0 {
		s.effort = s.Segment.curve.effort(r.K, r.Recall)
	}
	s.table.Set(s.Segment.book, s.Segment.header.Space, r.Vector)
	s.requested.reset(64)
	s.list.Reset(2*r.K + int(listSlope*float64(s.effort)))

	plan, err := s.seed(ctx, eligible)
	if err != nil {
		return plan, err
	}
	return plan, s.readCandidates(ctx, plan != Scan)
}

// eligibleCount is exact but for a filter on a segment with deleted nodes,
// where it may be too high.
func (s *searcher) eligibleCount() int {
	count := s.Segment.Len()
	if s.Deleted != nil {
		count -= s.Deleted.Len()
	}
	if s.Match != nil {
		count = min(count, int(s.Match.GetCardinality()))
	}
	return count
}

// seed fills the list with the first candidates: at least k, or all there are.
//
// The navigator's route widens as fewer nodes are eligible, so that it brings
// as many as it would with no filter. When that costs more than a scan, or the
// route runs through blocks with too few, the plan changes.
func (s *searcher) seed(ctx context.Context, eligible int) (Plan, error) {
	h := &s.Segment.header
	blocks := int(routeBase+routeSlope*float64(s.effort)) + 2*s.best.k/h.PerBlock
	want := blocks * h.PerBlock
	if eligible <= max(smallNodes, 2*want) {
		return Scan, s.scan(ctx)
	}
	sweepCost := int(h.Blocks()) + sweepGain*want
	for width := blocks * s.Segment.Len() / eligible; width*routeCost < min(eligible, sweepCost) || width == blocks; width *= 4 {
		if err := s.navigate(ctx, width); err != nil {
			return Walk, err
		}
		if s.collect(want) >= max(want/2, s.best.k) {
			s.offerSeeds()
			return Walk, nil
		}
		if len(s.nodes) < want/16 {
			break // the eligible nodes lie elsewhere
		}
	}
	if eligible > 2*sweepCost {
		if err := s.sweep(ctx, sweepGain*blocks*s.Segment.Len()/eligible); err != nil {
			return Sweep, err
		}
		if s.collect(eligible) >= s.best.k {
			s.offerSeeds()
			return Sweep, nil
		}
	}
	return Scan, s.scan(ctx)
}

// navigate searches the navigator, and leaves the best width blocks in s.route.
func (s *searcher) navigate(ctx context.Context, width int) error {
	segment := s.Segment
	blocks := segment.header.Blocks()
	s.route.Reset(width)
	s.routed.reset(width * 12)
	if s.hidden != none && hideBlock {
		s.routed.add(s.hidden / s.perBlock)
	}
	s.nodes = append(s.nodes[:0], segment.Root)
	for i := range int64(navigatorStarts) {
		s.nodes = append(s.nodes, uint32(i*blocks/int64(navigatorStarts)))
	}
	s.offerBlocks(s.routed.keepNew(s.nodes))
	for steps := 1; ; steps++ {
		c, ok := s.route.Take()
		if !ok {
			return nil
		}
		if steps%256 == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		if next, ok := s.route.Peek(); ok {
			simd.Prefetch(simd.Bytes(segment.navigatorSlots(next.Node)))
		}
		s.trace(Navigated, c.Node*s.perBlock, c.Score+s.table.Base)
		s.nodes = append(s.nodes[:0], segment.navigatorEdges(c.Node)...)
		s.offerBlocks(s.routed.keepNew(s.nodes))
	}
}

var hideBlock = true

// offerBlocks estimates the blocks' centroids, and offers them to the route.
func (s *searcher) offerBlocks(blocks []uint32) {
	s.scores = resize(s.scores, len(blocks))
	centroids := s.Segment.codes.Bytes[s.Segment.Len()*s.Segment.book.CodeBytes():]
	s.table.Estimate(s.scores, centroids, blocks)
	s.route.Offer(blocks, s.scores)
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

func (s *searcher) offerSeeds() {
	s.seen.reset(len(s.nodes) + 1024)
	for batch := range slices.Chunk(s.seen.keepNew(s.nodes), 64) {
		s.offer(batch)
	}
}

// sweep leaves in s.route the best width blocks that have a matching node.
func (s *searcher) sweep(ctx context.Context, width int) error {
	s.route.Reset(width)
	last := none
	return s.eachMatch(ctx, func(nodes []uint32) {
		blocks := nodes[:0]
		for _, node := range nodes {
			if last == none || node >= (last+1)*s.perBlock {
				last = node / s.perBlock
				blocks = append(blocks, last)
			}
		}
		s.offerBlocks(blocks)
	})
}

// scan offers every eligible node to the list.
func (s *searcher) scan(ctx context.Context) error {
	return s.eachMatch(ctx, func(nodes []uint32) {
		if s.Deleted != nil {
			nodes = slices.DeleteFunc(nodes, s.Deleted.Has)
		}
		s.offer(nodes)
	})
}

// eachMatch visits the nodes that pass the filter, in order and in batches.
func (s *searcher) eachMatch(ctx context.Context, visit func(nodes []uint32)) error {
	if s.Match != nil {
		s.matches.Initialize(s.Match)
	}
	s.nodes = resize(s.nodes, scanBatch)
	for done := 0; ; done += scanBatch {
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
		visit(nodes)
		if len(nodes) < scanBatch {
			return nil
		}
	}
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
