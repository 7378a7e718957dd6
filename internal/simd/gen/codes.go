package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

const tableRowBytes = 256 * 4

// scoreCodes looks entries up with scalar loads, which beat gathers, so one kernel
// serves both levels.
func scoreCodes() {
	function("scoreCodesAVX2", "func(out, table []float32, codes []byte, m int, nodes []uint32)")
	m, size := intParam("m"), GP64()
	LEAQ(Mem{Base: m, Disp: 8}, size)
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
		sum, scale := sumEntries(code, m), XMM()
		VMOVSS(Mem{Base: code, Disp: 4}, scale)
		VFMADD213SS(Mem{Base: code}, scale, sum)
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
