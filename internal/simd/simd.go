// Package simd holds the numeric kernels: distances, matrix products, selection
// and code scoring.
//
// Every kernel has a twin in plain Go, which is its specification and serves
// where the processor or the purego build tag rules assembly out. Exported
// functions check lengths, so the assembly beneath them need not.
package simd

import (
	"slices"
	"unsafe"
)

//go:generate go run -C gen . -out ../kernels_amd64.s -stubs ../kernels_amd64.go -pkg simd

// Level names the instruction set in use: "avx512", "avx2", "neon" or "go".
func Level() string {
	return [...]string{plain: "go", avx2: "avx2", avx512: "avx512", neon: "neon"}[active]
}

type level uint8

const (
	plain level = iota
	avx2
	avx512
	neon
)

// active is the best level that the processor supports. Only tests change it.
var active = supported()[0]

// AddScaled adds by*x to dst. x is at least as long as dst.
func AddScaled(dst, x []float32, by float32) { addScaled(dst, x[:len(dst)], by) }

func addScaledGo(dst, x []float32, by float32) {
	for i, v := range x {
		dst[i] += by * v
	}
}

// MulBF16 multiplies the row vector x by the bfloat16 matrix m, which has len(x)
// rows of len(out) columns.
func MulBF16(out []float32, m []uint16, x []float32) { mulBF16(out, m[:len(out)*len(x)], x) }

func mulBF16Go(out []float32, m []uint16, x []float32) {
	clear(out)
	for k, by := range x {
		for j, v := range m[k*len(out):][:len(out)] {
			out[j] += by * fromBF16(v)
		}
	}
}

// Prefetch asks the processor to start loading every cache line of b.
func Prefetch(b []byte) { prefetch(b) }

// Bytes returns the memory of x, without copying.
func Bytes[T float32 | uint32](x []T) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(x))), 4*len(x))
}

// Resize returns room for n results of a kernel, which reuses x if it can.
func Resize[T byte | int32 | uint32 | float32](x []T, n int) []T { return slices.Grow(x[:0], n)[:n] }
