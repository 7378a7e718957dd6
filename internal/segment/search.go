package segment

import (
	"context"
	"fmt"
	"math"
	"sync"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/sextant/sextant/internal/quant"
	"github.com/sextant/sextant/internal/simd"
	"github.com/sextant/sextant/layout"
	"github.com/sextant/sextant/pagecache"
	"github.com/sextant/sextant/vamana"
	"github.com/sextant/sextant/vector"
)

// MaxK is the most hits that a search returns.
const MaxK = 100_000

// A View is a segment as one search sees it.
type View struct {
	Segment *Segment
	Deleted NodeSet         // or nil
	Match   *roaring.Bitmap // the nodes that pass the filter, deleted or not; nil for all
}

// eligible reports whether a node may be a hit.
func (v *View) eligible(node uint32) bool {
	return (v.Match == nil || v.Match.Contains(node)) && (v.Deleted == nil || !v.Deleted.Has(node))
}

// A Hit is a node and its exact score.
type Hit struct {
	Source int // index into the views, or the caller's own negative number
	Node   uint32
	Label  uint64
	Score  float32
}

// A Request is one query.
type Request struct {
	Vector   []float32
	K        int
	Recall   float64 // the target, which each segment's curve turns into an effort
	Effort   int     // overrides Recall if positive
	Exact    bool
	MaxScore float32     // +Inf for none
	Known    []Hit       // found elsewhere: they tighten the search and are merged in
	Trace    func(Event) // or nil
}

// A Result is the answer to a Request.
type Result struct {
	Hits      []Hit // nearest first
	Reads     int   // requests to the device
	ReadBytes int64
	Plans     []Plan // one for each view
}

// Search returns the nearest eligible nodes of all the views: K of them, if
// that many lie within MaxScore. The views share one bound on the K-th score,
// so with the largest first, the others cost few reads.
func Search(ctx context.Context, views []View, r Request) (Result, error) {
	s := searchers.Get().(*searcher)
	defer s.release()
	if r.MaxScore > math.MaxFloat32 || r.Exact || r.K > MaxK {
		return s.search(ctx, views, r, none)
	}

	// Few nodes may lie within MaxScore, however large K is, so K starts small.
	var reads, readBytes int64
	for most, k := r.K, 64; ; k *= 8 {
		r.K = min(k, most)
		result, err := s.search(ctx, views, r, none)
		reads, readBytes = reads+int64(result.Reads), readBytes+result.ReadBytes
		if err != nil || len(result.Hits) < r.K || r.K == most {
			result.Reads, result.ReadBytes = int(reads), readBytes
			return result, err
		}
	}
}

var searchers = sync.Pool{New: func() any { return new(searcher) }}

// A searcher is the working memory of one search.
type searcher struct {
	query        vector.Query
	best         best
	queue        *pagecache.Queue
	listener     func(Event)
	sharedEffort int    // the greatest that a view's curve has asked for
	hidden       uint32 // a node to treat as absent, edges and all, or none

	// The view being searched.
	View
	source     int
	perBlock   uint32
	table      quant.Table
	effort     int
	careful    bool // the curve does not hold: see chooseEffort
	margin     margin
	scanMargin margin  // of a careful scan, which leaves nothing to discover: just the noise
	expected   float32 // the k-th score: see expect

	list               vamana.List // of nodes, by estimate
	seen               seenSet     // nodes that were estimated or read
	requested, arrived seenSet     // blocks
	route              vamana.List // of blocks, by their centroids' estimates
	routed             seenSet     // blocks

	matches                roaring.ManyIntIterator
	nodes                  []uint32
	scores, exact, ranking []float32
}

func (s *searcher) release() {
	s.View, s.listener, s.queue, s.matches = View{}, nil, nil, roaring.ManyIntIterator{}
	searchers.Put(s)
}

func (s *searcher) search(ctx context.Context, views []View, r Request, hidden uint32) (Result, error) {
	if r.K < 1 || r.K > MaxK {
		return Result{}, fmt.Errorf("%w: k is %d, but must be from 1 to %d", vector.ErrInvalid, r.K, MaxK)
	}
	s.listener, s.hidden, s.sharedEffort = r.Trace, hidden, 1
	s.best.reset(r.K, r.MaxScore)
	for _, h := range r.Known {
		s.best.offer(h)
	}
	result := Result{Plans: make([]Plan, len(views))}
	if len(views) > 0 {
		if err := s.query.Set(views[0].Segment.header.Space, r.Vector); err != nil {
			return Result{}, err
		}
		s.queue = views[0].Segment.cache.Queue()
		defer s.queue.Release()
	}
	for i, view := range views {
		s.View, s.source, s.perBlock = view, i, uint32(view.Segment.header.PerBlock)
		s.trace(Started, 0, 0)
		var err error
		if result.Plans[i], err = s.searchView(ctx, &r, &result); err != nil {
			return Result{}, err
		}
	}
	if len(views) > 0 {
		reads, bytes := s.queue.Stats()
		result.Reads += reads
		result.ReadBytes += bytes
	}
	result.Hits = s.best.sorted()
	return result, ctx.Err()
}

// measure scores all the nodes of a block exactly, into s.exact, and keeps the
// best.
func (s *searcher) measure(block *layout.Block) {
	s.exact = simd.Resize(s.exact, block.Len)
	vectors := block.Vectors()
	s.query.ScoreRows(s.exact, vectors, len(vectors)/block.Len)
	for i, score := range s.exact {
		node := block.First + uint32(i)
		s.trace(Measured, node, score)
		if score <= s.best.limit && node != s.hidden && s.eligible(node) {
			s.best.offer(Hit{s.source, node, block.Label(i), score})
		}
	}
}

// readAll measures every block in order, and adds those reads to result.
func (s *searcher) readAll(ctx context.Context, result *Result) error {
	h, perRead := &s.Segment.header, int64(s.Segment.scanBlocks())
	result.Reads += int((h.Blocks() + perRead - 1) / perRead)
	result.ReadBytes += h.Blocks() * int64(h.BlockBytes)
	return s.Segment.Blocks(ctx, func(block *layout.Block) error {
		s.measure(block)
		return nil
	}, nil)
}
