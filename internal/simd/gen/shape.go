package main

import "strings"

// A cell is a coordinate type, named as in package simd.
type cell struct {
	name string
	size int
}

var (
	f32  = cell{"F32", 4}
	bf16 = cell{"BF16", 2}
	i8   = cell{"I8", 1}
	u8   = cell{"U8", 1}
)

// The comparisons, named as in package simd.
const (
	squaredL2 = "SquaredL2"
	cosine    = "Cosine"
	negDot    = "NegDot"
)

// A shape identifies a distance kernel.
type shape struct {
	op   string
	a, b cell
}

// shapes lists each comparison of a cell with itself and with float32.
func shapes() (all []shape) {
	for _, op := range []string{squaredL2, cosine, negDot} {
		all = append(all, shape{op, f32, f32})
		for _, c := range []cell{bf16, i8, u8} {
			all = append(all, shape{op, f32, c}, shape{op, c, c})
		}
	}
	return all
}

func (s shape) function(set string) string {
	return strings.ToLower(s.op[:1]) + s.op[1:] + s.a.name + s.b.name + set
}

// integer reports whether the kernel computes in integers.
func (s shape) integer() bool { return s.a.size == 1 }

// sums is how many sums the kernel keeps: cosine needs a·b, a·a and b·b.
func (s shape) sums() int {
	if s.op == cosine {
		return 3
	}
	return 1
}
