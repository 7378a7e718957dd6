package hnsw

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/sextant/sextant/internal/indextest"
	"github.com/sextant/sextant/vector"
)

var quick = Options{M: 8, BuildEffort: 40}

func newRandom() *rand.Rand { return rand.New(rand.NewPCG(1, 2)) }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// build adds each row that is not nil under its number, one at a time.
func build(t testing.TB, s vector.Space, o Options, rows [][]float32) *Index {
	x, err := New(s, o)
	must(t, err)
	for i, row := range rows {
		if row != nil {
			must(t, x.Put(uint64(i), row))
		}
	}
	return x
}

func search(x *Index, q Query) (rows []indextest.Hit, err error) {
	hits, err := x.Search(context.Background(), q)
	for _, h := range hits {
		rows = append(rows, indextest.Hit{Row: int(h.ID), Distance: h.Distance})
	}
	return rows, err
}

// recall is the mean over the queries. rows holds nil for what q should not find.
func recall(t *testing.T, x *Index, rows, queries [][]float32, q Query) (mean float64) {
	t.Helper()
	for _, q.Vector = range queries {
		hits, err := search(x, q)
		must(t, err)
		mean += indextest.Recall(t, x.Space().Metric, rows, q.Vector, 10, hits)
	}
	return mean / float64(len(queries))
}

// checkGraph verifies that lists name only nodes of their layer, once each, and that every
// node descends from the root along real edges. It returns the mean bottom degree.
func checkGraph(t *testing.T, x *Index) (degree float64) {
	t.Helper()
	g := x.graph.Load()
	linked := func(n uint32) bool { return g.live(n) || slices.Contains(x.slots.dead, n) }
	var tree []uint32
	if root := g.root.Load(); root != noNode {
		tree = append(tree, root)
	}
	for i := 0; i < len(tree); i++ {
		node := tree[i]
		for layer := range g.level(node) + 1 {
			neighbours := g.list(node, layer).owned()
			for j, n := range neighbours {
				if n == node || !linked(n) || g.level(n) < layer || slices.Contains(neighbours[:j], n) {
					t.Fatalf("node %d has the bad neighbour %d on layer %d", node, n, layer)
				}
				if layer == 0 && g.parent[n] == node {
					tree = append(tree, n)
				}
			}
		}
		degree += float64(len(g.list(node, 0).owned()))
	}
	if want := int(g.used.Load()) - x.slots.unused; len(tree) != want {
		t.Fatalf("the root reaches %d of %d nodes", len(tree), want)
	}
	return degree / float64(len(tree))
}

func TestAwkwardData(t *testing.T) {
	indextest.Run(t, func(t *testing.T, s vector.Space, rows [][]float32) (indextest.Search, error) {
		x := build(t, s, quick, nil)
		for i, row := range rows {
			if err := x.Put(uint64(i), row); err != nil {
				return nil, fmt.Errorf("row %d: %w", i, err)
			}
		}
		checkGraph(t, x)
		x = reload(t, x)
		for i, row := range rows {
			if got, _ := x.Get(uint64(i)); !slices.Equal(got, row) {
				t.Fatalf("row %d came back as %v, want %v", i, got, row)
			}
		}
		return func(v []float32, k int) ([]indextest.Hit, error) {
			return search(x, Query{Vector: v, K: k, Effort: 50})
		}, nil
	})
}

func matrix(t testing.TB, s vector.Space, rows [][]float32) vector.Matrix {
	m := vector.Matrix{Space: s}
	for _, row := range rows {
		var err error
		m.Data, err = s.Encode(m.Data, row)
		must(t, err)
	}
	return m
}

func TestPutAllInParallel(t *testing.T) {
	r, s := newRandom(), vector.Space{Dim: 8}
	rows := indextest.Uniform(r, 2000, 8)
	for i := 0; i < 400; i += 2 {
		rows[i+1] = rows[i] // so that threads race to add one vector
	}
	x := build(t, s, quick, nil)
	must(t, x.PutAll(t.Context(), matrix(t, s, rows), nil, 8))
	checkGraph(t, x)
	if got := recall(t, x, rows, indextest.Uniform(r, 50, 8), Query{Effort: 40}); got < 0.98 || x.Len() != len(rows) {
		t.Errorf("recall %v over %d items", got, x.Len())
	}
}

func TestPutAllKeepsTheLastRowOfAnID(t *testing.T) {
	s, rows := vector.Space{Dim: 2}, indextest.Uniform(newRandom(), 100, 2)
	x := build(t, s, quick, nil)
	must(t, x.PutAll(t.Context(), matrix(t, s, rows), slices.Repeat([]uint64{math.MaxUint64}, 100), 4))
	if got, _ := x.Get(math.MaxUint64); x.Len() != 1 || !slices.Equal(got, rows[99]) {
		t.Errorf("got %v among %d items, want only %v", got, x.Len(), rows[99])
	}
}

func TestRefusals(t *testing.T) {
	s := vector.Space{Dim: 2}
	x := build(t, s, quick, nil)
	good := matrix(t, s, indextest.Uniform(newRandom(), 30, 2))
	bad := vector.Matrix{Space: s, Data: slices.Clone(good.Data)}
	le.PutUint32(bad.Row(17), math.Float32bits(float32(math.NaN())))
	second := func(_ any, err error) error { return err }
	for want, err := range map[string]error{
		"row 17":       x.PutAll(t.Context(), bad, nil, 0),
		"1 ids for 30": x.PutAll(t.Context(), good, []uint64{1}, 0),
		"whole rows":   x.PutAll(t.Context(), vector.Matrix{Space: s, Data: good.Data[1:]}, nil, 0),
		"space":        x.PutAll(t.Context(), vector.Matrix{Data: good.Data}, nil, 0),
		"dimension 1":  x.Put(1, []float32{1}),
		"K is -1":      second(x.Search(t.Context(), Query{Vector: []float32{1, 2}, K: -1})),
		"M is 1":       second(New(s, Options{M: 1})),
		"BuildEffort":  second(New(s, Options{BuildEffort: -1})),
		"dimension 0":  second(New(vector.Space{}, Options{})),
	} {
		if !errors.Is(err, vector.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if x.Len() != 0 {
		t.Errorf("%d items were stored", x.Len())
	}
}

// Pruning leaves most points of a star with no incoming edge but the one from their parent.
func TestAHubLeavesEveryNodeReachable(t *testing.T) {
	star := [][]float32{make([]float32, 200)}
	for i := range 200 {
		star = append(star, make([]float32, 200))
		star[i+1][i] = 1
	}
	checkGraph(t, build(t, vector.Space{Dim: 200}, Options{M: 2, BuildEffort: 1}, star))
}

func TestACrowdTrapsNoSearch(t *testing.T) {
	r := newRandom()
	ray, cloud := make([][]float32, 200), indextest.Uniform(r, 200, 8)
	for i := range 200 {
		ray[i] = []float32{float32(i + 1), 0}
		for j := range cloud[i] {
			cloud[i][j] = 0.5 + cloud[i][j]*1e-6
		}
	}
	for s, crowd := range map[vector.Space][][]float32{{Dim: 2, Metric: vector.Cosine}: ray, {Dim: 8}: cloud} {
		for _, o := range []Options{quick, {}} {
			r := newRandom()
			rows := slices.Concat(crowd, indextest.Uniform(r, 200, s.Dim))
			x := build(t, s, o, rows)
			checkGraph(t, x)
			if got := recall(t, x, rows, indextest.Uniform(r, 30, s.Dim), Query{Effort: 20}); got < 0.99 {
				t.Errorf("%v with %+v: recall %v", s, o, got)
			}
		}
	}
}

func TestFilters(t *testing.T) {
	r := newRandom()
	rows, queries := indextest.Uniform(r, 3000, 4), indextest.Uniform(r, 10, 4)
	rows[7], rows[8] = rows[9], rows[9]
	x := build(t, vector.Space{Dim: 4}, quick, rows)
	queries = append(queries, rows[9], make([]float32, 4))
	for name, c := range map[string]struct {
		filter func(id uint64) bool
		want   float64
	}{
		"half":       {func(id uint64) bool { return id%2 == 0 }, 0.98},
		"far side":   {func(id uint64) bool { return rows[id][0] > 0.8 }, 0.95},
		"far corner": {func(id uint64) bool { return slices.Min(rows[id]) > 0.7 }, 1},
		"three":      {func(id uint64) bool { return id%1000 == 8 }, 1},
		"none":       {func(uint64) bool { return false }, 1},
	} {
		passing := slices.Clone(rows)
		for id := range passing {
			if !c.filter(uint64(id)) {
				passing[id] = nil
			}
		}
		if got := recall(t, x, passing, queries, Query{Effort: 20, Filter: c.filter}); got < c.want {
			t.Errorf("%s: recall %v, want %v", name, got, c.want)
		}
	}
}

func TestCancellationStopsASearch(t *testing.T) {
	rows := indextest.Uniform(newRandom(), 1000, 2)
	x := build(t, vector.Space{Dim: 2}, quick, rows)
	for _, pass := range []bool{true, false} { // a walk, and a scan
		ctx, cancel := context.WithCancel(t.Context())
		calls := 0
		_, err := x.Search(ctx, Query{Vector: rows[0], Effort: 1000, Filter: func(uint64) bool {
			if calls++; calls == 300 {
				cancel()
			}
			return pass
		}})
		cancel()
		if !errors.Is(err, context.Canceled) || calls > 350 {
			t.Errorf("got %v after %d calls of the filter", err, calls)
		}
	}
	if got := recall(t, x, rows, rows[:1], Query{}); got != 1 {
		t.Errorf("the next search has recall %v", got)
	}
}

func BenchmarkSearch(b *testing.B) {
	r := newRandom()
	x, queries := build(b, vector.Space{Dim: 32}, Options{}, indextest.Uniform(r, 10000, 32)), indextest.Uniform(r, 1000, 32)
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		_, err := x.Search(b.Context(), Query{Vector: queries[i%len(queries)], Effort: 50})
		must(b, err)
	}
}
