package indextest

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/sextant/sextant/vector"
)

// Run runs every case as a subtest, but for those named in skip.
func Run(t *testing.T, build Build, skip ...string) {
	for _, c := range []struct {
		name string
		run  func(*testing.T, *rand.Rand, Build)
	}{
		{"copies", copies},
		{"outlier", outlier},
		{"not finite", notFinite},
		{"zero under cosine", zeroUnderCosine},
		{"dot with varied lengths", variedLengths},
		{"known distances", knownDistances},
		{"few rows", fewRows},
		{"long vectors", longVectors},
		{"odd dimensions", oddDimensions},
		{"cells", cells},
		{"bits", bits},
	} {
		if !slices.Contains(skip, c.name) {
			t.Run(c.name, func(t *testing.T) { c.run(t, rand.New(rand.NewPCG(1, 2)), build) })
		}
	}
}

func copies(t *testing.T, r *rand.Rand, build Build) {
	distinct := Uniform(r, 8, 16)
	var grouped [][]float32
	for i := range 8 * 200 {
		grouped = append(grouped, distinct[i/200])
	}
	shuffled := slices.Clone(grouped)
	r.Shuffle(len(shuffled), func(i, j int) { shuffled[i], shuffled[j] = shuffled[j], shuffled[i] })
	for _, rows := range [][][]float32{grouped, shuffled} {
		build.of(t, vector.Space{Dim: 16}, rows).expect(1, 200, distinct...)
	}
}

func outlier(t *testing.T, r *rand.Rand, build Build) {
	far := slices.Repeat([]float32{1000}, 8)
	for _, at := range []int{0, 250, 500} {
		rows := slices.Insert(Uniform(r, 500, 8), at, far)
		s := build.of(t, vector.Space{Dim: 8}, rows)
		s.expect(1, 1, far)
		s.expect(1, len(rows), rows[1])
		s.expect(0.95, 10, Uniform(r, 20, 8)...)
	}
}

func expectRefusal(t *testing.T, err error, words ...string) {
	t.Helper()
	for _, word := range words {
		if !errors.Is(err, vector.ErrInvalid) || !strings.Contains(err.Error(), word) {
			t.Errorf("got error %v, want ErrInvalid that says %q", err, word)
		}
	}
}

func notFinite(t *testing.T, r *rand.Rand, build Build) {
	s := build.of(t, vector.Space{Dim: 4}, Uniform(r, 30, 4))
	for _, bad := range []float64{math.NaN(), math.Inf(1), math.Inf(-1)} {
		rows := Uniform(r, 30, 4)
		rows[17][2] = float32(bad)
		_, err := build(t, vector.Space{Dim: 4}, rows)
		expectRefusal(t, err, "row 17")
		_, err = s.search(rows[17], 1)
		expectRefusal(t, err, "finite")
	}
	_, err := s.search([]float32{1, 2, 3}, 1)
	expectRefusal(t, err, "dimension")
}

func zeroUnderCosine(t *testing.T, r *rand.Rand, build Build) {
	space, rows := vector.Space{Dim: 4, Metric: vector.Cosine}, Uniform(r, 30, 4)
	_, err := build.of(t, space, rows).search(make([]float32, 4), 1)
	expectRefusal(t, err, "zero")
	clear(rows[17])
	_, err = build(t, space, rows)
	expectRefusal(t, err, "row 17", "zero")
}

func variedLengths(t *testing.T, r *rand.Rand, build Build) {
	rows := Uniform(r, 1000, 16)
	for _, row := range rows {
		scale := 0.1 * math.Pow(1000, r.Float64()) / distance(vector.L2, row, make([]float32, 16))
		for j := range row {
			row[j] *= float32(scale)
		}
	}
	s := build.of(t, vector.Space{Dim: 16, Metric: vector.Dot}, rows)
	s.expect(0.99, 10, Uniform(r, 30, 16)...)
	s.expect(1, len(rows), rows[0])
}

func knownDistances(t *testing.T, _ *rand.Rand, build Build) {
	dot := build.of(t, vector.Space{Dim: 2, Metric: vector.Dot}, [][]float32{{3, 0}, {0, 2}, {-1, -1}})
	dot.expect(1, 3, []float32{2, 1}, []float32{2, 1}, []float32{0, 0}) // twice, for any cache
	cosine := build.of(t, vector.Space{Dim: 2, Metric: vector.Cosine}, [][]float32{{50, 0}, {0.6, 0.8}})
	cosine.expect(1, 2, []float32{2, 0})
}

func fewRows(t *testing.T, r *rand.Rand, build Build) {
	space := vector.Space{Dim: 6}
	for _, n := range []int{0, 1, 2, 7, 100, 255, 256, 257} {
		s := build.of(t, space, Uniform(r, n, 6))
		s.expect(0.95, 8, Uniform(r, 10, 6)...)
		s.expect(1, 1000, Uniform(r, 1, 6)...)
	}
	three := Uniform(r, 3, 6)
	build.of(t, space, slices.Repeat(three, 334)[:1000]).expect(1, 10, three...)
}

func longVectors(t *testing.T, r *rand.Rand, build Build) {
	dims := []int{1000, 1023, 1025}
	if !testing.Short() {
		dims = []int{1536, 3072, 4096}
		for dim := 1000; dim <= 1025; dim++ {
			dims = append(dims, dim)
		}
	}
	for _, dim := range dims {
		rows := Uniform(r, 9, dim)
		build.of(t, vector.Space{Dim: dim}, rows).expect(1, 9, rows[0], rows[8])
	}
}

func oddDimensions(t *testing.T, r *rand.Rand, build Build) {
	for _, dim := range []int{1, 3, 10, 101} {
		rows := Uniform(r, 420, dim)
		for _, row := range rows {
			copy(row[:dim-1], rows[0]) // only the last coordinate varies
		}
		build.of(t, vector.Space{Dim: dim}, rows[:400]).expect(0.95, 10, rows[400:]...)
	}
}

// wholeNumbers returns n vectors of values from low to low+255, which bfloat16 holds exactly.
func wholeNumbers(r *rand.Rand, n, dim, low int) [][]float32 {
	rows := Uniform(r, n, dim)
	for _, row := range rows {
		for j, v := range row {
			row[j] = float32(low + int(v*256))
		}
	}
	return rows
}

func cells(t *testing.T, r *rand.Rand, build Build) {
	for metric := range vector.Hamming {
		for cell := range vector.Bit {
			low := -128
			if cell == vector.Uint8 {
				low = 0
			}
			rows, queries := wholeNumbers(r, 300, 9, low), wholeNumbers(r, 20, 9, low)
			queries[0][0] += 0.25
			t.Run(metric.String()+" "+cell.String(), func(t *testing.T) {
				build.of(t, vector.Space{Dim: 9, Metric: metric, Cell: cell}, rows).expect(0.95, 10, queries...)
			})
		}
	}
}

func bits(t *testing.T, r *rand.Rand, build Build) {
	s := build.of(t, vector.Space{Dim: 40, Metric: vector.Hamming, Cell: vector.Bit}, wholeNumbers(r, 300, 5, 0))
	s.expect(0.95, 10, wholeNumbers(r, 20, 5, 0)...)
}
