package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

func (s isa) widenings() {
	for _, c := range []cell{bf16, i8, u8} {
		function("widen"+c.name+s.name, "func(dst []float32, src []byte)")
		dst, src := base("dst"), base("src")
		s.sweep(length("dst"), s.lanes, 4, func(spans []span) {
			for _, p := range spans {
				p.store(p.floats(src, c), dst)
			}
		})
		ret()
	}
}

func (s isa) addScaled() {
	function("addScaled"+s.name, "func(dst, x []float32, by float32)")
	dst, x, by := base("dst"), base("x"), s.broadcast(address(Param("by")))
	s.sweep(length("dst"), s.lanes, 4, func(spans []span) {
		for _, p := range spans {
			sum := p.floats(dst, f32)
			VFMADD231PS(p.floats(x, f32), by, sum)
			p.store(sum, dst)
		}
	})
	ret()
}

// rowsAhead is how far down a strip AVX2 prefetches, since the processor does not.
const rowsAhead = 10

// mulBF16 keeps a strip of the output in half of the registers while it walks down
// the matrix.
func (s isa) mulBF16() {
	function("mulBF16"+s.name, "func(out []float32, m []uint16, x []float32)")
	out, columns, m, x, rows := base("out"), length("out"), base("m"), base("x"), length("x")
	s.sweep(columns, s.lanes, s.lanes, func(spans []span) {
		paired := s == avx2 && len(spans) > 1
		sums, row, k := times(len(spans), s.zero), copyInt(m), newInt(0)
		while(k, rows, func() {
			by := s.broadcast(Mem{Base: x, Index: k, Scale: 4})
			ahead := GP64()
			if paired {
				IMUL3Q(U8(2*rowsAhead), columns, ahead)
				ADDQ(row, ahead)
			}
			for i, p := range spans {
				switch {
				case !paired:
					VFMADD231PS(p.floats(row, bf16), by, sums[i])
				case i%2 == 0:
					addPair(sums[i:], p.at(row, bf16), by)
					if i%4 == 0 {
						PREFETCHT0(p.at(ahead, bf16))
					}
				}
			}
			LEAQ(Mem{Base: row, Index: columns, Scale: 2}, row)
			INCQ(k)
		})
		for i, p := range spans {
			sum := sums[i]
			if paired {
				sum = YMM()
				VPERM2F128([]U8{0x20, 0x31}[i%2], sums[i|1], sums[i&^1], sum)
			}
			p.store(sum, out)
		}
	})
	ret()
}

// addPair widens two spans of bfloat16 from one load, in half the instructions, and
// leaves the sums' inner halves swapped.
func addPair(sums []vec, cells Mem, by vec) {
	both, zero := avx2.copy(cells), avx2.zero()
	for i, unpack := range []func(...Op){VPUNPCKLWD, VPUNPCKHWD} {
		v := YMM()
		unpack(both, zero, v)
		VFMADD231PS(v, by, sums[i])
	}
}

func prefetch() {
	function("prefetch", "func(b []byte)")
	prefetchLines(base("b"), length("b"))
	RET()
}

// prefetchLines prefetches size bytes from start. Its loop does not depend on
// the alignment, so that for one size it is always predicted.
func prefetchLines(start, size reg.Register) {
	const line = 64
	offset := newInt(0)
	while(offset, size, func() {
		PREFETCHT0(Mem{Base: start, Index: offset, Scale: 1})
		ADDQ(U8(line), offset)
	})
	PREFETCHT0(Mem{Base: start, Index: size, Scale: 1, Disp: -1})
}
