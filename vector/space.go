package vector

import (
	"math"

	"github.com/sextant/sextant/internal/simd"
)

// MaxDim is the largest dimension.
const MaxDim = 32768

// A Space says what vectors look like and how they are compared. Hamming and Bit go
// only with each other; Dim then counts bits and is a multiple of 8.
//
// Methods that return no error need a Space that passes Validate.
type Space struct {
	Dim    int
	Metric Metric
	Cell   Cell
}

// Validate reports whether the fields are in range and agree.
func (s Space) Validate() error {
	switch {
	case s.Metric > Hamming:
		return metricNames.check(uint8(s.Metric))
	case s.Cell > Bit:
		return cellNames.check(uint8(s.Cell))
	case s.Dim < 1 || s.Dim > MaxDim:
		return invalid("dimension %d is outside 1 to %d", s.Dim, MaxDim)
	case (s.Metric == Hamming) != (s.Cell == Bit):
		return invalid("metric %s cannot use %s cells: hamming and bit go only with each other", s.Metric, s.Cell)
	case s.Cell == Bit && s.Dim%8 != 0:
		return invalid("dimension %d of bit cells is not a multiple of 8", s.Dim)
	}
	return nil
}

// Size returns the bytes of one stored vector.
func (s Space) Size() int {
	switch s.Cell {
	case Float32:
		return 4 * s.Dim
	case BFloat16:
		return 2 * s.Dim
	case Bit:
		return s.Dim / 8
	}
	return s.Dim
}

// Scorer returns a function that scores two stored vectors: the squared distance
// under L2, and the distance under the other metrics. Equal vectors score exactly 0
// under all but Dot. It reads the first Size bytes of each, at any alignment, and is
// safe for concurrent use.
func (s Space) Scorer() func(a, b []byte) float32 {
	kernel, size := s.kernel(s.Cell), s.Size()
	return func(a, b []byte) float32 { return kernel(a[:size], b[:size]) }
}

// Distance converts a score to the metric's distance.
func (s Space) Distance(score float32) float32 {
	if s.Metric == L2 {
		return float32(math.Copysign(math.Sqrt(math.Abs(float64(score))), float64(score)))
	}
	return score
}

// Score is the inverse of Distance, for use as a bound: it returns the largest score
// whose Distance is at most distance.
func (s Space) Score(distance float32) float32 {
	if s.Metric != L2 {
		return distance
	}
	inf := float32(math.Inf(1))
	score := distance * max(distance, -distance)
	for s.Distance(score) > distance {
		score = math.Nextafter32(score, -inf)
	}
	for score < inf && s.Distance(math.Nextafter32(score, inf)) <= distance {
		score = math.Nextafter32(score, inf)
	}
	return score
}

var (
	kernelOps   = [...]simd.Op{L2: simd.SquaredL2, Cosine: simd.Cosine, Dot: simd.NegDot}
	kernelCells = [...]simd.Cell{Float32: simd.F32, BFloat16: simd.BF16, Int8: simd.I8, Uint8: simd.U8, Bit: simd.U8}
)

// kernel compares a vector of the left cells with a stored one.
func (s Space) kernel(left Cell) simd.Kernel {
	if s.Metric == Hamming {
		return simd.Hamming()
	}
	return simd.Distance(kernelOps[s.Metric], kernelCells[left], kernelCells[s.Cell])
}

// A Matrix is stored vectors laid end to end.
type Matrix struct {
	Space
	Data []byte
}

// Len returns the number of vectors.
func (m Matrix) Len() int {
	if len(m.Data) == 0 {
		return 0
	}
	return len(m.Data) / m.Size()
}

// Row returns vector i, which shares the matrix's memory.
func (m Matrix) Row(i int) []byte {
	size := m.Size()
	return m.Data[i*size : (i+1)*size : (i+1)*size]
}
