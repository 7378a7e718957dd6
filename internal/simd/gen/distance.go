package main

import (
	"math/bits"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

const kernelSignature = "func(a, b []byte) float32"

// An arithmetic is the number type that a distance is summed in.
type arithmetic struct {
	width         int // cells to a register
	load          func(span, reg.Register, cell) vec
	add, subtract func(...Op)
	addProduct    func(x, y, sum vec)
}

func (s isa) floatArithmetic() arithmetic {
	return arithmetic{s.lanes, span.floats, VADDPS, VSUBPS, func(x, y, sum vec) { VFMADD231PS(x, y, sum) }}
}

// integerArithmetic multiplies int16 into int32 sums. Its AVX-512 form needs VNNI.
func (s isa) integerArithmetic() arithmetic {
	return arithmetic{2 * s.lanes, span.words, VPADDD, VPSUBW, func(x, y, sum vec) {
		if s == avx512 {
			VPDPWSSD(x, y, sum)
			return
		}
		product := s.vec()
		VPMADDWD(x, y, product)
		VPADDD(product, sum, sum)
	}}
}

func (s isa) distances() {
	for _, sh := range shapes() {
		function(sh.function(s.name), kernelSignature)
		sums := s.sum(sh)
		result := sums[0]
		switch sh.op {
		case cosine:
			result = finishCosine(sums[0], sums[1], sums[2])
		case negDot:
			zero := XMM()
			VXORPS(zero, zero, zero)
			VSUBSS(result, zero, result)
		}
		VMOVSS(result, address(ReturnIndex(0)))
		ret()
	}
}

// sum returns the shape's sums over the two operands, as float32.
func (s isa) sum(sh shape) []vec {
	math, unroll := s.floatArithmetic(), 4
	if sh.integer() {
		math = s.integerArithmetic()
	}
	if sh.op == cosine {
		unroll = 2
	}
	a, b, n := base("a"), base("b"), length("b")
	if sh.b.size > 1 {
		SHRQ(U8(bits.TrailingZeros(uint(sh.b.size))), n)
	}
	parts := times(sh.sums(), func() []vec { return times(unroll, s.zero) })
	s.sweep(n, math.width, unroll, func(spans []span) {
		for i, p := range spans {
			x, y := math.load(p, a, sh.a), math.load(p, b, sh.b)
			switch sh.op {
			case squaredL2:
				math.subtract(y, x, x)
				y = x
			case cosine:
				math.addProduct(x, x, parts[1][i])
				math.addProduct(y, y, parts[2][i])
			}
			math.addProduct(x, y, parts[0][i])
		}
	})
	var sums []vec
	for _, part := range parts {
		sum := s.reduce(math.add, foldPairs(math.add, part))
		if sh.integer() {
			VCVTDQ2PS(sum, sum)
		}
		sums = append(sums, sum)
	}
	return sums
}

// foldPairs folds a power of two of registers into the first.
func foldPairs(fold func(...Op), vs []vec) vec {
	for half := len(vs) / 2; half > 0; half /= 2 {
		for i := range half {
			fold(vs[half+i], vs[i], vs[i])
		}
	}
	return vs[0]
}

// finishCosine mirrors simd.cosine.
func finishCosine(ab, aa, bb vec) vec {
	for _, v := range []vec{ab, aa, bb} {
		VCVTSS2SD(v, v, v)
	}
	VMULSD(bb, aa, aa)
	VMAXSD(doubleConstant("tiny", 1e-100), aa, aa)
	VSQRTSD(aa, aa, aa)
	VDIVSD(aa, ab, ab)
	VMOVSD(doubleConstant("one", 1), aa)
	VSUBSD(ab, aa, ab)
	VMAXSD(doubleConstant("zero", 0), ab, ab)
	VMINSD(doubleConstant("two", 2), ab, ab)
	VCVTSD2SS(ab, ab, ab)
	return ab
}

// hamming needs VPOPCNTDQ in its AVX-512 form.
func (s isa) hamming() {
	function("hamming"+s.name, kernelSignature)
	a, b, n := base("a"), base("b"), length("b")
	sum, countBits := s.zero(), s.bitCounter()
	s.sweep(n, s.bytes(), 2, func(spans []span) {
		for _, p := range spans {
			x, y := p.raw(a), p.raw(b)
			VXORPS(y, x, x)
			countBits(x)
			VPADDD(x, sum, sum)
		}
	})
	result := s.reduce(VPADDD, sum)
	VCVTDQ2PS(result, result)
	VMOVSS(result, address(ReturnIndex(0)))
	ret()
}

// bitCounter returns a function that replaces each 64 bits by their count.
func (s isa) bitCounter() func(vec) {
	if s == avx512 {
		return func(v vec) { VPOPCNTQ(v, v) }
	}
	counts, zero := s.vec(), s.zero()
	VBROADCASTI128(constant("nibbleCounts", 0x02010100, 0x03020201, 0x03020201, 0x04030302), counts)
	nibble := s.broadcast(constant("lowNibbles", 0x0f0f0f0f))
	return func(v vec) {
		high := s.vec()
		VPSRLD(U8(4), v, high)
		for _, half := range []vec{v, high} {
			VPAND(nibble, half, half)
			VPSHUFB(half, counts, half)
		}
		VPADDB(high, v, v)
		VPSADBW(zero, v, v)
	}
}
