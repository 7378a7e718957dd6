package baseline

import (
	"context"
	"math"

	"github.com/sextant/sextant/internal/dataset"
	"github.com/sextant/sextant/vector"
)

// An embedding maps vectors to points whose Euclidean order is the metric's,
// so that hyperplanes can sort them under any metric. Under dot, one more
// coordinate lifts each vector onto a sphere, and a query is scaled to it.
type embedding struct {
	space  vector.Space
	radius float32 // of the sphere: the greatest length of a vector
}

func newEmbedding(ctx context.Context, set *dataset.Set) (embedding, error) {
	e := embedding{space: set.Space}
	if e.space.Metric != vector.Dot {
		return e, nil
	}
	var point []float32
	for item, err := range set.Items(ctx) {
		if err != nil {
			return e, err
		}
		var squared float64
		point, squared = dataset.AppendPoint(point[:0], vector.Dot, item.Vector)
		e.radius = max(e.radius, float32(math.Sqrt(squared)))
	}
	return e, nil
}

func (e embedding) dim() int {
	if e.space.Metric == vector.Dot {
		return e.space.Dim + 1
	}
	return e.space.Dim
}

// scan streams the points of a set in blocks.
func (e embedding) scan(ctx context.Context, set *dataset.Set, visit func(points []float32)) error {
	var decoded, points []float32
	return set.Scan(ctx, func(_ int, block vector.Matrix) error {
		points = points[:0]
		for i := range block.Len() {
			var squared float64
			decoded = e.space.Decode(decoded[:0], block.Row(i))
			points, squared = dataset.AppendPoint(points, e.space.Metric, decoded)
			if e.space.Metric == vector.Dot {
				points = append(points, float32(math.Sqrt(max(0, float64(e.radius)*float64(e.radius)-squared))))
			}
		}
		visit(points)
		return nil
	})
}

// query overwrites dst with the point of a query.
func (e embedding) query(dst, v []float32) []float32 {
	dst, squared := dataset.AppendPoint(dst[:0], e.space.Metric, v)
	if e.space.Metric != vector.Dot {
		return dst
	}
	if squared > 0 {
		scale(dst, float64(e.radius)/math.Sqrt(squared))
	}
	return append(dst, 0)
}

func scale(v []float32, by float64) {
	for i, x := range v {
		v[i] = float32(float64(x) * by)
	}
}
