package quant

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/sextant/sextant/internal/simd"
	"github.com/sextant/sextant/vector"
)

// flat returns points near a random subspace of rank dimensions, off the origin.
func flat(n, dim, rank int) []float32 {
	r := rand.New(rand.NewPCG(1, uint64(dim)))
	normal := func(count int, deviation, mean float64) []float32 {
		x := make([]float32, count)
		for i := range x {
			x[i] = float32(r.NormFloat64()*deviation + mean)
		}
		return x
	}
	axes, points := normal(rank*dim, 1, 0), normal(n*dim, 0.05, 2)
	for i := range n {
		for j, weight := range normal(rank, 1, 0) {
			simd.AddScaled(row(points, dim, i), row(axes, dim, j), weight)
		}
	}
	return points
}

func train(t *testing.T, training Training, points []float32) (*Codebook, []byte) {
	t.Helper()
	book, err := training.Train(t.Context(), slices.Clone(points))
	if err != nil {
		t.Fatal(err)
	}
	// Go through the file's form, so that every test covers it.
	if book, err = ParseCodebook(book.Bytes(), training.Space, training.Chunks, book.Rotated()); err != nil {
		t.Fatal(err)
	}
	codes := make([]byte, len(points)/training.Space.Dim*book.CodeBytes())
	NewEncoder(book).Encode(codes, slices.Clone(points), new(Scratch))
	return book, codes
}

func TestKMeansFindsEveryValue(t *testing.T) {
	values := []float32{-7, 0, 3, 100}
	got := KMeans(slices.Repeat(values, 50), 1, 4, 10, 1)
	slices.Sort(got)
	if !slices.EqualFunc(got, values, func(a, b float32) bool { return math.Abs(float64(a-b)) < 1e-4 }) {
		t.Errorf("got %v, want %v", got, values)
	}
}

func TestPCAOrdersOrthonormalAxes(t *testing.T) {
	const dim = 10
	c, err := PCA(flat(1000, dim, 3), dim)
	if err != nil {
		t.Fatal(err)
	}
	if c.Variances[2] < 1 || c.Variances[3] > 0.01 {
		t.Errorf("variances %v are not those of three dimensions", c.Variances)
	}
	for i := range dim {
		for j := range dim {
			if dot := simd.Dot(row(c.Axes, dim, i), row(c.Axes, dim, j)); (i == j) != (dot > 0.999) || i != j && dot*dot > 1e-8 {
				t.Fatalf("axes %d and %d have product %v", i, j, dot)
			}
		}
	}
}

func TestEstimatesAreUnbiasedWithTheStatedNoise(t *testing.T) {
	const n, dim = 2500, 37
	for _, metric := range []vector.Metric{vector.L2, vector.Cosine, vector.Dot} {
		space, points := vector.Space{Dim: dim, Metric: metric}, flat(n, dim, 20)
		for i := range n {
			QueryPoint(space, row(points, dim, i), row(points, dim, i))
		}
		book, codes := train(t, Training{Space: space, Chunks: 16}, points)
		var table Table
		var sum, squares float64
		for q := range n - 1 {
			table.Set(book, space, row(points, dim, q))
			estimates := make([]float32, 32) // a batch that the vector kernels take
			table.Estimate(estimates, codes, slices.Repeat([]uint32{uint32(q), uint32(q + 1)}, 16))
			exact := space.Scorer()(simd.Bytes(row(points, dim, q)), simd.Bytes(row(points, dim, q+1)))
			errors := float64((estimates[1] + table.Base - exact) / table.Noise(exact))
			sum, squares = sum+errors, squares+errors*errors
			if own := estimates[0] + table.Base; metric != vector.Dot && max(own, -own) > 6*table.Noise(0) {
				t.Fatalf("%v: point %d is %v from itself", metric, q, own)
			}
		}
		if bias, spread := sum/n, math.Sqrt(squares/n); math.Abs(bias) > 0.25 || spread < 0.7 || spread > 1.2 {
			t.Errorf("%v: bias %.2f and spread %.2f, in units of the stated noise", metric, bias, spread)
		}
	}
}

func TestRotationOnlyWhereItPays(t *testing.T) {
	const dim = 32
	training := Training{Space: vector.Space{Dim: dim}, Chunks: 4, MayRotate: true}
	if book, _ := train(t, training, flat(2500, dim, 8)); !book.Rotated() {
		t.Error("data of low rank was not rotated")
	}
	if book, _ := train(t, training, flat(2500, dim, 0)); book.Rotated() {
		t.Error("round data was rotated")
	}
}

func TestChunksCoverTheLastCoordinate(t *testing.T) {
	for _, dim := range []int{1, 3, 10, 101} {
		points := make([]float32, 100*dim)
		for i := range 100 {
			points[i*dim+dim-1] = float32(i)
		}
		if book, _ := train(t, Training{Space: vector.Space{Dim: dim}, Chunks: min(dim, 7)}, points); book.CodingError() > 0.1 {
			t.Errorf("dimension %d: coding error %v", dim, book.CodingError())
		}
	}
}
