package jsonscan

import (
	"encoding/json"
	"math"
	"strconv"
)

// AppendString appends s as a JSON string.
func AppendString(dst []byte, s string) []byte {
	quoted, _ := json.Marshal(s) // a string always marshals
	return append(dst, quoted...)
}

// AppendFloat appends the shortest decimal that reads back as x at the given
// precision, 32 or 64 bits.
func AppendFloat(dst []byte, x float64, bits int) []byte {
	if size := math.Abs(x); size != 0 && (size < 1e-6 || size >= 1e15) {
		return strconv.AppendFloat(dst, x, 'e', -1, bits)
	}
	return strconv.AppendFloat(dst, x, 'f', -1, bits)
}
