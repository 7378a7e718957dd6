package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// These kernels look up 32 codes at once with AVX2's byte shuffle. That reaches
// 16 entries, and gives zero for a negative index. So each half of a plane is
// eight pieces, each XORed with the one before: lowering the index by 16 for each
// piece, the lookups XOR to the entry.
const (
	coarseCodes = 2 * laneCodes
	pieceBytes  = 16
	halfPlane   = planeBytes / 2
)

func rowRange() {
	function("rowRangeAVX2", "func(row *[256]float32) (least, greatest float32)")
	row := Mem{Base: intParam("row")}
	for result, fold := range []func(...Op){VMINPS, VMAXPS} {
		ends := make([]vec, 4)
		for i := range planeBytes / avx2.lanes {
			if at := row.Offset(i * avx2.bytes()); i < len(ends) {
				ends[i] = avx2.copy(at)
			} else {
				fold(at, ends[i%len(ends)], ends[i%len(ends)])
			}
		}
		VMOVSS(avx2.reduce(fold, foldPairs(fold, ends)), address(ReturnIndex(result)))
	}
	ret()
}

// cutPlane rounds (entry - least) * perStep, and keeps the byte that starts at bit shift.
func cutPlane() {
	function("cutPlaneAVX2", "func(plane *[256]byte, row *[256]float32, least, perStep float32, shift int)")
	plane, row := Mem{Base: intParam("plane")}, Mem{Base: intParam("row")}
	least, perStep := avx2.broadcast(address(Param("least"))), avx2.broadcast(address(Param("perStep")))
	shift, lowByte := avx2.broadcastInt(intParam("shift")), avx2.broadcast(constant("lowByte", 0xff))
	unpacked := avx2.copy(constant("unpacked", 0, 4, 1, 5, 2, 6, 3, 7))
	var before vec
	for at := 0; at < planeBytes; at += avx2.bytes() {
		v := make([]vec, 4)
		for i := range v {
			v[i] = avx2.copy(row.Offset(4*at + i*avx2.bytes()))
			VSUBPS(least, v[i], v[i])
			VMULPS(perStep, v[i], v[i])
			VCVTPS2DQ(v[i], v[i])
			VPSRLVD(shift, v[i], v[i])
			VPAND(lowByte, v[i], v[i])
		}
		VPACKUSDW(v[1], v[0], v[0])
		VPACKUSDW(v[3], v[2], v[2])
		VPACKUSWB(v[2], v[0], v[0])
		VPERMD(v[0], unpacked, v[0])
		if at%halfPlane == 0 {
			before = avx2.zero()
		}
		VPERM2F128(U8(0x21), v[0], before, before)
		VPXOR(v[0], before, before)
		VMOVUPS(before, plane.Offset(at))
		before = v[0]
	}
	ret()
}

// transposeCodes gathers each chunk of 32 codes into 32 bytes of columns. It takes
// 16 chunks at a time, and the last 16 may overlap those before.
func transposeCodes() {
	function("transposeCodesAVX2", "func(columns, codes []byte, m int, nodes []uint32)")
	addresses, list := AllocLocal(8*coarseCodes), newCodeList("nodes")
	list.each(func(code reg.GPVirtual) { MOVQ(code, addresses.Idx(list.i, 8)) })
	m, next, last := intParam("m"), newInt(0), intParam("m")
	SUBQ(U8(laneCodes), last)
	while(next, m, func() {
		first, to := copyInt(next), GP64()
		CMPQ(first, last)
		CMOVQGT(last, first)
		IMUL3Q(U8(coarseCodes), first, to)
		ADDQ(base("columns"), to)
		column := func(j int) Mem { return Mem{Base: to, Disp: j * coarseCodes} }
		piece := func(code int) Mem { return Mem{Base: copyInt(addresses.Offset(8 * code)), Index: first, Scale: 1} }
		load := func(code int) vec {
			row := YMM()
			VBROADCASTI128(piece(code), row)
			VINSERTI128(U8(1), piece(code+laneCodes), row, row)
			return row
		}

		// The registers hold eight chunks, so the other eight wait in their columns.
		rows := times(8, avx2.vec)
		for i, row := range rows {
			a, b := load(i), load(i+8)
			VPUNPCKLBW(b, a, row)
			VPUNPCKHBW(b, a, a)
			VMOVUPS(a, column(8+i))
		}
		for j, chunk := range avx2.transposeBytes(rows) {
			VMOVUPS(chunk, column(j))
		}
		for i := range rows {
			rows[i] = avx2.copy(column(8 + i))
		}
		for j, chunk := range avx2.transposeBytes(rows) {
			VMOVUPS(chunk, column(8+j))
		}
		ADDQ(U8(laneCodes), next)
	})
	ret()
}

// sumPlanes looks the column of each of chunks up in the next plane. It fetches
// the codes of the next batch meanwhile.
func sumPlanes() {
	function("sumPlanesAVX2", "func(out *[32]uint16, planes, columns, chunks, codes []byte, m int, ahead []uint32)")
	plane, columns, chunk, end := base("planes"), base("columns"), base("chunks"), length("chunks")
	ADDQ(chunk, end)
	ahead, sums := newCodeList("ahead"), byteSums{avx2.zero(), avx2.zero()}
	lowBits, piece := avx2.broadcast(constant("lowBits", 0x7f7f7f7f)), avx2.broadcast(constant("piece", 0x10101010))
	while(chunk, end, func() {
		at := GP64()
		MOVBLZX(Mem{Base: chunk}, at.As32())
		SHLQ(U8(5), at)
		picks, index, halves := avx2.copy(Mem{Base: columns, Index: at, Scale: 1}), YMM(), times(2, avx2.vec)
		VPAND(lowBits, picks, index)
		for offset := 0; offset < halfPlane; offset += pieceBytes {
			if offset > 0 {
				VPSUBB(piece, index, index)
			}
			for h, half := range halves {
				found := half
				if offset > 0 {
					found = YMM()
				}
				VBROADCASTI128(Mem{Base: plane, Disp: h*halfPlane + offset}, found)
				VPSHUFB(index, found, found)
				if offset > 0 {
					VPXOR(found, half, half)
				}
			}
		}
		VPBLENDVB(picks, halves[1], halves[0], picks)
		sums.add(picks)
		ahead.prefetchNext(1)
		ADDQ(U32(planeBytes), plane)
		INCQ(chunk)
	})
	out, even := Mem{Base: intParam("out")}, YMM()
	VPSLLW(U8(8), sums.odd, even)
	VPSUBW(even, sums.mixed, even)
	for i, unpack := range []func(...Op){VPUNPCKLWD, VPUNPCKHWD} {
		words := YMM()
		unpack(sums.odd, even, words)
		VMOVUPS(words.AsX(), out.Offset(16*i))
		VEXTRACTI128(U8(1), words, out.Offset(16*i+32))
	}
	ret()
}
