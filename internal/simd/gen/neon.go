package main

import (
	"bytes"
	"fmt"
)

// neon collects arm64 assembly and its declarations as text, since avo knows only x86.
type neon struct{ code, stubs bytes.Buffer }

func writeNEON() {
	var n neon
	fmt.Fprintf(&n.code, "%s\n\n//go:build !purego\n\n#include \"textflag.h\"\n", generatedHeader)
	fmt.Fprintf(&n.stubs, "%s\n\n//go:build !purego\n\npackage simd\n", generatedHeader)
	for _, s := range shapes() {
		n.distance(s)
	}
	n.hamming()
	n.product(1)
	n.product(8)
	n.prefetch()
	writeFile("../kernels_arm64.s", n.code.Bytes())
	writeGo("../kernels_arm64.go", n.stubs.Bytes())
	writeTable("../table_arm64.go", "NEON")
}

func (n *neon) function(name, signature string, frameBytes, argumentBytes int) {
	fmt.Fprintf(&n.code, "\nTEXT ·%s(SB), NOSPLIT, $%d-%d\n", name, frameBytes, argumentBytes)
	fmt.Fprintf(&n.stubs, "\n//go:noescape\nfunc %s%s\n", name, signature[len("func"):])
}

// emit writes instructions, which semicolons may separate.
func (n *neon) emit(format string, args ...any) {
	for line := range bytes.SplitSeq(fmt.Appendf(nil, format, args...), []byte("; ")) {
		fmt.Fprintf(&n.code, "\t%s\n", line)
	}
}

func (n *neon) label(name string) { fmt.Fprintf(&n.code, "%s:\n", name) }

func (n *neon) zero(first, count int) {
	for v := first; v < first+count; v++ {
		n.emit("VEOR V%[1]d.B16, V%[1]d.B16, V%[1]d.B16", v)
	}
}

// An opcode is an instruction that Go's assembler lacks.
type opcode struct {
	name string
	bits uint32
}

var (
	fadd   = opcode{"FADD.4S", 0x4e20d400}
	faddp  = opcode{"FADDP.4S", 0x6e20d400}
	fsub   = opcode{"FSUB.4S", 0x4ea0d400}
	fmul   = opcode{"FMUL.4S", 0x6e20dc00}
	scvtf  = opcode{"SCVTF.4S", 0x4e21d800}
	smlal  = opcode{"SMLAL.4S", 0x0e608000}
	sxtl8  = opcode{"SXTL.8H", 0x0f08a400}
	uxtl8  = opcode{"UXTL.8H", 0x2f08a400}
	sxtl16 = opcode{"SXTL.4S", 0x0f10a400}
	shll16 = opcode{"SHLL.4S", 0x2e613800}
	uadalp = opcode{"UADALP.8H", 0x6e206800}
)

// half selects the low (0) or high (1) half of a widening instruction's source.
func (o opcode) half(h int) opcode {
	return opcode{o.name + []string{" low", " high"}[h], o.bits | uint32(h)<<30}
}

func (n *neon) unary(o opcode, to, a int) {
	n.emit("WORD $0x%08x // %s V%d <- V%d", o.bits|uint32(a<<5|to), o.name, to, a)
}

func (n *neon) binary(o opcode, to, a, b int) {
	n.emit("WORD $0x%08x // %s V%d <- V%d, V%d", o.bits|uint32(b<<16|a<<5|to), o.name, to, a, b)
}

// sweep starts a kernel that runs step on each 16 cells at R0 and R1, which step
// advances. The last cells are padded with zeros on the stack. V8 to V19 start as zero.
func (n *neon) sweep(name string, a, b cell, step func()) {
	n.function(name, kernelSignature, 128, 52)
	n.emit("MOVD a_base+0(FP), R0; MOVD b_base+24(FP), R1; MOVD b_len+32(FP), R2")
	n.zero(8, 12)
	n.label("loop")
	n.emit("CMP $%d, R2; BLT tail", 16*b.size)
	step()
	n.emit("SUB $%d, R2; B loop", 16*b.size)
	n.label("tail")
	n.emit("CMP $%d, R2; BLT done", b.size)
	for offset := 128; offset > 0; offset -= 16 {
		n.emit("STP (ZR, ZR), pad-%d(SP)", offset)
	}
	n.emit("MOVD $pad-128(SP), R3; MOVD $pad-64(SP), R4")
	n.label("pad")
	move := map[int]string{1: "MOVBU", 2: "MOVHU", 4: "MOVWU"}
	n.emit("%[1]s.P %[2]d(R0), R5; %[1]s.P R5, %[2]d(R3)", move[a.size], a.size)
	n.emit("%[1]s.P %[2]d(R1), R5; %[1]s.P R5, %[2]d(R4)", move[b.size], b.size)
	n.emit("SUB $%[1]d, R2; CMP $%[1]d, R2; BGE pad", b.size)
	n.emit("MOVD $pad-128(SP), R0; MOVD $pad-64(SP), R1; MOVD $%d, R2; B loop", 16*b.size)
	n.label("done")
}

// words loads 16 bytes as int16, into two registers.
func (n *neon) words(to int, pointer string, c cell) {
	extend := uxtl8
	if c == i8 {
		extend = sxtl8
	}
	n.emit("VLD1.P 16(%s), [V22.B16]", pointer)
	n.unary(extend.half(0), to, 22)
	n.unary(extend.half(1), to+1, 22)
}

// floats loads 16 cells as float32, into four registers.
func (n *neon) floats(to int, pointer string, c cell) {
	switch c {
	case f32:
		n.emit("VLD1.P 64(%s), [V%d.S4, V%d.S4, V%d.S4, V%d.S4]", pointer, to, to+1, to+2, to+3)
	case bf16:
		n.emit("VLD1.P 32(%s), [V20.H8, V21.H8]", pointer)
		for i := range 4 {
			n.unary(shll16.half(i%2), to+i, 20+i/2)
		}
	default:
		n.words(20, pointer, c)
		for i := range 4 {
			n.unary(sxtl16.half(i%2), to+i, 20+i/2)
			n.unary(scvtf, to+i, to+i)
		}
	}
}

// distance loads a into V0 to V3 and b into V4 to V7, and keeps each of its sums in four
// registers from V8.
func (n *neon) distance(s shape) {
	const a, b = 0, 4
	products := map[string][][2]int{squaredL2: {{a, a}}, negDot: {{a, b}}, cosine: {{a, b}, {a, a}, {b, b}}}[s.op]
	n.sweep(s.function("NEON"), s.a, s.b, func() {
		load := n.floats
		if s.integer() {
			load = n.words
		}
		load(a, "R0", s.a)
		load(b, "R1", s.b)
		for i := range 4 {
			switch {
			case s.op == squaredL2 && !s.integer():
				n.binary(fsub, a+i, a+i, b+i)
			case s.op == squaredL2 && i%2 == 0:
				n.emit("VSUB V%d.H8, V%[2]d.H8, V%[2]d.H8", b+i/2, a+i/2)
			}
			for j, p := range products {
				if sum := 8 + 4*j + i; s.integer() {
					n.binary(smlal.half(i%2), sum, p[0]+i/2, p[1]+i/2)
				} else {
					n.emit("VFMLA V%d.S4, V%d.S4, V%d.S4", p[0]+i, p[1]+i, sum)
				}
			}
		}
	})
	for j := range products {
		n.total(8+4*j, s.integer())
	}
	switch s.op {
	case negDot:
		n.emit("FMOVS ZR, F0; FSUBS F8, F0, F8")
	case cosine: // mirrors simd.cosine
		n.emit("FCVTSD F8, F8; FCVTSD F12, F12; FCVTSD F16, F16; FMULD F16, F12")
		n.emit("FMOVD $(1e-100), F0; FMAXD F0, F12; FSQRTD F12, F12; FDIVD F12, F8")
		n.emit("FMOVD $(1.0), F0; FSUBD F8, F0, F8")
		n.emit("FMOVD ZR, F0; FMAXD F0, F8; FMOVD $(2.0), F0; FMIND F0, F8; FCVTDS F8, F8")
	}
	n.emit("FMOVS F8, ret+48(FP); RET")
}

// total adds up four registers into the first lane of the first, as float32.
func (n *neon) total(v int, integer bool) {
	for i := 1; i < 4; i++ {
		if integer {
			n.emit("VADD V%d.S4, V%[2]d.S4, V%[2]d.S4", v+i, v)
		} else {
			n.binary(fadd, v, v, v+i)
		}
	}
	if integer {
		n.emit("VADDV V%[1]d.S4, V%[1]d", v)
		n.unary(scvtf, v, v)
	} else {
		n.binary(faddp, v, v, v)
		n.binary(faddp, v, v, v)
	}
}

// hamming counts in 16-bit lanes, which is enough for 65,520 bytes.
func (n *neon) hamming() {
	n.sweep("hammingNEON", u8, u8, func() {
		n.emit("VLD1.P 16(R0), [V0.B16]; VLD1.P 16(R1), [V1.B16]")
		n.emit("VEOR V1.B16, V0.B16, V0.B16; VCNT V0.B16, V0.B16")
		n.unary(uadalp, 8, 0)
	})
	n.emit("VUADDLV V8.H8, V8")
	n.unary(scvtf, 8, 8)
	n.emit("FMOVS F8, ret+48(FP); RET")
}

// product mirrors isa.product. Row r is read through R(10+r) and summed in V(16+2r) and
// the next.
func (n *neon) product(rows int) {
	n.function(fmt.Sprint("product", rows, "NEON"), productSignature, 0, 89)
	n.emit("MOVD out_base+0(FP), R0; MOVD stride+24(FP), R1; MOVD tiles_base+56(FP), R2; MOVD tiles_len+64(FP), R3")
	n.emit("MOVD dim+80(FP), R4; MOVBU distances+88(FP), R5; ADD R3<<2, R2, R3")
	n.emit("FMOVS $(-2.0), F6; VDUP V6.S[0], V6.S4")
	n.label("tile")
	n.emit("VLD1.P 32(R2), [V4.S4, V5.S4]; MOVD R4, R6; MOVD a_base+32(FP), R10")
	for r := 1; r < rows; r++ {
		n.emit("ADD R4<<2, R%d, R%d", 9+r, 10+r)
	}
	n.zero(16, 2*rows)
	n.label("line")
	n.emit("VLD1.P 32(R2), [V0.S4, V1.S4]")
	for r := range rows {
		n.emit("VLD1R.P 4(R%d), [V2.S4]; VFMLA V2.S4, V0.S4, V%d.S4; VFMLA V2.S4, V1.S4, V%d.S4", 10+r, 16+2*r, 17+2*r)
	}
	n.emit("SUB $1, R6; CBNZ R6, line; CBZ R5, store")
	for i := range 2 * rows {
		n.binary(fadd, 16+i, 16+i, 4+i%2)
		n.binary(fmul, 16+i, 16+i, 6)
	}
	n.label("store")
	n.emit("MOVD R0, R6")
	for r := range rows {
		n.emit("VST1 [V%d.S4, V%d.S4], (R6); ADD R1<<2, R6", 16+2*r, 17+2*r)
	}
	n.emit("ADD $32, R0; CMP R3, R2; BLO tile; RET")
}

func (n *neon) prefetch() {
	n.function("prefetch", "func(b []byte)", 0, 24)
	n.emit("MOVD b_base+0(FP), R0; MOVD b_len+8(FP), R1; ADD R0, R1; AND $~63, R0")
	n.label("loop")
	n.emit("PRFM (R0), PLDL1KEEP; ADD $64, R0; CMP R1, R0; BLO loop; RET")
}
