package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// These mirror the constants of package simd.
const (
	tableRowBytes = 256 * 4
	trailerBytes  = 4
	leastScale    = 0xbf000000
	scaleShift    = 17
)

// A codeList steps through the codes that a list of nodes names.
type codeList struct{ codes, size, nodes, count, i reg.GPVirtual }

func newCodeList(nodes string) codeList {
	size := intParam("m")
	ADDQ(U8(trailerBytes), size)
	return codeList{base("codes"), size, base(nodes), length(nodes), newInt(0)}
}

// step gives body the address of the next code.
func (l codeList) step(body func(code reg.GPVirtual)) {
	code := GP64()
	MOVL(Mem{Base: l.nodes, Index: l.i, Scale: 4}, code.As32())
	IMULQ(l.size, code)
	ADDQ(l.codes, code)
	body(code)
	INCQ(l.i)
}

func (l codeList) each(body func(code reg.GPVirtual)) { while(l.i, l.count, func() { l.step(body) }) }

func (l codeList) prefetch(code reg.GPVirtual) { prefetchLines(code, l.size) }

func prefetchCodes() {
	function("prefetchCodes", "func(codes []byte, m int, nodes []uint32)")
	list := newCodeList("nodes")
	list.each(list.prefetch)
	RET()
}

// prefetchNext prefetches the next few codes of a list, if it has any left.
func (l codeList) prefetchNext(few int) {
	done := newLabel("fetched")
	for range few {
		CMPQ(l.i, l.count)
		JGE(done)
		l.step(l.prefetch)
	}
	mark(done)
}

// scoreCodes looks entries up with scalar loads, which beat gathers.
func scoreCodes() {
	function("scoreCodesAVX2", "func(out, table []float32, codes []byte, m int, nodes, ahead []uint32)")
	m, list := intParam("m"), newCodeList("nodes")
	ahead := codeList{list.codes, list.size, base("ahead"), length("ahead"), newInt(0)}
	list.each(func(code reg.GPVirtual) {
		ahead.prefetchNext(1)
		sum := sumEntries(code, m)
		offset, scale := splitTrailers(avx2, avx2.broadcast(Mem{Base: code}))
		VFMADD213SS(offset.AsX(), scale.AsX(), sum)
		VMOVSS(sum, Mem{Base: base("out"), Index: list.i, Scale: 4})
	})
	ret()
}

// sumEntries adds up the table entries that m bytes of code name, and leaves code
// pointing past them.
func sumEntries(code, m reg.Register) vec {
	const unroll = 8
	sums := times(unroll, func() vec {
		v := XMM()
		VXORPS(v, v, v)
		return v
	})
	row, start := base("table"), copyInt(code)
	for _, step := range []int{unroll, 1} {
		end := copyInt(m)
		ANDQ(I32(-step), end)
		ADDQ(start, end)
		while(code, end, func() {
			for j, sum := range sums[:step] {
				entry := GP64()
				MOVBLZX(Mem{Base: code, Disp: j}, entry.As32())
				VADDSS(Mem{Base: row, Index: entry, Scale: 4, Disp: j * tableRowBytes}, sum, sum)
			}
			ADDQ(U8(step), code)
			ADDQ(U32(step*tableRowBytes), row)
		})
	}
	return foldPairs(VADDPS, sums)
}
