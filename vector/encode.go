package vector

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/sextant/sextant/internal/simd"
)

// These bounds on a vector's length keep every sum of products within float32.
const (
	maxLength       = 1e18
	minCosineLength = 1e-16
)

// Encode appends the stored form of v to dst: little-endian cells, never normalised.
// On error it returns dst at its old length.
//
// It refuses a wrong number of values, NaN, infinity, a length above 1e18, a value
// that an integer cell cannot hold, and under Cosine a length below 1e-16.
//
// Under Bit, v is either Dim values of 0 or 1, or Dim/8 packed bytes from -128 to 255.
func (s Space) Encode(dst []byte, v []float32) ([]byte, error) {
	if err := s.check(v); err != nil {
		return dst, err
	}
	out, bad := s.appendCells(dst, v)
	if bad >= 0 {
		low, high := s.integerRange(v)
		return dst, invalid("coordinate %d is %v, but %s cells take whole numbers from %d to %d", bad, v[bad], s.Cell, low, high)
	}
	if s.Cell == BFloat16 && nearLimit(simd.Dot(v, v)) { // rounding may cross it
		if err := s.check(s.Decode(nil, out[len(dst):])); err != nil {
			return dst, err
		}
	}
	return out, nil
}

func nearLimit(squared float32) bool {
	return squared > maxLength*maxLength/2 || squared < 2*minCosineLength*minCosineLength
}

// Decode appends the values of a stored vector to dst. Under Bit they are its Dim/8
// bytes, from 0 to 255.
func (s Space) Decode(dst []float32, stored []byte) []float32 {
	start, n := len(dst), min(s.Dim, s.Size())
	dst = slices.Grow(dst, n)[:start+n]
	simd.Widen(dst[start:], stored, kernelCells[s.Cell])
	return dst
}

// check applies the rules that items and queries share.
func (s Space) check(v []float32) error {
	if err := s.Validate(); err != nil {
		return err
	}
	if s.Cell == Bit && len(v) != s.Dim && len(v) != s.Dim/8 {
		return invalid("vector has %d values, want %d bits or %d packed bytes", len(v), s.Dim, s.Dim/8)
	}
	if s.Cell != Bit && len(v) != s.Dim {
		return invalid("vector has dimension %d, want %d", len(v), s.Dim)
	}
	squared := simd.Dot(v, v)
	if !(squared <= maxLength*maxLength) {
		if i := slices.IndexFunc(v, notFinite); i >= 0 {
			return invalid("coordinate %d is %v, not a finite number", i, v[i])
		}
		return invalid("vector is longer than %g, so its distances would overflow", maxLength)
	}
	if s.Metric == Cosine && squared < minCosineLength*minCosineLength {
		return invalid("vector is zero (or shorter than %g), so it has no direction for cosine to compare", minCosineLength)
	}
	return nil
}

func notFinite(v float32) bool { return !(math.Abs(float64(v)) <= math.MaxFloat32) }

// appendCells also returns the first coordinate that does not fit the cell, or -1.
func (s Space) appendCells(dst []byte, v []float32) (_ []byte, bad int) {
	start := len(dst)
	dst = slices.Grow(dst, s.Size())[:start+s.Size()]
	cells := dst[start:]
	switch s.Cell {
	case Float32:
		for i, x := range v {
			binary.LittleEndian.PutUint32(cells[4*i:], math.Float32bits(x))
		}
	case BFloat16:
		for i, x := range v {
			binary.LittleEndian.PutUint16(cells[2*i:], simd.ToBF16(x))
		}
	default:
		return dst, s.putIntegers(cells, v)
	}
	return dst, -1
}

func (s Space) putIntegers(cells []byte, v []float32) (bad int) {
	low, high := s.integerRange(v)
	pack := len(v) > len(cells)
	for i, x := range v {
		n := int32(x)
		if float32(n) != x || n < low || n > high {
			return i
		}
		if pack {
			cells[i/8] = cells[i/8]<<1 | byte(n)
		} else {
			cells[i] = byte(n)
		}
	}
	return -1
}

func (s Space) integerRange(v []float32) (low, high int32) {
	switch {
	case s.Cell == Int8:
		return math.MinInt8, math.MaxInt8
	case s.Cell == Uint8:
		return 0, math.MaxUint8
	case len(v) == s.Dim:
		return 0, 1
	}
	return math.MinInt8, math.MaxUint8
}
