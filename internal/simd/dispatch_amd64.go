//go:build !purego

package simd

import "golang.org/x/sys/cpu"

// These functions switch on the level instead of calling through a table, since the
// arguments of an indirect call escape to the heap.

// supported lists the usable levels, best first.
func supported() []level {
	x := &cpu.X86
	switch {
	case !x.HasAVX2 || !x.HasFMA || !x.HasBMI1 || !x.HasBMI2:
		return []level{plain}
	case !x.HasAVX512F || !x.HasAVX512BW || !x.HasAVX512DQ || !x.HasAVX512VL:
		return []level{avx2, plain}
	}
	return []level{avx512, avx2, plain}
}

func distanceKernel(s shape) Kernel {
	switch {
	case active == avx512 && (s.a.size() > 1 || cpu.X86.HasAVX512VNNI):
		return distancesAVX512[s]
	case active != plain:
		return distancesAVX2[s]
	}
	return nil
}

func hammingKernel() Kernel {
	switch {
	case active == avx512 && cpu.X86.HasAVX512VPOPCNTDQ:
		return hammingAVX512
	case active != plain:
		return hammingAVX2
	}
	return hammingGo
}

func dot(a, b []float32) float32 {
	switch active {
	case avx512:
		return 0 - negDotF32F32AVX512(Bytes(a), Bytes(b))
	case avx2:
		return 0 - negDotF32F32AVX2(Bytes(a), Bytes(b))
	}
	return dotGo(a, b)
}

func l2(a, b []float32) float32 {
	switch active {
	case avx512:
		return squaredL2F32F32AVX512(Bytes(a), Bytes(b))
	case avx2:
		return squaredL2F32F32AVX2(Bytes(a), Bytes(b))
	}
	return l2Go(a, b)
}

func addScaled(dst, x []float32, by float32) {
	switch active {
	case avx512:
		addScaledAVX512(dst, x, by)
	case avx2:
		addScaledAVX2(dst, x, by)
	default:
		addScaledGo(dst, x, by)
	}
}

func mulBF16(out []float32, m []uint16, x []float32) {
	switch active {
	case avx512:
		mulBF16AVX512(out, m, x)
	case avx2:
		mulBF16AVX2(out, m, x)
	default:
		mulBF16Go(out, m, x)
	}
}

func widen(dst []float32, src []byte, c Cell) {
	switch wide := active == avx512; {
	case active == plain:
		widenGo(dst, src, c)
	case c == F32:
		copy(Bytes(dst), src)
	case c == BF16 && wide:
		widenBF16AVX512(dst, src)
	case c == BF16:
		widenBF16AVX2(dst, src)
	case c == I8 && wide:
		widenI8AVX512(dst, src)
	case c == I8:
		widenI8AVX2(dst, src)
	case wide:
		widenU8AVX512(dst, src)
	default:
		widenU8AVX2(dst, src)
	}
}

func smallest(out []int32, x []float32) {
	var found [16]int32
	switch k := len(out); {
	case active == avx512 && k <= 16 && len(x) >= 64:
		smallestAVX512(&found, k, x)
	case active != plain && k <= 8 && len(x) >= 32:
		smallestAVX2(&found, k, x)
	default:
		smallestGo(out, x)
		return
	}
	if copy(out, found[:]); out[len(out)-1] < 0 { // too few finite values
		smallestGo(out, x)
	}
}

func insertRanked(scores []float32, nodes, marks []uint32, score float32, node uint32) int {
	switch active {
	case avx512:
		return insertRankedAVX512(scores, nodes, marks, score, node)
	case avx2:
		return insertRankedAVX2(scores, nodes, marks, score, node)
	}
	return insertRankedGo(scores, nodes, marks, score, node)
}

func activeTiling() tiling {
	switch active {
	case avx512:
		return tiling{width: 32, productRows: 8, nearestRows: 6}
	case avx2:
		return tiling{width: 16, productRows: 6, nearestRows: 3}
	}
	return plainTiling
}

// transpose copies the bulk of rows into the columns of lines, and says how far it got.
func transpose(lines []float32, width int, rows []float32, dim int) (doneRows, doneDim int) {
	if active == plain || dim < 4 {
		return 0, 0
	}
	for ; len(rows) >= 8*dim; doneRows, rows = doneRows+8, rows[8*dim:] {
		transposeAVX2(lines[doneRows:], width, rows, dim)
	}
	return doneRows, dim &^ 3
}

func product(out []float32, stride int, a, tiles []float32, dim int, distances bool) {
	switch single := len(a) == dim; {
	case active == avx512 && single:
		product1AVX512(out, stride, a, tiles, dim, distances)
	case active == avx512:
		product8AVX512(out, stride, a, tiles, dim, distances)
	case active == avx2 && single:
		product1AVX2(out, stride, a, tiles, dim, distances)
	case active == avx2:
		product6AVX2(out, stride, a, tiles, dim, distances)
	default:
		productGo(out, a, tiles, distances)
	}
}

func nearest(out []int32, a, tiles []float32, dim int) {
	switch single := len(a) == dim; {
	case active == avx512 && single:
		nearest1AVX512(out, a, tiles, dim)
	case active == avx512:
		nearest6AVX512(out, a, tiles, dim)
	case active == avx2 && single:
		nearest1AVX2(out, a, tiles, dim)
	case active == avx2:
		nearest3AVX2(out, a, tiles, dim)
	default:
		out[0] = nearestGo(a, tiles)
	}
}
