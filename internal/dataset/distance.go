package dataset

import (
	"math"
	"math/bits"

	"github.com/sextant/sextant/vector"
)

// score is the referee's distance between decoded vectors: squared L2, 1-cos,
// -dot or bits. It works in float64 and shares no kernel with the indexes.
func score(metric vector.Metric, a, b []float32) float64 {
	switch metric {
	case vector.Cosine:
		return max(0, 1-dot(a, b)/math.Sqrt(dot(a, a)*dot(b, b)))
	case vector.Dot:
		return -dot(a, b)
	case vector.Hamming:
		differ := 0
		for i := range a {
			differ += bits.OnesCount8(uint8(int(a[i])) ^ uint8(int(b[i])))
		}
		return float64(differ)
	default:
		var sum float64
		for i := range a {
			d := float64(a[i]) - float64(b[i])
			sum += d * d
		}
		return sum
	}
}

func dot(a, b []float32) float64 {
	var sum float64
	for i := range a {
		sum += float64(a[i]) * float64(b[i])
	}
	return sum
}

// tied returns the largest score that float32 arithmetic cannot tell from s.
func tied(metric vector.Metric, s float64) float64 {
	const precision = 1.0 / (1 << 22)
	if metric == vector.Cosine {
		return s + precision // 1-cos is rounded at the size of 1, however small it is
	}
	return s + precision*math.Abs(s)
}
