package baseline

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/sextant/sextant/internal/dataset"
	"github.com/sextant/sextant/internal/simd"
	"github.com/sextant/sextant/vector"
)

// An encoder turns a point into a bit for each of some hyperplanes through the
// mean of the data. Through the origin, all-positive vectors would share one code.
type encoder struct {
	embedding
	mean   []float32
	planes []float32 // their normals; none means the axes
	panel  simd.Panel
}

func trainEncoder(ctx context.Context, set *dataset.Set, randomPlanes int) (*encoder, error) {
	e, err := newEmbedding(ctx, set)
	if err != nil {
		return nil, err
	}
	sums := make([]float64, e.dim())
	err = e.scan(ctx, set, func(points []float32) {
		for point := range slices.Chunk(points, len(sums)) {
			for i, x := range point {
				sums[i] += float64(x)
			}
		}
	})
	mean := make([]float32, len(sums))
	for i, sum := range sums {
		mean[i] = float32(sum / float64(set.Len))
	}
	return newEncoder(e, mean, randomNormals(randomPlanes, e.dim())), err
}

func newEncoder(e embedding, mean, planes []float32) *encoder {
	c := &encoder{embedding: e, mean: mean, planes: planes}
	if len(planes) > 0 {
		c.panel.Pack(planes, e.dim())
	}
	return c
}

// randomNormals draws unit vectors, orthogonal within each run of dim, which
// estimate angles better than independent ones do.
func randomNormals(n, dim int) []float32 {
	random := rand.New(rand.NewPCG(1, 2))
	normals := make([]float32, n*dim)
	for i := range n {
		v := normals[i*dim:][:dim]
		for j := range v {
			v[j] = float32(random.NormFloat64())
		}
		for earlier := range slices.Chunk(normals[i/dim*dim*dim:i*dim], dim) {
			simd.AddScaled(v, earlier, -simd.Dot(v, earlier))
		}
		scale(v, 1/math.Sqrt(float64(simd.Dot(v, v))))
	}
	return normals
}

// sides returns the number of hyperplanes.
func (c *encoder) sides() int {
	if len(c.planes) > 0 {
		return len(c.planes) / c.dim()
	}
	return c.dim()
}

func (c *encoder) codeSpace() vector.Space {
	return vector.Space{Dim: min((c.sides()+7)&^7, vector.MaxDim), Metric: vector.Hamming, Cell: vector.Bit}
}

// encode appends the codes of points, which it overwrites. scratch is reused between calls.
func (c *encoder) encode(codes []byte, points []float32, scratch *[]float32) []byte {
	for point := range slices.Chunk(points, c.dim()) {
		simd.AddScaled(point, c.mean, -1)
	}
	if len(c.planes) > 0 {
		n := len(points) / c.dim() * c.sides()
		*scratch = slices.Grow((*scratch)[:0], n)[:n]
		c.panel.Dots(*scratch, points)
		points = *scratch
	}
	for heights := range slices.Chunk(points, c.sides()) {
		for eight := range slices.Chunk(heights[:min(len(heights), vector.MaxDim)], 8) {
			var packed uint32
			for _, height := range eight {
				packed = packed<<1 | math.Float32bits(height)>>31
			}
			codes = append(codes, byte(packed))
		}
	}
	return codes
}
