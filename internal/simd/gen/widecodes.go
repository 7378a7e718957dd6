package main

import (
	"math/bits"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// These kernels score 64 codes at once with VBMI's byte permutes, which look up a
// 128-entry table held in two registers.
const (
	planeBytes = 256
	laneCodes  = 16 // one code for each byte of a register's 128-bit lane
	wideCodes  = 4 * laneCodes
	zeroEntry  = 1 << 15
)

func greatestMagnitude() {
	function("greatestMagnitudeAVX512", "func(entries []float32) float32")
	at, end := entryRange()
	magnitude := avx512.broadcast(constant("magnitude", 1<<31-1))
	greatest := times(4, avx512.zero)
	while(at, end, func() {
		for i, g := range greatest {
			v := ZMM()
			VANDPS(Mem{Base: at, Disp: 64 * i}, magnitude, v)
			VMAXPS(v, g, g)
		}
		ADDQ(U32(64*len(greatest)), at)
	})
	VMOVSS(avx512.reduce(VMAXPS, foldPairs(VMAXPS, greatest)), address(ReturnIndex(0)))
	ret()
}

func entryRange() (start, end reg.GPVirtual) {
	start, end = base("entries"), length("entries")
	LEAQ(Mem{Base: start, Index: end, Scale: 4}, end)
	return start, end
}

func splitEntries() {
	function("splitEntriesAVX512", "func(planes []byte, entries []float32, perStep float32)")
	at, end := entryRange()
	planes := base("planes")
	perStep := avx512.broadcast(address(Param("perStep")))
	zero := avx512.broadcast(constant("zeroEntry", zeroEntry))
	while(at, end, func() {
		for i := 0; i < planeBytes; i += 16 {
			v := ZMM()
			VMULPS(Mem{Base: at, Disp: 4 * i}, perStep, v)
			VCVTPS2DQ(v, v)
			VPADDD(zero, v, v)
			VPMOVDB(v, Mem{Base: planes, Disp: i})
			VPSRLD(U8(8), v, v)
			VPMOVDB(v, Mem{Base: planes, Disp: planeBytes + i})
		}
		ADDQ(U32(tableRowBytes), at)
		ADDQ(U32(2*planeBytes), planes)
	})
	ret()
}

// scoreWide fetches the codes of its next call between lookups. Asked for all at
// once, they would stall it for longer than the lookups take.
func scoreWide() {
	function("scoreCodesAVX512", "func(out *[64]float32, planes, codes []byte, m int, nodes, ahead []uint32, step float32)")
	Attributes(0) // the frame is too large to skip the stack check
	addresses, spilled := AllocLocal(8*wideCodes), AllocLocal(4*64)
	m, count := intParam("m"), length("nodes")
	locateCodes(addresses, m)
	ahead := newCodeList("ahead")

	sums := times(2, func() byteSums { return byteSums{avx512.zero(), avx512.zero()} })
	planes, next, last := base("planes"), newInt(0), copyInt(m)
	SUBQ(U8(laneCodes), last)
	while(next, m, func() {
		first := copyInt(next)
		CMPQ(first, last)
		CMOVQGT(last, first)
		for j, chunk := range avx512.transposeBytes(loadCodes(addresses, first, count)) {
			upper := K()
			VPMOVB2M(chunk, upper)
			for plane, sum := range sums {
				sum.add(lookUp(Mem{Base: planes, Disp: (2*j + plane) * planeBytes}, chunk, upper))
			}
			ahead.prefetchNext(2)
		}
		ADDQ(U32(laneCodes*2*planeBytes), planes)
		ADDQ(U8(laneCodes), next)
	})
	for plane, sum := range sums {
		sum.spill(spilled.Offset(128 * plane))
	}
	finishScores(spilled, m, count)
	ret()
}

// locateCodes stores each code's address, and repeats the last to fill its lane.
// The trailers wait in out, long enough for a wide load not to stall on them.
func locateCodes(addresses Mem, m reg.GPVirtual) {
	list, out := newCodeList("nodes"), intParam("out")
	list.each(func(code reg.GPVirtual) {
		MOVQ(code, addresses.Idx(list.i, 8))
		MOVL(Mem{Base: code, Index: m, Scale: 1}, code.As32())
		MOVL(code.As32(), Mem{Base: out, Index: list.i, Scale: 4})
	})
	last, end := GP64(), copyInt(list.count)
	MOVQ(addresses.Offset(-8).Idx(list.i, 8), last)
	ADDQ(U8(laneCodes-1), end)
	ANDQ(I32(-laneCodes), end)
	while(list.i, end, func() {
		MOVQ(last, addresses.Idx(list.i, 8))
		INCQ(list.i)
	})
}

// loadCodes puts 16 bytes of a code in each lane of 16 registers. Even registers
// take a lane's first eight codes, which is how byteSums will part them.
func loadCodes(addresses Mem, first, count reg.GPVirtual) []vec {
	rows, done := times(laneCodes, avx512.vec), newLabel("loaded")
	for lane := range 4 {
		if lane > 0 {
			CMPQ(count, U8(lane*laneCodes))
			JLE(done)
		}
		for i, row := range rows {
			code := GP64()
			MOVQ(addresses.Offset(8*(lane*laneCodes+i/2+i%2*8)), code)
			if piece := (Mem{Base: code, Index: first, Scale: 1}); lane == 0 {
				VBROADCASTI32X4(piece, row)
			} else {
				VINSERTI32X4(U8(lane), piece, row, row)
			}
		}
	}
	mark(done)
	return rows
}

// transposeBytes transposes each lane's bytes with perfect shuffles: four of them
// for 16 rows, and three for eight rows whose bytes are already interleaved in pairs.
func (s isa) transposeBytes(rows []vec) []vec {
	half := len(rows) / 2
	for range bits.Len(uint(half)) {
		shuffled := times(len(rows), s.vec)
		for i, row := range rows[:half] {
			VPUNPCKLBW(rows[i+half], row, shuffled[2*i])
			VPUNPCKHBW(rows[i+half], row, shuffled[2*i+1])
		}
		rows = shuffled
	}
	return rows
}

// lookUp returns plane[b] for each byte b of index. upper has their top bits.
func lookUp(plane Mem, index vec, upper reg.Register) vec {
	low, high := avx512.copy(plane), avx512.copy(plane.Offset(128))
	VPERMT2B(plane.Offset(64), index, low)
	VPERMT2B(plane.Offset(192), index, high)
	VMOVDQU8(high, upper, low)
	return low
}

// byteSums adds up columns of bytes in 16 bits each: the odd columns by
// themselves, and the even ones with the odd ones' bytes mixed in above them.
type byteSums struct{ mixed, odd vec }

func (s byteSums) add(bytes vec) {
	VPADDW(bytes, s.mixed, s.mixed)
	VPSRLW(U8(8), bytes, bytes)
	VPADDW(bytes, s.odd, s.odd)
}

// spill stores the even columns' sums, and then the odd ones'.
func (s byteSums) spill(to Mem) {
	VMOVUPS(s.odd, to.Offset(64))
	VPSLLW(U8(8), s.odd, s.odd)
	VPSUBW(s.odd, s.mixed, s.mixed)
	VMOVUPS(s.mixed, to)
}

// finishScores joins the planes' sums and applies the trailers, a lane at a time.
func finishScores(spilled Mem, m, count reg.GPVirtual) {
	zeros := copyInt(m)
	SHLQ(U8(15), zeros)
	zero, step := avx512.broadcastInt(zeros), avx512.broadcast(address(Param("step")))
	out, i := intParam("out"), newInt(0)
	while(i, count, func() {
		planes := make([]vec, 2)
		for plane := range planes {
			words, at := YMM(), spilled.Offset(128*plane).Idx(i, 1)
			planes[plane] = ZMM()
			VBROADCASTI32X4(at, words)
			VINSERTI32X4(U8(1), at.Offset(64), words, words)
			VPMOVZXWD(words, planes[plane])
		}
		sum := planes[1]
		VPSLLD(U8(8), sum, sum)
		VPADDD(planes[0], sum, sum)
		VPSUBD(zero, sum, sum)
		VCVTDQ2PS(sum, sum)
		VMULPS(step, sum, sum)

		offset, scale := splitTrailers(avx512, avx512.copy(Mem{Base: out, Index: i, Scale: 4}))
		VFMADD213PS(offset, scale, sum)
		VMOVUPS(sum, Mem{Base: out, Index: i, Scale: 4})
		ADDQ(U8(laneCodes), i)
	})
}

func splitTrailers(s isa, trailers vec) (offset, scale vec) {
	offset, scale = s.vec(), s.vec()
	VPSLLD(U8(24), trailers, scale)
	VPSRLD(U8(24-scaleShift), scale, scale)
	VPADDD(s.broadcast(constant("leastScale", leastScale)), scale, scale)
	VPSRLD(U8(8), trailers, offset)
	VPSLLD(U8(8), offset, offset)
	return offset, scale
}
