package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

const productSignature = "func(out []float32, stride int, a, tiles []float32, dim int, distances bool)"

// panels generates the kernels of simd.Panel, whose tiles are two registers wide. Each
// comes for one row of the left matrix and for as many as the registers hold; package
// simd knows the same heights.
func (s isa) panels() {
	productRows, nearestRows := 6, 3
	if s == avx512 {
		productRows, nearestRows = 8, 6
	}
	s.product(1)
	s.product(productRows)
	s.nearest(1)
	s.nearest(nearestRows)
}

// A block is some rows of the left matrix on their way along the tiles.
type block struct {
	isa
	a, tile, end    reg.GPVirtual
	stride, stride3 reg.GPVirtual // bytes in one row of a, and in three
}

func (s isa) newBlock() block {
	b := block{s, base("a"), base("tiles"), length("tiles"), intParam("dim"), GP64()}
	LEAQ(Mem{Base: b.tile, Index: b.end, Scale: 4}, b.end)
	SHLQ(U8(2), b.stride)
	LEAQ(Mem{Base: b.stride, Index: b.stride, Scale: 2}, b.stride3)
	return b
}

// line returns the two registers' worth of floats at p.
func (b block) line(p reg.Register) [2]Mem {
	return [2]Mem{{Base: p}, {Base: p, Disp: b.bytes()}}
}

// coordinate addresses the same column in up to eight rows, given the first and fifth.
func (b block) coordinate(starts [2]reg.GPVirtual, row int) Mem {
	start := starts[row/4]
	return [4]Mem{
		{Base: start},
		{Base: start, Index: b.stride, Scale: 1},
		{Base: start, Index: b.stride, Scale: 2},
		{Base: start, Index: b.stride3, Scale: 1},
	}[row%4]
}

// multiply adds the products with the current tile to sums, and moves to the next.
func (b block) multiply(sums [][2]vec) {
	starts, stop := [2]reg.GPVirtual{copyInt(b.a), GP64()}, GP64()
	LEAQ(Mem{Base: b.a, Index: b.stride, Scale: 4}, starts[1])
	LEAQ(Mem{Base: b.a, Index: b.stride, Scale: 1}, stop)
	ADDQ(U32(2*b.bytes()), b.tile) // past the biases
	while(starts[0], stop, func() {
		line := b.line(b.tile)
		left, right := b.copy(line[0]), b.copy(line[1])
		for row, sum := range sums {
			x := b.broadcast(b.coordinate(starts, row))
			VFMADD231PS(x, left, sum[0])
			VFMADD231PS(x, right, sum[1])
		}
		ADDQ(U32(2*b.bytes()), b.tile)
		ADDQ(U8(4), starts[0])
		ADDQ(U8(4), starts[1])
	})
}

func (s isa) product(rows int) {
	function(fmt.Sprint("product", rows, s.name), productSignature)
	b, out, stride := s.newBlock(), base("out"), intParam("stride")
	while(b.tile, b.end, func() {
		biases := b.line(copyInt(b.tile))
		sums := times(rows, func() [2]vec { return [2]vec{s.zero(), s.zero()} })
		b.multiply(sums)

		store, distances := newLabel("store"), Load(Param("distances"), GP8())
		TESTB(distances, distances)
		JZ(store)
		minusTwo := s.broadcast(floatConstant("minusTwo", -2))
		for _, pair := range sums {
			for i, sum := range pair {
				VADDPS(biases[i], sum, sum)
				VMULPS(minusTwo, sum, sum)
			}
		}
		mark(store)
		row := copyInt(out)
		for _, pair := range sums {
			for i, to := range b.line(row) {
				VMOVUPS(pair[i], to)
			}
			LEAQ(Mem{Base: row, Index: stride, Scale: 4}, row)
		}
		ADDQ(U32(2*s.bytes()), out)
	})
	ret()
}

// nearest tracks, in each lane, the greatest bias + product and its column.
func (s isa) nearest(rows int) {
	function(fmt.Sprint("nearest", rows, s.name), "func(out []int32, a, tiles []float32, dim int)")
	b, best, winners := s.newBlock(), times(rows, s.minusInfinity), times(rows, s.zero)
	columns := s.copy(constant("laneNumbers", 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15))
	step := constant("step"+s.name, times(s.lanes, func() uint32 { return uint32(s.lanes) })...)
	while(b.tile, b.end, func() {
		biases := b.line(b.tile)
		sums := times(rows, func() [2]vec { return [2]vec{s.copy(biases[0]), s.copy(biases[1])} })
		b.multiply(sums)
		for half := range 2 {
			for row, pair := range sums {
				s.blend(s.compare(best[row], less, pair[half]), columns, winners[row])
				VMAXPS(best[row], pair[half], best[row])
			}
			VPADDD(step, columns, columns)
		}
	})
	out, none := base("out"), s.broadcastInt(newInt(-1))
	for row := range rows {
		tied := s.copy(none)
		s.blend(s.compare(best[row], equal, s.broadcast(s.reduce(VMAXPS, best[row]))), winners[row], tied)
		VMOVSS(s.reduce(VPMINUD, tied), Mem{Base: out, Disp: 4 * row})
	}
	ret()
}

// transpose copies the first dim&^3 coordinates of eight rows into eight columns of a
// tile whose lines are width floats apart.
func transpose() {
	function("transposeAVX2", "func(tile []float32, width int, a []float32, dim int)")
	tile, width, b := base("tile"), intParam("width"), block{stride: intParam("dim"), stride3: GP64()}
	starts, stop := [2]reg.GPVirtual{base("a"), GP64()}, GP64()
	SHLQ(U8(2), b.stride)
	LEAQ(Mem{Base: b.stride, Index: b.stride, Scale: 2}, b.stride3)
	LEAQ(Mem{Base: starts[0], Index: b.stride, Scale: 4}, starts[1])
	LEAQ(Mem{Base: starts[0], Index: b.stride, Scale: 1, Disp: -12}, stop)
	while(starts[0], stop, func() {
		rows, pairs := times(4, YMM), times(4, YMM)
		for i, row := range rows {
			VMOVUPS(b.coordinate(starts, i), row.AsX())
			VINSERTF128(U8(1), b.coordinate(starts, i+4), row, row)
		}
		for i := 0; i < 4; i += 2 {
			VUNPCKLPS(rows[i+1], rows[i], pairs[i])
			VUNPCKHPS(rows[i+1], rows[i], pairs[i+1])
		}
		for i, line := range rows {
			[]func(...Op){VUNPCKLPD, VUNPCKHPD}[i%2](pairs[i/2+2], pairs[i/2], line)
			VMOVUPS(line, Mem{Base: tile})
			LEAQ(Mem{Base: tile, Index: width, Scale: 4}, tile)
		}
		ADDQ(U8(16), starts[0])
		ADDQ(U8(16), starts[1])
	})
	ret()
}
