package store

import (
	"cmp"
	"context"
	"math"
	"slices"
	"strings"
	"sync"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/sextant/sextant/filter"
	"github.com/sextant/sextant/internal/attr"
	"github.com/sextant/sextant/internal/segment"
	"github.com/sextant/sextant/record"
	"github.com/sextant/sextant/vector"
)

const (
	defaultK      = 10
	defaultRecall = 0.95
)

// Query is that of the root package, which documents it.
type Query struct {
	Vector      []float32
	K           int
	Recall      float64
	Effort      int
	Exact       bool
	Filter      filter.Filter
	MaxDistance *float32
	Text        string
	WithAttrs   bool
	WithPayload bool
}

// Hit is that of the root package, which documents it.
type Hit struct {
	ID       record.ID
	Distance float32
	Score    float32
	Attrs    record.Attrs
	Payload  []byte
}

// Result is that of the root package, which documents it.
type Result struct {
	Hits      []Hit
	Reads     int
	ReadBytes int64
	Plan      string
}

func (q *Query) validate() error {
	switch {
	case len(q.Vector) == 0 && q.Text == "":
		return invalid("the query has neither a vector nor a text")
	case q.K < 0 || q.K > segment.MaxK:
		return invalid("k is %d, but must be from 1 to %d", q.K, segment.MaxK)
	case !(q.Recall >= 0 && q.Recall <= 1):
		return invalid("the recall target is %v, but must be above 0 and at most 1", q.Recall)
	case q.Effort < 0:
		return invalid("the effort is %d, but must be positive", q.Effort)
	case q.MaxDistance != nil && len(q.Vector) == 0:
		return invalid("a maximum distance needs a vector")
	case q.MaxDistance != nil && math.IsNaN(float64(*q.MaxDistance)):
		return invalid("the maximum distance is NaN")
	}
	return nil
}

// A search is the working memory of one query.
type search struct {
	Query
	*Snapshot
	trace    func(segment.Event)
	vector   vector.Query
	maxScore float32
	matches  []*roaring.Bitmap // by part; nil for all
	views    []segment.View
	fresh    []segment.Hit
	scores   [256]float32
	result   Result
}

var searches = sync.Pool{New: func() any { return new(search) }}

// Search answers a query. If trace is set, it is told each step in the segments.
func (sn *Snapshot) Search(ctx context.Context, q Query, trace func(segment.Event)) (Result, error) {
	if err := cmp.Or(ctx.Err(), q.validate()); err != nil {
		return Result{}, err
	}
	s := searches.Get().(*search)
	defer s.recycle()
	s.Query, s.Snapshot, s.trace = q, sn, trace
	err := s.prepare(ctx)
	switch {
	case err != nil:
	case q.Text == "":
		err = s.byVector(ctx)
	default:
		err = s.byText(ctx)
	}
	if err != nil {
		return Result{}, err
	}
	return s.result, nil
}

func (s *search) recycle() {
	clear(s.matches)
	clear(s.views)
	s.Query, s.Snapshot, s.trace, s.result = Query{}, nil, nil, Result{}
	searches.Put(s)
}

// prepare fills in the defaults and evaluates the filter.
func (s *search) prepare(ctx context.Context) (err error) {
	s.maxScore = float32(math.Inf(1))
	if s.MaxDistance != nil {
		s.K, s.maxScore = cmp.Or(s.K, segment.MaxK), s.schema.Space().Score(*s.MaxDistance)
	}
	s.K, s.Recall = cmp.Or(s.K, defaultK), cmp.Or(s.Recall, defaultRecall)
	if len(s.Vector) > 0 {
		if err := s.vector.Set(s.schema.Space(), s.Vector); err != nil {
			return err
		}
	}
	s.matches = append(s.matches[:0], make([]*roaring.Bitmap, len(s.parts))...)
	if s.Filter.IsZero() {
		return nil
	}
	if err := s.validateFilter(s.Filter); err != nil {
		return err
	}
	for i := range s.parts {
		if s.matches[i], err = s.parts[i].attrs.Match(ctx, s.Filter); err != nil {
			return err
		}
	}
	return nil
}

func (sn *Snapshot) sets() []*attr.Set {
	sets := make([]*attr.Set, len(sn.parts))
	for i := range sn.parts {
		sets[i] = sn.parts[i].attrs
	}
	return sets
}

func (sn *Snapshot) validateFilter(f filter.Filter) error {
	return attr.Validate(f, sn.schema.attrs(), sn.sets()...)
}

func (s *search) byVector(ctx context.Context) error {
	hits, err := s.nearest(ctx, s.K)
	if err != nil {
		return err
	}
	s.result.Hits = make([]Hit, 0, len(hits))
	for _, h := range hits {
		if err := s.add(h, 0); err != nil {
			return err
		}
	}
	return nil
}

// nearest returns the k nearest eligible items. Their Source is an index into parts.
func (s *search) nearest(ctx context.Context, k int) ([]segment.Hit, error) {
	s.views, s.fresh = s.views[:0], s.fresh[:0]
	limit := s.maxScore
	for i := range s.parts {
		if p := &s.parts[i]; p.isSegment() {
			s.views = append(s.views, segment.View{Segment: p.graph.Segment, Deleted: p.deletedSet(), Match: s.matches[i]})
		} else {
			limit = s.scanTable(i, k, limit)
		}
	}
	found, err := segment.Search(ctx, s.views, segment.Request{
		Vector: s.Vector, K: k, Recall: s.Recall, Effort: s.Effort, Exact: s.Exact,
		MaxScore: s.maxScore, Known: s.fresh, Trace: s.trace,
	})
	for i := range found.Hits {
		if h := &found.Hits[i]; h.Source < 0 {
			h.Source = ^h.Source
		}
	}
	s.result.Reads, s.result.ReadBytes, s.result.Plan = found.Reads, found.ReadBytes, s.describe(found.Plans)
	return found.Hits, err
}

// scanTable adds to s.fresh at least those items of a table that are among the k
// nearest so far. Only scores up to limit count, and it returns a tighter one.
func (s *search) scanTable(source, k int, limit float32) float32 {
	p, match, size := &s.parts[source], s.matches[source], s.schema.Space().Size()
	if match != nil && match.IsEmpty() {
		return limit
	}
	for first := 0; first < len(p.fresh); first += len(s.scores) {
		scores := s.scores[:min(len(s.scores), len(p.fresh)-first)]
		s.vector.ScoreRows(scores, p.vectors[first*size:], size)
		for i, score := range scores {
			node := uint32(first + i)
			if score > limit || p.deleted.Has(node) || match != nil && !match.Contains(node) {
				continue
			}
			s.fresh = append(s.fresh, segment.Hit{Source: ^source, Node: node, Label: labelOf(p.fresh[node].id), Score: score})
			if len(s.fresh) >= 2*k+8 {
				slices.SortFunc(s.fresh, func(a, b segment.Hit) int {
					return cmp.Or(cmp.Compare(a.Score, b.Score), cmp.Compare(a.Label, b.Label))
				})
				s.fresh, limit = s.fresh[:k], s.fresh[k-1].Score
			}
		}
	}
	return limit
}

// describe names the plan of each segment, and "fresh" if tables were scanned.
func (s *search) describe(plans []segment.Plan) string {
	names := make([]string, 0, 16)
	for _, plan := range plans {
		names = append(names, plan.String())
	}
	if liveItems(s.tables()) > 0 {
		names = append(names, "fresh")
	}
	return strings.Join(names, "+")
}

// add appends a hit to the result, with what the query asks to know of it.
func (s *search) add(h segment.Hit, textScore float32) (err error) {
	p := &s.parts[h.Source]
	hit := Hit{Distance: s.schema.Space().Distance(h.Score), Score: textScore}
	hit.ID, err = p.id(s.schema, h.Node, h.Label)
	if err == nil && s.WithAttrs {
		hit.Attrs, err = p.attrs.Attrs(h.Node)
	}
	if err == nil && s.WithPayload {
		hit.Payload, err = p.payload(h.Node)
	}
	s.result.Hits = append(s.result.Hits, hit)
	return err
}
