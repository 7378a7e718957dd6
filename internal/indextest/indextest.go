// Package indextest checks any vector index against the data that commonly breaks one.
package indextest

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/sextant/sextant/vector"
)

// A Hit is a row of the data and its distance, as [vector.Space.Distance] gives it.
type Hit struct {
	Row      int
	Distance float32
}

// Search returns the k nearest rows, nearest first, at an effort fit for a recall of 0.99.
type Search func(query []float32, k int) ([]Hit, error)

// Build indexes the rows. An error about one of them must say "row" and its number.
type Build func(t *testing.T, s vector.Space, rows [][]float32) (Search, error)

// Uniform returns n points in the unit cube.
func Uniform(r *rand.Rand, n, dim int) [][]float32 {
	rows := make([][]float32, n)
	for i := range rows {
		rows[i] = make([]float32, dim)
		for j := range dim {
			rows[i][j] = r.Float32()
		}
	}
	return rows
}

// distance is computed without the kernels under test. Under Hamming, a and b hold
// packed bytes.
func distance(m vector.Metric, a, b []float32) float64 {
	var ab, aa, bb, squares, bits float64
	for i := range a {
		x, y := float64(a[i]), float64(b[i])
		ab, aa, bb, squares = ab+x*y, aa+x*x, bb+y*y, squares+(x-y)*(x-y)
		for diff := byte(int(x) ^ int(y)); m == vector.Hamming && diff != 0; diff &= diff - 1 {
			bits++
		}
	}
	return [...]float64{vector.L2: math.Sqrt(squares), vector.Cosine: 1 - ab/math.Sqrt(aa*bb), vector.Dot: -ab, vector.Hamming: bits}[m]
}

func tolerance(d float64) float64 { return 1e-4 * max(math.Abs(d), 0.1) }

// Recall checks that hits are min(k, rows) distinct rows, sorted and at their true
// distances, and returns the share that are no farther than the true k-th nearest.
// A nil row counts as absent.
func Recall(t testing.TB, m vector.Metric, rows [][]float32, query []float32, k int, hits []Hit) float64 {
	t.Helper()
	var truth []float64
	for _, row := range rows {
		if row != nil {
			truth = append(truth, distance(m, query, row))
		}
	}
	slices.Sort(truth)
	if k = min(k, len(truth)); len(hits) != k {
		t.Fatalf("got %d hits, want %d", len(hits), k)
	}
	if !slices.IsSortedFunc(hits, func(a, b Hit) int { return cmp.Compare(a.Distance, b.Distance) }) {
		t.Fatalf("hits are out of order: %v", hits)
	}
	seen, missed := map[int]bool{}, 0
	for _, h := range hits {
		if h.Row < 0 || h.Row >= len(rows) || rows[h.Row] == nil || seen[h.Row] {
			t.Fatalf("row %d is absent or repeated", h.Row)
		}
		seen[h.Row] = true
		d := distance(m, query, rows[h.Row])
		if !(math.Abs(float64(h.Distance)-d) <= tolerance(d)) {
			t.Fatalf("row %d has distance %v, want %v", h.Row, h.Distance, d)
		}
		if d > truth[k-1]+1e-6*max(1, math.Abs(d)) {
			missed++
		}
	}
	return 1 - float64(missed)/float64(max(k, 1))
}

// A subject is a built index with the data that it should hold.
type subject struct {
	t      *testing.T
	metric vector.Metric
	rows   [][]float32
	search Search
}

func (build Build) of(t *testing.T, s vector.Space, rows [][]float32) subject {
	t.Helper()
	search, err := build(t, s, rows)
	if err != nil {
		t.Fatalf("building %d rows in %+v: %v", len(rows), s, err)
	}
	return subject{t, s.Metric, rows, search}
}

// expect fails unless the mean recall of the queries is at least want.
func (s subject) expect(want float64, k int, queries ...[]float32) {
	s.t.Helper()
	sum := 0.0
	for _, query := range queries {
		hits, err := s.search(query, k)
		if err != nil {
			s.t.Fatal(err)
		}
		sum += Recall(s.t, s.metric, s.rows, query, k, hits)
	}
	if got := sum / float64(len(queries)); got < want {
		s.t.Errorf("%d rows of dimension %d: recall@%d is %.3f, want %v", len(s.rows), len(queries[0]), k, got, want)
	}
}
