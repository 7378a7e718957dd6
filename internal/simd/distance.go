package simd

import (
	"encoding/binary"
	"math"
	"math/bits"
)

// An Op is a way to compare two vectors. Smaller results are nearer.
type Op uint8

// The comparisons.
const (
	SquaredL2 Op = iota
	Cosine       // 1 - cos: within [0, 2], exactly 0 for equal vectors and 1 if either is zero
	NegDot       // the inner product, negated
)

// A Kernel compares two vectors at any alignment. The caller must make sure that
// a has at least as many cells as b, since assembly does not check.
type Kernel func(a, b []byte) float32

// A shape identifies a kernel by its comparison and the cells of its operands.
type shape struct {
	op   Op
	a, b Cell
}

// Distance returns the kernel for operands of cells a and b, where a is F32 or
// the same as b.
func Distance(op Op, a, b Cell) Kernel {
	s := shape{op, a, b}
	if k := distanceKernel(s); k != nil {
		return k
	}
	switch a {
	case I8:
		return func(x, y []byte) float32 { return compareIntegers[int8](op, x, y) }
	case U8:
		return func(x, y []byte) float32 { return compareIntegers[uint8](op, x, y) }
	}
	return s.compareFloats
}

// Hamming returns the kernel that counts differing bits, in up to 32,768 bytes.
func Hamming() Kernel { return hammingKernel() }

// Dot returns the inner product of a and b, which is at least as long.
func Dot(a, b []float32) float32 { return dot(a, b[:len(a)]) }

// L2 returns the squared distance between a and b, which is at least as long.
func L2(a, b []float32) float32 { return l2(a, b[:len(a)]) }

func dotGo(a, b []float32) float32 {
	var s0, s1, s2, s3 float32
	for ; len(a) >= 4 && len(b) >= 4; a, b = a[4:], b[4:] {
		s0 += a[0] * b[0]
		s1 += a[1] * b[1]
		s2 += a[2] * b[2]
		s3 += a[3] * b[3]
	}
	for i, v := range a {
		s0 += v * b[i]
	}
	return s0 + s1 + s2 + s3
}

func l2Go(a, b []float32) float32 {
	var s0, s1, s2, s3 float32
	for ; len(a) >= 4 && len(b) >= 4; a, b = a[4:], b[4:] {
		d0, d1, d2, d3 := a[0]-b[0], a[1]-b[1], a[2]-b[2], a[3]-b[3]
		s0 += d0 * d0
		s1 += d1 * d1
		s2 += d2 * d2
		s3 += d3 * d3
	}
	for i, v := range a {
		s0 += (v - b[i]) * (v - b[i])
	}
	return s0 + s1 + s2 + s3
}

// compareFloats widens both operands a piece at a time, so that one loop serves
// every pair of cells.
func (s shape) compareFloats(a, b []byte) float32 {
	var bufA, bufB [128]float32
	var sum, aa, bb float32
	for len(b) >= s.b.size() {
		n := min(len(b)/s.b.size(), len(bufB))
		x, y := asFloats(bufA[:n], a, s.a), asFloats(bufB[:n], b, s.b)
		a, b = a[n*s.a.size():], b[n*s.b.size():]
		switch s.op {
		case SquaredL2:
			sum += l2Go(x, y)
		case NegDot:
			sum -= dotGo(x, y)
		case Cosine:
			sum, aa, bb = sum+dotGo(x, y), aa+dotGo(x, x), bb+dotGo(y, y)
		}
	}
	if s.op == Cosine {
		return cosine(sum, aa, bb)
	}
	return sum
}

// compareIntegers is exact in 32 bits for up to 32,768 cells.
func compareIntegers[T int8 | uint8](op Op, a, b []byte) float32 {
	var sum, aa, bb int32
	a = a[:len(b)]
	switch op {
	case SquaredL2:
		for i := range b {
			d := int32(T(a[i])) - int32(T(b[i]))
			sum += d * d
		}
	case NegDot:
		for i := range b {
			sum -= int32(T(a[i])) * int32(T(b[i]))
		}
	case Cosine:
		for i := range b {
			x, y := int32(T(a[i])), int32(T(b[i]))
			sum, aa, bb = sum+x*y, aa+x*x, bb+y*y
		}
		return cosine(float32(sum), float32(aa), float32(bb))
	}
	return float32(sum)
}

// cosine works in float64, where aa*bb is exact, so that equal vectors give 0.
func cosine(ab, aa, bb float32) float32 {
	const tiny = 1e-100
	cos := float64(ab) / math.Sqrt(max(float64(aa)*float64(bb), tiny))
	return float32(min(max(1-cos, 0), 2))
}

func hammingGo(a, b []byte) float32 {
	n := 0
	for ; len(b) >= 8; a, b = a[8:], b[8:] {
		n += bits.OnesCount64(binary.LittleEndian.Uint64(a) ^ binary.LittleEndian.Uint64(b))
	}
	for i, v := range b {
		n += bits.OnesCount8(a[i] ^ v)
	}
	return float32(n)
}
