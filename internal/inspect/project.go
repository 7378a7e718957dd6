package inspect

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/sextant/sextant/internal/quant"
	"github.com/sextant/sextant/internal/simd"
	"github.com/sextant/sextant/layout"
)

// A map shows so many nodes, or as many as have so many coordinates.
const maxDots, maxDotValues = 3000, 4 << 20

// A dot is a node as a point in Euclidean space.
type dot struct {
	node  uint32
	hops  int
	point []float32
}

// A sampler keeps one node of each run of stride.
type sampler struct {
	*graph
	stride uint32
	dots   []dot
}

func newSampler(g *graph) sampler {
	stride := (g.Nodes-1)/int64(g.mostDots()) + 1
	return sampler{g, uint32(stride), make([]dot, (g.Nodes-1)/stride+1)}
}

func (g *graph) mostDots() int { return min(maxDots, maxDotValues/g.Dim) }

func (g *graph) point(stored []byte) []float32 {
	point := make([]float32, g.Dim)
	quant.Point(g.Space, point, stored)
	return point
}

func (s *sampler) take(block *layout.Block, hops int) {
	for i := range block.Len {
		if node := block.First + uint32(i); node%s.stride == 0 {
			s.dots[node/s.stride] = dot{node, hops, s.point(block.Vector(i))}
		}
	}
}

// A plane is the two leading principal components of some points.
type plane struct {
	mean     []float32
	axes     [2][]float32
	variance float64 // the share that it shows
}

// fitPlane uses power iteration, which needs no matrix of dim × dim.
func fitPlane(points [][]float32) plane {
	const rounds = 24
	dim := len(points[0])
	p := plane{mean: make([]float32, dim)}
	for _, point := range points {
		simd.AddScaled(p.mean, point, 1/float32(len(points)))
	}
	centred, total := make([][]float32, len(points)), 0.0
	for i, point := range points {
		centred[i] = p.centre(point)
		total += float64(simd.Dot(centred[i], centred[i]))
	}
	random := rand.New(rand.NewPCG(1, 2))
	for a := range p.axes {
		axis := make([]float32, dim)
		for i := range axis {
			axis[i] = float32(random.NormFloat64())
		}
		for range rounds {
			axis = turn(axis, centred, total)
		}
		for _, c := range centred {
			along := simd.Dot(c, axis)
			p.variance += ratio(float64(along)*float64(along), total)
			simd.AddScaled(c, axis, -along) // so that the next axis is another
		}
		p.axes[a] = axis
	}
	return p
}

// turn multiplies an axis by the covariance of points whose squares sum to
// total. The result has length 1, or 0 if they do not vary.
func turn(axis []float32, centred [][]float32, total float64) []float32 {
	next := make([]float32, len(axis))
	for _, c := range centred {
		simd.AddScaled(next, c, float32(ratio(float64(simd.Dot(c, axis)), total)))
	}
	clear(axis)
	if length := math.Sqrt(float64(simd.Dot(next, next))); length > 1e-6 {
		simd.AddScaled(axis, next, float32(1/length))
	}
	return axis
}

func (p *plane) centre(point []float32) []float32 {
	centred := slices.Clone(point)
	simd.AddScaled(centred, p.mean, -1)
	return centred
}

// An xy is a position on a map.
type xy struct{ X, Y float64 }

func (p *plane) project(point []float32) xy {
	centred := p.centre(point)
	return xy{float64(simd.Dot(centred, p.axes[0])), float64(simd.Dot(centred, p.axes[1]))}
}
