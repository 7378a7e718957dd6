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

// scoreCodes looks entries up with scalar loads, which beat gathers.
func scoreCodes() {
	function("scoreCodesAVX2", "func(out, table []float32, codes []byte, m int, nodes []uint32)")
	m, size := intParam("m"), GP64()
	LEAQ(Mem{Base: m, Disp: trailerBytes}, size)
	codes, nodes, count := base("codes"), base("nodes"), length("nodes")
	eachCode := func(body func(i, code reg.Register)) {
		i, code := newInt(0), GP64()
		while(i, count, func() {
			MOVL(Mem{Base: nodes, Index: i, Scale: 4}, code.As32())
			IMULQ(size, code)
			ADDQ(codes, code)
			body(i, code)
			INCQ(i)
		})
	}
	eachCode(func(_, code reg.Register) { prefetchLines(code, size) })
	eachCode(func(i, code reg.Register) {
		sum := sumEntries(code, m)
		offset, scale := splitTrailers(avx2, avx2.broadcast(Mem{Base: code}))
		VFMADD213SS(offset.AsX(), scale.AsX(), sum)
		VMOVSS(sum, Mem{Base: base("out"), Index: i, Scale: 4})
	})
	VZEROUPPER()
	RET()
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
