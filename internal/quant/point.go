package quant

import (
	"math"

	"github.com/sextant/sextant/internal/simd"
	"github.com/sextant/sextant/vector"
)

// Point writes a stored vector to dst[:s.Dim] as a point in Euclidean space:
// of unit length under Cosine, and of zeros and ones under Hamming. Squared
// distances between points then order as those metrics do.
func Point(s vector.Space, dst []float32, stored []byte) {
	dst = dst[:s.Dim]
	if s.Cell == vector.Bit {
		for i := range dst {
			dst[i] = float32(stored[i/8] >> (7 - i%8) & 1)
		}
		return
	}
	s.Decode(dst[:0], stored)
	if s.Metric == vector.Cosine {
		normalise(dst)
	}
}

// QueryPoint is Point for a query that vector.Query has accepted.
func QueryPoint(s vector.Space, dst, query []float32) {
	dst = dst[:s.Dim]
	if len(query) < s.Dim { // packed bits
		for i := range dst {
			dst[i] = float32(int(query[i/8]) >> (7 - i%8) & 1)
		}
		return
	}
	copy(dst, query)
	if s.Metric == vector.Cosine {
		normalise(dst)
	}
}

func normalise(x []float32) {
	if length := sqrt(simd.Dot(x, x)); length > 0 {
		scale(x, 1/length)
	}
}

func sqrt(x float32) float32 { return float32(math.Sqrt(float64(x))) }
