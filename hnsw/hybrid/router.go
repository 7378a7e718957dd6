package hybrid

import (
	"context"
	"errors"
	"math"
	"slices"

	"github.com/sextant/sextant/internal/parallel"
	"github.com/sextant/sextant/internal/quant"
	"github.com/sextant/sextant/internal/simd"
	"github.com/sextant/sextant/vector"
)

const (
	pcaSampleRows = 16_384
	batchRows     = 256 // handed to a worker at a time
)

// router maps vectors into the space where centroids are compared. Most often
// that is their own. The inner product is no distance, so under Dot vectors gain
// a coordinate that makes them equally long, and the nearest under L2 is then
// the one with the largest product.
type router struct {
	Space       vector.Space
	Radius      float32   // under Dot, the length of the longest vector at the build
	QueryLength float32   // under Dot, what queries are scaled to
	Mean, Axes  []float32 // the PCA, if any
}

// routeBuffers is the scratch space of a router.
type routeBuffers struct{ decoded, embedded, reduced []float32 }

func (r *router) reduces() bool { return len(r.Axes) > 0 }

// exact reports whether distances to centroids are the user's distances.
func (r *router) exact() bool { return !r.reduces() && r.Space.Metric != vector.Dot }

func (r *router) embeddedDim() int {
	if r.Space.Metric == vector.Dot {
		return r.Space.Dim + 1
	}
	return r.Space.Dim
}

// target returns the space of the centroids.
func (r *router) target() vector.Space {
	switch {
	case r.reduces():
		return vector.Space{Dim: len(r.Axes) / r.embeddedDim(), Cell: vector.BFloat16}
	case r.exact():
		return r.Space
	default:
		return vector.Space{Dim: r.embeddedDim()}
	}
}

func (r *router) check() error {
	if err := r.Space.Validate(); err != nil {
		return err
	}
	if r.reduces() && (len(r.Mean) != r.embeddedDim() || len(r.Axes)%len(r.Mean) != 0) {
		return errors.New("the principal components do not fit the dimension")
	}
	return r.target().Validate()
}

func length(v []float32) float32 { return float32(math.Sqrt(float64(simd.Dot(v, v)))) }

// embed appends coordinates under which L2 orders vectors as the metric does.
func (r *router) embed(dst, v []float32, isQuery bool) []float32 {
	switch metric := r.Space.Metric; {
	case metric == vector.Cosine:
		return appendWithLength(dst, v, 1)
	case metric == vector.Dot && isQuery:
		return append(appendWithLength(dst, v, r.QueryLength), 0)
	case metric == vector.Dot:
		rest := max(0, r.Radius*r.Radius-simd.Dot(v, v))
		return append(append(dst, v...), float32(math.Sqrt(float64(rest))))
	case metric == vector.Hamming && len(v) != r.Space.Dim:
		for i := range r.Space.Dim {
			dst = append(dst, float32(int(v[i/8])>>(7-i%8)&1))
		}
		return dst
	}
	return append(dst, v...)
}

func appendWithLength(dst, v []float32, want float32) []float32 {
	scale := 0.0
	if has := length(v); has > 0 {
		scale = float64(want) / float64(has)
	}
	for _, x := range v {
		dst = append(dst, float32(float64(x)*scale))
	}
	return dst
}

// embedRows appends the embeddings of some rows of m.
func (r *router) embedRows(dst []float32, b *routeBuffers, m vector.Matrix, rows []uint32) []float32 {
	for _, row := range rows {
		b.decoded = m.Decode(b.decoded[:0], m.Row(int(row)))
		dst = r.embed(dst, b.decoded, false)
	}
	return dst
}

// route returns a valid vector of the user's in the target space.
func (r *router) route(b *routeBuffers, v []float32, isQuery bool) []float32 {
	if r.exact() {
		return v
	}
	b.embedded = r.embed(b.embedded[:0], v, isQuery)
	if !r.reduces() {
		return b.embedded
	}
	simd.AddScaled(b.embedded, r.Mean, -1)
	b.reduced = b.reduced[:0]
	for axis := range slices.Chunk(r.Axes, len(r.Mean)) {
		b.reduced = append(b.reduced, simd.Dot(axis, b.embedded))
	}
	return b.reduced
}

// routeStored appends the stored form, in the target space, of a stored vector.
func (r *router) routeStored(dst []byte, b *routeBuffers, stored []byte) ([]byte, error) {
	b.decoded = r.Space.Decode(b.decoded[:0], stored)
	return r.target().Encode(dst, r.route(b, b.decoded, false))
}

// admit prepares for a new vector. One longer than Radius cannot be brought to
// the common length, but L2 from a far enough query orders by product anyway.
func (r *router) admit(v []float32) {
	const farEnough, longest = 16, 1e17
	if r.Space.Metric == vector.Dot && length(v) > r.Radius {
		r.QueryLength = max(r.QueryLength, min(farEnough*length(v), longest))
	}
}

// trainRouter returns a router for m, and m in its target space.
func trainRouter(ctx context.Context, m vector.Matrix, reducedDim, threads int) (router, vector.Matrix, error) {
	r := router{Space: m.Space}
	var b routeBuffers
	for i := 0; m.Metric == vector.Dot && i < m.Len(); i++ {
		b.decoded = m.Decode(b.decoded[:0], m.Row(i))
		r.Radius = max(r.Radius, length(b.decoded))
		r.QueryLength = r.Radius
	}
	if reducedDim > 0 {
		sample := make([]uint32, min(m.Len(), pcaSampleRows))
		for i := range sample {
			sample[i] = uint32(int64(i) * int64(m.Len()) / int64(len(sample)))
		}
		dim := r.embeddedDim()
		components, err := quant.PCA(r.embedRows(nil, &b, m, sample), dim)
		if err != nil {
			return r, m, err
		}
		r.Mean, r.Axes = components.Mean, slices.Clone(components.Axes[:min(reducedDim, dim)*dim])
	}
	if err := r.check(); err != nil || r.exact() {
		return r, m, err
	}
	routed := vector.Matrix{Space: r.target(), Data: make([]byte, m.Len()*r.target().Size())}
	return r, routed, parallel.Ranges(ctx, threads, m.Len(), batchRows, func(_, from, to int) error {
		var b routeBuffers
		for i := from; i < to; i++ {
			if _, err := r.routeStored(routed.Row(i)[:0], &b, m.Row(i)); err != nil {
				return rowError(i, err)
			}
		}
		return nil
	})
}
