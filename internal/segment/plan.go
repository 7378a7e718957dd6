package segment

import (
	"context"
	"math"

	"github.com/sextant/sextant/internal/simd"
	"github.com/sextant/sextant/vector"
)

// A Plan is how a search found its candidates in one segment.
type Plan uint8

// The plans.
const (
	Skip  Plan = iota // no node is eligible
	Walk              // start from the blocks that the navigator finds, and follow edges
	Scan              // estimate every eligible node from its code
	Exact             // read every vector
)

func (p Plan) String() string { return [...]string{"skip", "walk", "scan", "exact"}[p] }

// Costs are counted in codes scanned.
const (
	// smallNodes is about what a walk costs. A segment this small has no curve.
	smallNodes = 2048
	// stepCost is one step through the navigator, and memberCost the filter's
	// test of one node there.
	stepCost, memberCost = 48, 2
)

// The list holds 2k candidates, and this many for each unit of effort.
const listPerEffort = 1.25

// searchView chooses a plan for the current view and runs it.
func (s *searcher) searchView(ctx context.Context, r *Request, result *Result) (Plan, error) {
	eligible := s.eligibleCount()
	if eligible == 0 {
		return Skip, nil
	}
	if r.Exact {
		return Exact, s.readAll(ctx, result)
	}
	s.table.Set(s.Segment.book, s.Segment.header.Space, r.Vector)
	s.requested.reset(64)
	s.arrived.reset(64)
	s.expected = s.best.limit
	s.chooseEffort(r, s.Match != nil || r.MaxScore <= math.MaxFloat32 || len(s.Segment.curve) == 0 || 2*eligible < s.Segment.Len())

	plan, err := s.seed(ctx, r, eligible)
	if err != nil {
		return plan, err
	}
	if s.careful && plan == Scan {
		s.margin = s.scanMargin
	}
	if err := s.readCandidates(ctx, plan == Walk); err != nil || !s.careful {
		return plan, err
	}
	if s.margin = s.scanMargin; s.overflowed() {
		return Scan, s.rescan(ctx)
	}
	return plan, nil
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

// chooseEffort turns a recall target into an effort.
//
// The curve holds only for the k nearest of all the nodes. Other queries
// may have rivals crowded at any density, so a careful search allows for as
// many standard errors as would find even the k-th neighbour often enough.
func (s *searcher) chooseEffort(r *Request, careful bool) {
	if r.Effort > 0 {
		s.effort, s.careful = min(r.Effort, MaxEffort), false
		s.margin = marginOf(s.effort)
		return
	}
	// A smaller segment's hits compete in the larger one's crowd.
	s.sharedEffort = max(s.sharedEffort, s.Segment.curve.effort(r.K, r.Recall))
	s.effort, s.careful = s.sharedEffort, careful
	if careful {
		s.scanMargin = margin{errors: s.carefulErrors(r)}
		s.effort = max(s.effort, int(evenEffort+s.scanMargin.errors/errorsPerEffort))
	}
	s.margin = marginOf(s.effort)
}

func (s *searcher) carefulErrors(r *Request) float32 {
	least := 0.0
	if len(s.Segment.curve) == 0 {
		least = 3.5 // its few blocks are cheap to be sure of
	}
	return float32(max(least, math.Sqrt2*math.Erfinv(2*min(r.Recall, 0.99999)-1)))
}

// seed fills the list with the first candidates: at least k, or all there are.
//
// The navigator's route widens as fewer nodes are eligible, so that it brings
// as many as it would with no filter. When that costs more than a scan, or the
// route runs through blocks with too few, the plan changes to a scan.
func (s *searcher) seed(ctx context.Context, r *Request, eligible int) (Plan, error) {
	s.resetList()
	perBlock := int(s.perBlock)
	blocks := s.routeBlocks(r.K)
	want := blocks * perBlock
	if eligible <= max(smallNodes, 2*want) {
		return Scan, s.scan(ctx)
	}
	s.seen.reset(2*want + 512)
	width := blocks * s.Segment.Len() / eligible
	for ; width < 2*blocks && !s.careful || width*(stepCost+memberCost*perBlock) < eligible; width *= 4 {
		if err := s.navigate(ctx, width); err != nil {
			return Walk, err
		}
		if s.Deleted != nil && !s.careful && r.Effort <= 0 && s.deletedNearby() {
			s.chooseEffort(r, true)
			return s.seed(ctx, r, eligible)
		}
		if s.careful && s.eligibleElsewhere(eligible) {
			break
		}
		if s.collect(want) >= max(want/2, r.K) {
			return Walk, s.offerSeeds(ctx)
		}
	}
	s.resetList()
	return Scan, s.scan(ctx)
}

func (s *searcher) resetList() {
	capacity := 2*s.best.k + int(listPerEffort*float64(s.effort))
	if s.careful {
		capacity += min(3*capacity, 1024)
	}
	s.list.Reset(capacity)
}

// deletedNearby reports whether deletes have struck the nodes nearest to the
// query much harder than the rest.
func (s *searcher) deletedNearby() bool {
	nodes := s.nearMembers()
	s.estimate(nodes)
	var nearest [16]int32
	deleted := 0
	for _, i := range simd.Smallest(nearest[:], s.scores) {
		if s.Deleted.Has(nodes[i]) {
			deleted++
		}
	}
	return float64(deleted)/float64(len(nearest)) > float64(s.Deleted.Len())/float64(s.Segment.Len())+0.3
}

// eligibleElsewhere reports whether eligible nodes are much rarer near the
// query than in the whole segment. No route leads to them then.
func (s *searcher) eligibleElsewhere(eligible int) bool {
	nodes := s.nearMembers()
	return 4*len(s.keepEligible(nodes))*s.Segment.Len() < eligible*len(nodes)
}

// nearMembers returns the nodes of the route's best blocks.
func (s *searcher) nearMembers() []uint32 {
	s.nodes = s.nodes[:0]
	for rank := range min(s.route.Len(), max(s.route.Len()/8, 96/int(s.perBlock)+1)) {
		s.nodes = s.appendMembers(s.nodes, s.route.At(rank).Node)
	}
	return s.nodes
}

// overflowed reports whether the list may have dropped a candidate that lies
// within the bound.
func (s *searcher) overflowed() bool {
	return s.list.Limit()+s.table.Base < s.bound(s.margin) &&
		!(s.best.full() && s.best.limit == 0 && s.Segment.header.Metric != vector.Dot)
}
