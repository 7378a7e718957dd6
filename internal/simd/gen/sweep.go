package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// A span is the cells of an array that one register holds. In the tail of an array,
// AVX-512 masks the cells past its end and AVX2 takes one cell at a time; either way
// the other lanes load as zero.
type span struct {
	isa
	index  reg.Register
	offset int // in cells, from index
	tail   bool
	mask   reg.Register
}

// sweep covers n cells, width to a span. It gives body unroll spans at a time while it
// can, and then one.
func (s isa) sweep(n reg.GPVirtual, width, unroll int, body func([]span)) {
	index := newInt(0)
	for _, count := range []int{unroll, 1} {
		spans := make([]span, count)
		for i := range spans {
			spans[i] = span{isa: s, index: index, offset: i * width}
		}
		end := copyInt(n)
		ANDQ(I32(-count*width), end)
		while(index, end, func() {
			body(spans)
			ADDQ(U32(count*width), index)
		})
	}
	tail := span{isa: s, index: index, tail: true}
	while(index, n, func() {
		if s == avx512 {
			left := copyInt(n)
			SUBQ(index, left)
			tail.mask = lowBits(left)
			body([]span{tail})
			MOVQ(n, index)
		} else {
			body([]span{tail})
			INCQ(index)
		}
	})
}

// lowBits returns an AVX-512 mask of the first n lanes.
func lowBits(n reg.Register) reg.Register {
	bits, mask := newInt(-1), K()
	BZHIQ(n, bits, bits)
	KMOVQ(bits, mask)
	return mask
}

func (p span) at(array reg.Register, c cell) Mem {
	return Mem{Base: array, Index: p.index, Scale: uint8(c.size), Disp: p.offset * c.size}
}

// load reads the span with an instruction that may widen it, or with its zero-masking
// form.
func (p span) load(array reg.Register, c cell, widens bool, whole func(...Op), masked func(mem, mask, to Op)) vec {
	v := p.vec()
	switch {
	case !p.tail:
		whole(p.at(array, c), v)
	case p.isa == avx512:
		masked(p.at(array, c), p.mask, v)
	default:
		r := GP32()
		map[int]func(from, to Op){1: MOVBLZX, 2: MOVWLZX, 4: MOVL}[c.size](p.at(array, c), r)
		VMOVD(r, v.AsX())
		if widens {
			whole(v.AsX(), v)
		}
	}
	return v
}

// floats loads the span as float32.
func (p span) floats(array reg.Register, c cell) (v vec) {
	switch c {
	case f32:
		v = p.load(array, c, false, VMOVUPS, VMOVUPS_Z)
	case bf16:
		v = p.load(array, c, true, VPMOVZXWD, VPMOVZXWD_Z)
		VPSLLD(U8(16), v, v)
	case i8:
		v = p.load(array, c, true, VPMOVSXBD, VPMOVSXBD_Z)
		VCVTDQ2PS(v, v)
	case u8:
		v = p.load(array, c, true, VPMOVZXBD, VPMOVZXBD_Z)
		VCVTDQ2PS(v, v)
	}
	return v
}

// words loads a span of bytes as int16.
func (p span) words(array reg.Register, c cell) vec {
	if c == i8 {
		return p.load(array, c, true, VPMOVSXBW, VPMOVSXBW_Z)
	}
	return p.load(array, c, true, VPMOVZXBW, VPMOVZXBW_Z)
}

// raw loads a span of bytes as they are.
func (p span) raw(array reg.Register) vec { return p.load(array, u8, false, VMOVUPS, VMOVDQU8_Z) }

// store writes the span of a float32 array.
func (p span) store(v vec, array reg.Register) {
	switch {
	case !p.tail:
		VMOVUPS(v, p.at(array, f32))
	case p.isa == avx512:
		VMOVUPS(v, p.mask, p.at(array, f32))
	default:
		VMOVSS(v.AsX(), p.at(array, f32))
	}
}
