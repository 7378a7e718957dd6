package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// smallest writes the indexes of up to one register of least values, from at least
// four registers of x. It first finds a bound that few values pass, and then inserts
// those into a sorted register. It skips +Inf and NaN, and leaves -1 for what it lacks.
func (s isa) smallest() {
	function("smallest"+s.name, "func(out *[16]int32, k int, x []float32)")
	x, n := base("x"), length("x")
	bound := s.kthLaneMinimum(x, n, intParam("k"))
	values, indexes, floor := s.infinity(), s.broadcastInt(newInt(-1)), s.minusInfinity()

	chunk := 4 * s.lanes
	last, start := copyInt(n), newInt(0)
	SUBQ(U8(chunk), last)
	while(start, n, func() {
		// The last chunk overlaps the one before, so shift out what was seen.
		from, seen := copyInt(start), copyInt(start)
		CMPQ(from, last)
		CMOVQGT(last, from)
		SUBQ(from, seen)
		passed := s.atMostBits(Mem{Base: x, Index: from, Scale: 4}, bound)
		SHRXQ(seen, passed, passed)
		eachBit(passed, func(i reg.GPVirtual) {
			ADDQ(start, i)
			s.insert(s.broadcast(Mem{Base: x, Index: i, Scale: 4}), s.broadcastInt(i), values, indexes, floor)
		})
		ADDQ(U8(chunk), start)
	})
	VMOVUPS(indexes, Mem{Base: Load(Param("out"), GP64())})
	ret()
}

// kthLaneMinimum deals x out to two registers of lanes, and returns the k-th least of
// their minima. At least k values of x are no greater.
func (s isa) kthLaneMinimum(x, n, k reg.GPVirtual) vec {
	minima, i, end := times(2, s.infinity), newInt(0), copyInt(n)
	ANDQ(I32(-2*s.lanes), end)
	while(i, end, func() {
		for j, m := range minima {
			VMINPS(m, s.copy(Mem{Base: x, Index: i, Scale: 4, Disp: j * s.bytes()}), m)
		}
		ADDQ(U8(2*s.lanes), i)
	})
	spilled := AllocLocal(2 * s.bytes())
	for j, m := range minima {
		VMOVUPS(m, spilled.Offset(j*s.bytes()))
	}
	ranks, minusOne := times(2, s.zero), s.broadcastInt(newInt(-1))
	for lane := range 2 * s.lanes {
		other := s.broadcast(spilled.Offset(4 * lane))
		for j, rank := range ranks {
			if below := s.compare(other, less, minima[j]); s == avx512 {
				VPSUBD(minusOne, rank, below, rank)
			} else {
				VPSUBD(below, rank, rank)
			}
		}
	}
	limit, chosen := s.broadcastInt(k), times(2, s.minusInfinity)
	VCVTDQ2PS(limit, limit)
	for j, rank := range ranks {
		VCVTDQ2PS(rank, rank)
		s.blend(s.compare(rank, less, limit), minima[j], chosen[j])
	}
	return s.broadcast(s.reduce(VMAXPS, foldPairs(VMAXPS, chosen)))
}

// atMostBits returns a bit for each of four registers of values that is at most bound.
func (s isa) atMostBits(values Mem, bound vec) reg.GPVirtual {
	all := newInt(0)
	for j := range 4 {
		bits := s.bits(s.compare(s.copy(values.Offset(j*s.bytes())), atMost, bound))
		SHLQ(U8(j*s.lanes), bits)
		ORQ(bits, all)
	}
	return all
}

// eachBit runs body with the position of each set bit, and clears them.
func eachBit(bits reg.Register, body func(position reg.GPVirtual)) {
	loop, done, position := newLabel("bit"), newLabel("done"), GP64()
	TESTQ(bits, bits)
	JZ(done)
	mark(loop)
	TZCNTQ(bits, position)
	body(position)
	BLSRQ(bits, bits)
	JNZ(loop)
	mark(done)
}

// insert puts a value and its index into the sorted registers, after any equal value.
func (s isa) insert(value, index, values, indexes, floor vec) {
	before, indexBefore := s.shiftUp(values, floor), s.shiftUp(indexes, floor)
	s.blend(s.compare(value, less, before), indexBefore, index)
	s.blend(s.compare(value, less, values), index, indexes)
	VMAXPS(value, before, before)
	VMINPS(before, values, values)
}
