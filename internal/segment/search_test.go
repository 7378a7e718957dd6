package segment

import (
	"cmp"
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"

	"github.com/RoaringBitmap/roaring/v2"
	"pgregory.net/rapid"

	"github.com/sextant/sextant/internal/simd"
	"github.com/sextant/sextant/internal/vfs/vfstest"
	"github.com/sextant/sextant/vector"
)

func TestRecallTargetsHold(t *testing.T) {
	f, queries := usual(t), cloud(2, 150, usualDim)
	for _, k := range []int{10, 40} {
		lastReads := 0.0
		for _, target := range []float64{0.9, 0.99} {
			recall, reads := f.measure(t, queries, Request{K: k, Recall: target})
			if recall < target-0.02 || reads <= lastReads || reads > float64(f.header.Blocks())/2 {
				t.Errorf("k %d, target %v: recall %.3f in %.1f reads", k, target, recall, reads)
			}
			lastReads = reads
		}
	}
	for _, r := range []Request{{K: 10, Exact: true}, {K: 10, Effort: MaxEffort}, {K: usualRows + 1, Recall: 0.5}} {
		if recall, _ := f.measure(t, queries[:2], r); recall < 0.9999 {
			t.Errorf("%+v: recall %.3f", r, recall)
		}
	}
}

// These are too large to be scanned, so they test the navigator and the edges.
func TestWalkOnHardData(t *testing.T) {
	long(t)
	const n, dim = 4000, 16
	r := rand.New(rand.NewPCG(1, 1))
	lengths := cloud(1, n, dim)
	for _, row := range lengths {
		by := float32(0.1 * math.Pow(1000, r.Float64()))
		for j, x := range row {
			row[j] = max(x, -x) * by
		}
	}
	clumps := cloud(1, n, dim)
	centres := cloud(2, 40, dim)
	for i, row := range clumps {
		simd.AddScaled(row, centres[i%len(centres)], 50)
	}
	outlier, distinct := slices.Repeat([]float32{1000}, dim), cloud(1, 20, dim)
	for name, c := range map[string]struct {
		metric        vector.Metric
		rows, queries [][]float32
		k             int
		want          float64
	}{
		"copies":     {vector.L2, slices.Repeat(distinct, n/len(distinct)), distinct, n / len(distinct), 1},
		"all equal":  {vector.L2, slices.Repeat(distinct[:1], n), distinct[:2], 10, 1},
		"outlier":    {vector.L2, append(cloud(1, n, dim), outlier), [][]float32{outlier}, 1, 1},
		"far clumps": {vector.L2, clumps[100:], clumps[:100], 10, 0.97},
		"cosine":     {vector.Cosine, lengths[100:], lengths[:100], 10, 0.97},
		"dot":        {vector.Dot, lengths[100:], lengths[:100], 10, 0.97},
	} {
		t.Run(name, func(t *testing.T) {
			f := build(t, Config{Space: vector.Space{Dim: dim, Metric: c.metric}}, c.rows)
			if recall, _ := f.measure(t, c.queries, Request{K: c.k, Recall: 0.99}); recall < c.want-1e-6 {
				t.Errorf("recall %.3f, want %v", recall, c.want)
			}
		})
	}
}

func TestFiltersAndDeletesKeepRecall(t *testing.T) {
	long(t)
	f := usual(t)
	for name, keep := range map[string]func(row, rank int) bool{
		"random half":     func(row, _ int) bool { return row%2 == 0 },
		"random few":      func(row, _ int) bool { return row%3000 == 0 },
		"far half":        func(_, rank int) bool { return rank >= usualRows/2 },
		"farthest 100":    func(_, rank int) bool { return rank >= usualRows-100 },
		"all but nearest": func(_, rank int) bool { return rank >= 300 },
	} {
		var filtered, deleted float64
		queries := cloud(2, 20, usualDim)
		for _, query := range queries {
			exact, order := scores(t, f.header.Space, f.rows, query), rand.Perm(usualRows)
			slices.SortFunc(order, func(a, b int) int { return cmp.Compare(exact[a], exact[b]) })
			match, gone, rows := roaring.New(), nodeSet{}, slices.Clone(f.rows)
			for rank, row := range order {
				if keep(row, rank) {
					match.Add(f.nodeOfRow[row])
				} else {
					gone[f.nodeOfRow[row]], rows[row] = true, nil
				}
			}
			r := Request{K: 10, Recall: 0.95}
			recall, _ := measure(t, []View{{Segment: f.Segment, Match: match}}, rows, [][]float32{query}, r)
			filtered += recall / float64(len(queries))
			recall, _ = measure(t, []View{{Segment: f.Segment, Deleted: gone}}, rows, [][]float32{query}, r)
			deleted += recall / float64(len(queries))
		}
		if filtered < 0.93 || deleted < 0.93 {
			t.Errorf("%s: recall %.3f by filter and %.3f by deletes", name, filtered, deleted)
		}
	}
}

func TestReadsGoAheadOnlyOnASpareCore(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	for cores, want := range map[int]bool{1: false, 2: true} {
		runtime.GOMAXPROCS(cores)
		requested, ahead := false, false
		r := Request{K: 10, Effort: 48, Trace: func(e Event) {
			requested = e.Kind == Requested || requested && e.Kind != Started
			ahead = ahead || requested && e.Kind == Navigated
		}}
		if recall, _ := usual(t).measure(t, cloud(2, 30, usualDim), r); ahead != want || recall < 0.97 {
			t.Errorf("%d cores: read ahead %v, at recall %.3f", cores, ahead, recall)
		}
	}
}

// Every row of a shell around the query is within the codes' error of the nearest.
func TestCrowdedMatchesAreRescanned(t *testing.T) {
	long(t)
	rows, all := cloud(1, usualRows, usualDim), roaring.New()
	for i, row := range rows {
		simd.AddScaled(row, row, float32((1+1e-6*float64(i))/math.Sqrt(float64(simd.Dot(row, row))))-1)
		all.AddInt(i)
	}
	f, centre, stops := build(t, usualConfig, rows), make([]float32, usualDim), 0
	centre[0] = 0.001
	r := Request{K: 10, Recall: 0.999, Trace: func(e Event) {
		if e.Kind == Stopped {
			stops++
		}
	}}
	if recall, _ := measure(t, []View{{Segment: f.Segment, Match: all}}, rows, [][]float32{centre}, r); recall < 0.9999 || stops != 2 {
		t.Errorf("recall %.3f after %d passes, want 1 after 2", recall, stops)
	}
}

func TestSmallSegmentSharesTheBound(t *testing.T) {
	f, queries, extra := usual(t), cloud(2, 100, usualDim), cloud(3, 400, usualDim)
	fs := vfstest.New()
	_, err := tryBuild(t.Context(), fs, Config{Space: usualConfig.Space}, addRows(extra, usualRows))
	check(t, err)
	views := []View{{Segment: f.Segment}, {Segment: open(t, fs, nil, nil).Segment}}
	_, alone := f.measure(t, queries, Request{K: 10, Recall: 0.95})
	recall, reads := measure(t, views, slices.Concat(f.rows, extra), queries, Request{K: 10, Recall: 0.95})
	if recall < 0.93 || reads > alone+2 {
		t.Errorf("recall %.3f in %.1f reads, against %.1f for the large segment alone", recall, reads, alone)
	}
}

func TestMaxScoreAndKnownHits(t *testing.T) {
	f, query := usual(t), cloud(2, 1, usualDim)[0]
	limit := slices.Sorted(slices.Values(scores(t, f.header.Space, f.rows, query)))[29]
	known := []Hit{{Source: -1, Label: 1, Score: 0}, {Source: -1, Label: 2, Score: limit + 1}}
	result, err := Search(t.Context(), []View{{Segment: f.Segment}}, Request{Vector: query, K: 10_000, Recall: 0.999, MaxScore: limit, Known: known})
	check(t, err)
	if len(result.Hits) != 31 || result.Hits[0] != known[0] || result.Reads > 100 {
		t.Errorf("%d hits in %d reads, first %+v", len(result.Hits), result.Reads, result.Hits[0])
	}
}

func TestRadiusKeepsItsEdge(t *testing.T) {
	long(t)
	f := build(t, Config{Space: usualConfig.Space}, usualBuild().rows) // fine codes, so a low effort
	for _, count := range []int{1, 5, 600} {
		for _, query := range f.rows[:10] {
			limit := slices.Sorted(slices.Values(scores(t, f.header.Space, f.rows, query)))[count-1]
			result, err := Search(t.Context(), []View{{Segment: f.Segment}}, Request{Vector: query, K: MaxK, Recall: 0.95, MaxScore: limit})
			if err != nil || len(result.Hits) < count-count/20 || len(result.Hits) > count {
				t.Fatalf("%d hits, want %d: %v", len(result.Hits), count, err)
			}
		}
	}
}

func TestSearchRefusals(t *testing.T) {
	f := usual(t)
	views := []View{{Segment: f.Segment}}
	for _, r := range []Request{{Vector: f.rows[0]}, {Vector: f.rows[0], K: MaxK + 1}, {Vector: f.rows[0][1:], K: 1}} {
		if _, err := Search(t.Context(), views, r); !errors.Is(err, vector.ErrInvalid) {
			t.Errorf("k %d, dimension %d: got %v", r.K, len(r.Vector), err)
		}
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := Search(ctx, views, Request{Vector: f.rows[0], K: 1, MaxScore: unbounded}); !errors.Is(err, context.Canceled) {
		t.Errorf("cancelled: got %v", err)
	}
}

func TestCurveInterpolates(t *testing.T) {
	c := curve{{1, 10, 0.9}, {1, 30, 0.999}, {100, 20, 0.9}, {100, 40, 0.99}}
	for _, want := range []struct {
		k           int
		recall      float64
		least, most int
	}{{1, 0.5, 10, 10}, {1, 0.99, 20, 21}, {10, 0.5, 15, 15}, {1000, 0.5, 20, 20}, {100, 0.999, 400, 500}, {100, 1, 400, MaxEffort}} {
		if got := c.effort(want.k, want.recall); got < want.least || got > want.most {
			t.Errorf("%+v: got %d", want, got)
		}
	}
}

func TestSeenSetAgainstMap(t *testing.T) {
	var s seenSet
	rapid.Check(t, func(t *rapid.T) {
		s.reset(0)
		model := map[uint32]bool{}
		for range 8 {
			var want []uint32
			batch := rapid.SliceOfN(rapid.Uint32Range(0, MaxNodes), 0, 100).Draw(t, "batch")
			for _, number := range batch {
				if !model[number] {
					model[number], want = true, append(want, number)
				}
			}
			if got := s.keepNew(batch); !slices.Equal(got, want) {
				t.Fatalf("got %v, want %v", got, want)
			}
		}
	})
}

func BenchmarkSearch(b *testing.B) {
	views, queries := []View{{Segment: usual(b).Segment}}, cloud(2, 256, usualDim)
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		_, err := Search(b.Context(), views, Request{Vector: queries[i%len(queries)], K: 10, Recall: 0.95, MaxScore: unbounded})
		check(b, err)
	}
}
