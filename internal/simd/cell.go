package simd

import (
	"encoding/binary"
	"math"
	"unsafe"

	"golang.org/x/sys/cpu"
)

// A Cell is the little-endian type of a vector's coordinates.
type Cell uint8

// The cell types.
const (
	F32 Cell = iota
	BF16
	I8
	U8
	cellCount
)

func (c Cell) size() int { return [...]int{F32: 4, BF16: 2, I8: 1, U8: 1}[c] }

// Widen fills dst from the first len(dst) cells of src.
func Widen(dst []float32, src []byte, c Cell) { widen(dst, src[:len(dst)*c.size()], c) }

func widenGo(dst []float32, src []byte, c Cell) {
	switch c {
	case F32:
		for i := range dst {
			dst[i] = math.Float32frombits(binary.LittleEndian.Uint32(src[4*i:]))
		}
	case BF16:
		for i := range dst {
			dst[i] = fromBF16(binary.LittleEndian.Uint16(src[2*i:]))
		}
	case I8:
		for i := range dst {
			dst[i] = float32(int8(src[i]))
		}
	case U8:
		for i := range dst {
			dst[i] = float32(src[i])
		}
	}
}

// asFloats returns the first len(buf) cells of src: in place if they are aligned
// float32 already, and otherwise widened into buf.
func asFloats(buf []float32, src []byte, c Cell) []float32 {
	if p := unsafe.Pointer(unsafe.SliceData(src)); c == F32 && !cpu.IsBigEndian && uintptr(p)%4 == 0 {
		return unsafe.Slice((*float32)(p), len(src)/4)[:len(buf)]
	}
	widenGo(buf, src, c)
	return buf
}

// ToBF16 rounds a finite v to the nearest bfloat16, ties to even.
func ToBF16(v float32) uint16 {
	bits := math.Float32bits(v)
	return uint16((bits + 0x7fff + bits>>16&1) >> 16)
}

func fromBF16(v uint16) float32 { return math.Float32frombits(uint32(v) << 16) }
