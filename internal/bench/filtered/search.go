package filtered

import (
	"context"
	"fmt"
	"time"

	"github.com/sextant/sextant"
	"github.com/sextant/sextant/internal/dataset"
	"github.com/sextant/sextant/internal/meter"
)

// A Point is the searches for labels of one kind and share. Means are over queries.
type Point struct {
	Labels   string  `json:"labels"` // "random", "topics" or "far"
	Share    float64 `json:"share"`  // of the items that match; 1 is no filter
	Matching int     `json:"matching"`
	// Overlap is the share of the unfiltered true neighbours that match: about
	// Share for random labels, and 0 for labels that are truly far.
	Overlap float64 `json:"overlap"`
	Recall  float64 `json:"recall"`
	meter.Latency
	// Slowdown is the mean latency over that of the same queries with no filter,
	// which are timed again beside each point.
	Slowdown float64        `json:"slowdown"`
	Reads    float64        `json:"reads"`
	Plans    map[string]int `json:"plans"` // how many searches ran each
}

// A tally sums the searches of a point.
type tally struct {
	times      []time.Duration
	unfiltered time.Duration
	point      Point
}

// sweep returns the point with no filter, and one for each share.
func (r *run) sweep(ctx context.Context, kind string, labellings []labelling) ([]Point, error) {
	tallies := make([]tally, 1+len(shares))
	for i, share := range append([]float64{1}, shares...) {
		tallies[i].point = Point{Labels: kind, Share: share, Matching: matching(share, r.set.Len), Plans: map[string]int{}}
	}
	for group, l := range labellings {
		nearest, err := r.set.Exact(ctx, l.queries, r.K, nil)
		if err != nil {
			return nil, err
		}
		for i := range tallies {
			r.Progress(kind+" labels", int64(group*len(tallies)+i), int64(len(labellings)*len(tallies)))
			if err := r.measureLabel(ctx, l, i-1, nearest, &tallies[i]); err != nil {
				return nil, err
			}
		}
	}
	points := make([]Point, len(tallies))
	for i := range tallies {
		points[i] = tallies[i].mean()
	}
	return points, nil
}

// measureLabel adds the searches for shares[share], or with no filter if that is -1.
func (r *run) measureLabel(ctx context.Context, l labelling, share int, nearest *dataset.Truth, t *tally) (err error) {
	f, matches := l.label(share)
	truth := nearest
	if share < 0 {
		f = sextant.Filter{}
	} else if truth, err = r.set.Exact(ctx, l.queries, r.K, matches); err != nil {
		return err
	}
	_, unfiltered, err := r.searchAll(ctx, l.queries, sextant.Filter{})
	if err != nil {
		return err
	}
	results, times, err := r.searchAll(ctx, l.queries, f)
	if err != nil {
		return err
	}
	t.times = append(t.times, times...)
	for i, result := range results {
		recall, err := judge(truth, i, result, matches)
		if err != nil {
			return fmt.Errorf("with the filter %q: %w", f, err)
		}
		t.unfiltered += unfiltered[i]
		t.point.Recall += recall
		t.point.Overlap += shareOf(nearest.Rows(i), matches)
		t.point.Reads += float64(result.Reads)
		t.point.Plans[result.Plan]++
	}
	return nil
}

// searchAll times every search, the first with a filter included, which is the
// one that evaluates it.
func (r *run) searchAll(ctx context.Context, queries [][]float32, f sextant.Filter) ([]sextant.Result, []time.Duration, error) {
	results, times := make([]sextant.Result, len(queries)), make([]time.Duration, len(queries))
	for i, query := range queries {
		start := time.Now()
		result, err := r.db.Search(ctx, sextant.Query{Vector: query, K: r.K, Recall: r.Recall, Filter: f})
		if err != nil {
			return nil, nil, err
		}
		results[i], times[i] = result, time.Since(start)
	}
	return results, times, nil
}

// judge returns a result's recall, or an error if it breaks the engine's promise
// to return as many matching items as were asked for or exist, and no others.
func judge(truth *dataset.Truth, query int, result sextant.Result, matches func(row int) bool) (float64, error) {
	rows := make([]uint32, len(result.Hits))
	for i, hit := range result.Hits {
		row, _ := hit.ID.Int()
		rows[i] = uint32(row)
	}
	if want := len(truth.Rows(query)); len(rows) != want || shareOf(rows, matches) < 1 {
		return 0, fmt.Errorf("a search returned %v, which are not %d matching items", rows, want)
	}
	return truth.Recall(query, rows)
}

func shareOf(rows []uint32, matches func(row int) bool) float64 {
	count := 0
	for _, row := range rows {
		if matches(int(row)) {
			count++
		}
	}
	return float64(count) / float64(len(rows))
}

func (t *tally) mean() Point {
	p, n := t.point, float64(len(t.times))
	p.Recall, p.Overlap, p.Reads = p.Recall/n, p.Overlap/n, p.Reads/n
	p.Latency = meter.Summarize(t.times)
	p.Slowdown = p.Mean / (max(t.unfiltered.Seconds(), 1e-9) * 1e6 / n)
	return p
}
