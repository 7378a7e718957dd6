// Package vector defines how vectors are stored and compared.
//
// A [Space] joins a dimension, a [Metric] and a [Cell] type. It validates and
// encodes float32 vectors into their stored bytes, and compares stored vectors with
// each other ([Space.Scorer]) or with a [Query].
//
// Comparisons give a score, which orders as the distance does but may be cheaper:
// under [L2] it is the squared distance. [Space.Distance] converts it.
package vector

import (
	"errors"
	"fmt"

	"github.com/sextant/sextant/internal/simd"
)

// ErrInvalid is wrapped by every complaint about a vector or a Space.
var ErrInvalid = errors.New("invalid input")

// Kernels names the instruction set that computes distances in this process:
// "avx512", "avx2", "neon" or "go".
func Kernels() string { return simd.Level() }

func invalid(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrInvalid, fmt.Sprintf(format, args...))
}
