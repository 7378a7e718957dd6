package simd

import (
	"bytes"
	"math"
	"math/bits"
	"math/rand/v2"
	"testing"
)

func allShapes() (all []shape) {
	for _, op := range []Op{SquaredL2, Cosine, NegDot} {
		all = append(all, shape{op, F32, F32})
		for _, c := range []Cell{BF16, I8, U8} {
			all = append(all, shape{op, F32, c}, shape{op, c, c})
		}
	}
	return all
}

// exactDistance also returns the scale of the rounding error.
func exactDistance(op Op, a, b []float32) (want, scale float64) {
	ab, aa, bb := exactDot(a, b), exactDot(a, a), exactDot(b, b)
	switch {
	case op == SquaredL2:
		return aa + bb - 2*ab, aa + bb
	case op == NegDot:
		return -ab, math.Sqrt(aa * bb)
	case aa*bb == 0:
		return 1, 0
	}
	return 1 - ab/math.Sqrt(aa*bb), 1
}

func TestDistances(t *testing.T) {
	eachLevel(t, func(t *testing.T, r *rand.Rand) {
		for _, s := range allShapes() {
			kernel := Distance(s.op, s.a, s.b)
			for _, n := range lengths() {
				a, x := randomCells(r, s.a, n)
				b, y := randomCells(r, s.b, n)
				want, scale := exactDistance(s.op, x, y)
				if s.a.size() == 1 && s.op != Cosine {
					want, scale = float64(float32(want)), 0
				}
				if got := kernel(a, b); !near(got, want, scale) {
					t.Fatalf("%+v, length %d: got %v, want %v", s, n, got, want)
				}
				if s.a == F32 {
					a = Bytes(y)
				} else {
					a = b
				}
				if got := kernel(a, b); s.op != NegDot && exactDot(y, y) > 0 && got != 0 {
					t.Fatalf("%+v, length %d: a vector is %v from itself", s, n, got)
				}
			}
		}
	})
}

func TestIntegerSumsDoNotOverflow(t *testing.T) {
	const n = 32768
	fill := func(b byte) []byte { return bytes.Repeat([]byte{b}, n) }
	eachLevel(t, func(t *testing.T, _ *rand.Rand) {
		for _, c := range []struct {
			op   Op
			cell Cell
			a, b byte
			want float32
		}{
			{SquaredL2, U8, 0, 255, 255 * 255 * n},
			{SquaredL2, I8, 0x80, 0x7f, 255 * 255 * n},
			{NegDot, U8, 255, 255, -255 * 255 * n},
			{NegDot, I8, 0x80, 0x80, -128 * 128 * n},
			{Cosine, I8, 0x80, 0x7f, 2},
		} {
			if got := Distance(c.op, c.cell, c.cell)(fill(c.a), fill(c.b)); got != c.want {
				t.Errorf("%+v: got %v", c, got)
			}
		}
	})
}

func TestDotAndL2(t *testing.T) {
	eachLevel(t, func(t *testing.T, r *rand.Rand) {
		for _, n := range lengths() {
			a, b := randomFloats(r, n), randomFloats(r, n+1)
			for op, got := range map[Op]float32{NegDot: -Dot(a, b), SquaredL2: L2(a, b)} {
				if want, scale := exactDistance(op, a, b[:n]); !near(got, want, scale) {
					t.Fatalf("op %d, length %d: got %v, want %v", op, n, got, want)
				}
			}
		}
	})
}

func TestHamming(t *testing.T) {
	eachLevel(t, func(t *testing.T, r *rand.Rand) {
		for _, n := range append(lengths(), 4096) {
			a, _ := randomCells(r, U8, n+1)
			b, _ := randomCells(r, U8, n)
			want := 0
			for i := range b {
				want += bits.OnesCount8(a[i] ^ b[i])
			}
			if got := Hamming()(a, b); got != float32(want) {
				t.Fatalf("length %d: got %v, want %d", n, got, want)
			}
		}
	})
}
