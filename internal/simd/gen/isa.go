package main

import (
	"fmt"
	"math"

	. "github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/gotypes"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// An isa is an instruction set. Its methods hide how AVX2 and AVX-512 differ, so that
// each kernel is written once.
type isa struct {
	name  string
	lanes int // of 32 bits
}

var (
	avx2   = isa{"AVX2", 8}
	avx512 = isa{"AVX512", 16}
)

type vec = reg.VecVirtual

// Predicates of VCMPPS. All are false for NaN.
const (
	equal  = 0x00
	less   = 0x11
	atMost = 0x12
)

func (s isa) bytes() int { return 4 * s.lanes }

func (s isa) vec() vec {
	if s == avx512 {
		return ZMM()
	}
	return YMM()
}

func (s isa) zero() vec {
	v := s.vec()
	VXORPS(v, v, v)
	return v
}

func (s isa) copy(from Op) vec {
	v := s.vec()
	VMOVUPS(from, v)
	return v
}

func (s isa) broadcast(from Op) vec {
	v := s.vec()
	VBROADCASTSS(from, v)
	return v
}

// broadcastInt fills a vector with the low half of r.
func (s isa) broadcastInt(r reg.GPVirtual) vec {
	x := XMM()
	VMOVD(r.As32(), x)
	return s.broadcast(x)
}

// compare returns the mask of the lanes where "a predicate b" holds.
func (s isa) compare(a Op, predicate U8, b Op) Op {
	var mask Op = YMM()
	if s == avx512 {
		mask = K()
	}
	VCMPPS(predicate, b, a, mask)
	return mask
}

// blend copies the masked lanes of from into to.
func (s isa) blend(mask, from, to Op) {
	if s == avx512 {
		VMOVAPS(from, mask, to)
	} else {
		VBLENDVPS(mask, from, to, to)
	}
}

// bits returns a mask as an integer.
func (s isa) bits(mask Op) reg.GPVirtual {
	bits := GP64()
	if s == avx512 {
		KMOVW(mask, bits.As32())
	} else {
		VMOVMSKPS(mask, bits.As32())
	}
	return bits
}

// shiftUp moves the lanes of v up by one, and takes the first from the last of fill.
func (s isa) shiftUp(v, fill vec) vec {
	shifted := s.vec()
	if s == avx512 {
		VALIGND(U8(s.lanes-1), fill, v, shifted)
	} else {
		VPERM2F128(U8(0x21), v, fill, shifted)
		VPALIGNR(U8(12), shifted, v, shifted)
	}
	return shifted
}

// reduce folds the lanes of v with a commutative instruction into the first lane of
// the result.
func (s isa) reduce(fold func(...Op), v vec) vec {
	y, x, t := v, XMM(), XMM()
	if s == avx512 {
		y = YMM()
		VEXTRACTF64X4(U8(1), v, y)
		fold(v.AsY(), y, y)
	}
	VEXTRACTF128(U8(1), y, x)
	fold(y.AsX(), x, x)
	for _, order := range []U8{0b01_00_11_10, 0b10_11_00_01} {
		VPERMILPS(order, x, t)
		fold(t, x, x)
	}
	return x
}

// times collects n results of f.
func times[T any](n int, f func() T) []T {
	all := make([]T, n)
	for i := range all {
		all[i] = f()
	}
	return all
}

func newInt(v int) reg.GPVirtual {
	r := GP64()
	MOVQ(I32(v), r)
	return r
}

func copyInt(from Op) reg.GPVirtual {
	r := GP64()
	MOVQ(from, r)
	return r
}

func intParam(name string) reg.GPVirtual { return Load(Param(name), GP64()).(reg.GPVirtual) }
func base(name string) reg.GPVirtual     { return Load(Param(name).Base(), GP64()).(reg.GPVirtual) }
func length(name string) reg.GPVirtual   { return Load(Param(name).Len(), GP64()).(reg.GPVirtual) }

// address locates a float argument or result. Load and Store would move it with an SSE
// instruction, which stalls for hundreds of cycles among AVX ones.
func address(c gotypes.Component) Mem {
	resolved, err := c.Resolve()
	if err != nil {
		panic(err)
	}
	return resolved.Addr
}

var labels int

func newLabel(name string) LabelRef {
	labels++
	return LabelRef(fmt.Sprintf("%s%d", name, labels))
}

func mark(l LabelRef) { Label(string(l)) }

// while repeats body as long as a < b, as signed integers.
func while(a, b Op, body func()) {
	loop, done := newLabel("loop"), newLabel("done")
	CMPQ(a, b)
	JGE(done)
	mark(loop)
	body()
	CMPQ(a, b)
	JL(loop)
	mark(done)
}

var constants = map[string]Mem{}

// constant returns read-only memory that holds the 32-bit words.
func constant(name string, words ...uint32) Mem {
	if _, ok := constants[name]; !ok {
		constants[name] = GLOBL(name, RODATA|NOPTR)
		for i, w := range words {
			DATA(4*i, U32(w))
		}
	}
	return constants[name]
}

func floatConstant(name string, v float64) Mem { return constant(name, math.Float32bits(float32(v))) }

func doubleConstant(name string, v float64) Mem {
	bits := math.Float64bits(v)
	return constant(name, uint32(bits), uint32(bits>>32))
}

func (s isa) infinity() vec      { return s.broadcast(floatConstant("infinity", math.Inf(1))) }
func (s isa) minusInfinity() vec { return s.broadcast(floatConstant("minusInfinity", math.Inf(-1))) }

func ret() {
	VZEROUPPER()
	RET()
}
