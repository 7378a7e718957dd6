package vecfile

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"

	"github.com/x448/float16"

	"github.com/sextant/sextant/vector"
)

var le = binary.LittleEndian

// An element is a type of number in a binary file.
type element struct {
	name  string
	size  int
	cell  vector.Cell          // the cell that holds it
	value func([]byte) float64 // of its little-endian bytes
	whole bool                 // an integer, which must not be rounded
}

var (
	float64s  = &element{"float64", 8, vector.Float32, func(b []byte) float64 { return math.Float64frombits(le.Uint64(b)) }, false}
	float32s  = &element{"float32", 4, vector.Float32, func(b []byte) float64 { return float64(math.Float32frombits(le.Uint32(b))) }, false}
	float16s  = &element{"float16", 2, vector.Float32, func(b []byte) float64 { return float64(float16.Frombits(le.Uint16(b)).Float32()) }, false}
	bfloat16s = &element{"bfloat16", 2, vector.BFloat16, func(b []byte) float64 { return float64(math.Float32frombits(uint32(le.Uint16(b)) << 16)) }, false}
	uint8s    = &element{"uint8", 1, vector.Uint8, func(b []byte) float64 { return float64(b[0]) }, true}
	int8s     = &element{"int8", 1, vector.Int8, func(b []byte) float64 { return float64(int8(b[0])) }, true}
	uint16s   = &element{"uint16", 2, vector.Float32, func(b []byte) float64 { return float64(le.Uint16(b)) }, true}
	int16s    = &element{"int16", 2, vector.Float32, func(b []byte) float64 { return float64(int16(le.Uint16(b))) }, true}
	uint32s   = &element{"uint32", 4, vector.Float32, func(b []byte) float64 { return float64(le.Uint32(b)) }, true}
	int32s    = &element{"int32", 4, vector.Float32, func(b []byte) float64 { return float64(int32(le.Uint32(b))) }, true}
	uint64s   = &element{"uint64", 8, vector.Float32, func(b []byte) float64 { return float64(le.Uint64(b)) }, true}
	int64s    = &element{"int64", 8, vector.Float32, func(b []byte) float64 { return float64(int64(le.Uint64(b))) }, true}

	rawElements = map[Format]*element{
		Fbin: float32s, U8bin: uint8s, I8bin: int8s, Ibin: int32s,
		Fvecs: float32s, Bvecs: uint8s, Ivecs: int32s,
	}
	hexElements = map[string]*element{
		"int8": int8s, "bfloat16": bfloat16s, "float": float32s, "float32": float32s, "double": float64s,
	}
)

// decode converts the little-endian numbers in src, reusing dst's memory.
func (e *element) decode(dst []float32, src []byte) ([]float32, error) {
	n := len(src) / e.size
	dst = slices.Grow(dst[:0], n)[:n]
	switch e {
	case uint8s:
		for i, b := range src {
			dst[i] = float32(b)
		}
	case int8s:
		for i, b := range src {
			dst[i] = float32(int8(b))
		}
	case float32s:
		for i := range dst {
			dst[i] = math.Float32frombits(le.Uint32(src[4*i:]))
		}
	default:
		for i := range dst {
			var err error
			if dst[i], err = narrow(e.value(src[i*e.size:]), e.whole); err != nil {
				return nil, fmt.Errorf("coordinate %d: %w", i, err)
			}
		}
	}
	return dst, nil
}

// narrow rounds x to float32, unless it overflows or is an integer that would change.
func narrow(x float64, whole bool) (float32, error) {
	y := float32(x)
	switch {
	case whole && float64(y) != x:
		return 0, fmt.Errorf("float32 cannot hold the integer %.0f exactly", x)
	case math.IsInf(float64(y), 0) && !math.IsInf(x, 0):
		return 0, fmt.Errorf("%g is too large for float32", x)
	}
	return y, nil
}

// toLittleEndian reverses the bytes of each number in place.
func (e *element) toLittleEndian(numbers []byte) {
	for number := range slices.Chunk(numbers, e.size) {
		slices.Reverse(number)
	}
}

// encode appends v as float32, int32, int8 or uint8, refusing to round.
func (e *element) encode(dst []byte, v []float32) ([]byte, error) {
	for i, x := range v {
		switch {
		case e == float32s:
			dst = le.AppendUint32(dst, math.Float32bits(x))
		case e == int32s && x >= math.MinInt32 && x < 1<<31 && float32(int32(x)) == x:
			dst = le.AppendUint32(dst, uint32(int32(x)))
		case e == uint8s && float32(uint8(int32(x))) == x, e == int8s && float32(int8(int32(x))) == x:
			dst = append(dst, byte(int32(x)))
		default:
			return nil, fmt.Errorf("coordinate %d is %v, which %s cannot hold", i, x, e.name)
		}
	}
	return dst, nil
}

// elementOf returns the type in which vectors of a cell are written.
func elementOf(cell vector.Cell) *element {
	switch cell {
	case vector.Int8:
		return int8s
	case vector.Uint8, vector.Bit:
		return uint8s
	}
	return float32s
}

func checkFinite(v []float32) error {
	const exponent = 0x7f800000
	for i, x := range v {
		if math.Float32bits(x)&exponent == exponent {
			return fmt.Errorf("coordinate %d is %v", i, x)
		}
	}
	return nil
}
