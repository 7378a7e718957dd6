package dataset

import (
	"context"
	"fmt"
	"iter"

	"github.com/sextant/sextant/record"
	"github.com/sextant/sextant/vector"
)

// blockCells is how many coordinates a scan holds at a time: as float32 they fit a core's cache.
const blockCells = 128 << 10

// read fills rows with the stored vectors from row first on.
func (s *Set) read(rows []byte, first int) error {
	if _, err := s.file.ReadAt(rows, s.offset+int64(first)*int64(s.Space.Size())); err != nil {
		return fmt.Errorf("%s: row %d: %w", s.file.Name(), first, err)
	}
	return nil
}

// Vector appends the decoded base vector of a row to dst. It is safe for concurrent use.
func (s *Set) Vector(dst []float32, row int) ([]float32, error) {
	if row < 0 || row >= s.Len {
		return dst, fmt.Errorf("no row %d among %d base vectors", row, s.Len)
	}
	stored := make([]byte, s.Space.Size())
	if err := s.read(stored, row); err != nil {
		return dst, err
	}
	return s.Space.Decode(dst, stored), nil
}

// Load reads all base vectors into memory.
func (s *Set) Load() (vector.Matrix, error) {
	m := vector.Matrix{Space: s.Space, Data: make([]byte, s.Len*s.Space.Size())}
	return m, s.read(m.Data, 0)
}

// Scan streams the base vectors in blocks, each valid until visit returns.
func (s *Set) Scan(ctx context.Context, visit func(first int, block vector.Matrix) error) error {
	size, step := s.Space.Size(), max(32, min(blockCells/s.Space.Dim, 2048))
	buffer := make([]byte, step*size)
	for first := 0; first < s.Len; first += step {
		if err := ctx.Err(); err != nil {
			return err
		}
		block := vector.Matrix{Space: s.Space, Data: buffer[:min(step, s.Len-first)*size]}
		if err := s.read(block.Data, first); err != nil {
			return err
		}
		if err := visit(first, block); err != nil {
			return err
		}
	}
	return nil
}

// Items streams the base vectors with their rows as ids. An item's vector is valid until the next.
func (s *Set) Items(ctx context.Context) iter.Seq2[record.Item, error] {
	return func(yield func(record.Item, error) bool) {
		var item record.Item
		stopped := false
		err := s.Scan(ctx, func(first int, block vector.Matrix) error {
			for i := range block.Len() {
				item.ID = record.IntID(uint64(first + i))
				item.Vector = s.Space.Decode(item.Vector[:0], block.Row(i))
				if stopped = !yield(item, nil); stopped {
					return context.Canceled
				}
			}
			return nil
		})
		if err != nil && !stopped {
			yield(record.Item{}, err)
		}
	}
}
