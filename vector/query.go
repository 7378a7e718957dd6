package vector

import (
	"slices"

	"github.com/sextant/sextant/internal/simd"
)

// A Query is a vector prepared for scoring against stored ones. It can be Set again
// and again without allocating. It is not safe for concurrent use.
type Query struct {
	space  Space
	size   int // of a stored vector
	cells  []byte
	kernel simd.Kernel // native or wide, whichever suits cells
	native simd.Kernel // for a query in the space's own cells
	wide   simd.Kernel // for a query in float32
}

// Set copies v into the query. It refuses what Encode does, except that v need not
// fit a numeric cell: 0.5 against Uint8, or full precision against BFloat16, is
// compared as given.
func (q *Query) Set(s Space, v []float32) error {
	if err := s.check(v); err != nil {
		return err
	}
	wide := Space{Dim: s.Dim, Cell: Float32}
	if s != q.space {
		*q = Query{space: s, size: s.Size(), cells: slices.Grow(q.cells[:0], wide.Size()),
			native: s.kernel(s.Cell), wide: s.kernel(Float32)}
	}
	switch s.Cell {
	case Bit:
		cells, err := s.Encode(q.cells[:0], v)
		q.cells, q.kernel = cells, q.native
		return err
	case Int8, Uint8:
		if cells, bad := s.appendCells(q.cells[:0], v); bad < 0 {
			q.cells, q.kernel = cells, q.native
			return nil
		}
	}
	q.cells, _ = wide.appendCells(q.cells[:0], v)
	q.kernel = q.wide
	return nil
}

// Score returns the score of the stored vector at the start of stored, as
// [Space.Scorer] defines it. The last Set must have succeeded.
func (q *Query) Score(stored []byte) float32 { return q.kernel(q.cells, stored[:q.size]) }

// ScoreRows scores len(out) stored vectors that start stride bytes apart.
func (q *Query) ScoreRows(out []float32, rows []byte, stride int) {
	kernel, cells, size := q.kernel, q.cells, q.size
	for i := range out {
		out[i] = kernel(cells, rows[i*stride:][:size])
	}
}
