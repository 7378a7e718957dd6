package vecfile

import (
	"fmt"
	"math"
	"os"

	"github.com/bits-and-blooms/bitset"

	"github.com/sextant/sextant/record"
)

// A rowEncoder writes rows of one size, and the header once it knows their number.
type rowEncoder struct {
	shape
	file    *os.File
	format  Format
	byID    bool // the ids are the row numbers, in any order
	written bitset.BitSet
	pending []byte // adjacent rows, which belong at offset
	offset  int64
}

func newRowEncoder(file *os.File, format Format, opts WriteOptions, byID bool) *rowEncoder {
	s := shape{element: elementOf(opts.Cell), headerBytes: npyHeaderBytes}
	if format.isRaw() {
		s = rawShape(format, make([]byte, 8))
	}
	s.rows, s.dim = 0, int64(opts.Dim)
	return &rowEncoder{shape: s, file: file, format: format, byID: byID}
}

func (e *rowEncoder) write(item record.Item) (err error) {
	row := e.rows
	if e.byID {
		id, _ := item.ID.Int()
		if row = int64(id); e.written.Test(uint(id)) {
			return fmt.Errorf("id %d appears twice", id)
		}
		e.written.Set(uint(id))
	}
	offset := e.headerBytes + row*e.rowBytes()
	if offset != e.offset+int64(len(e.pending)) || len(e.pending) >= bufferBytes {
		if _, err := e.file.WriteAt(e.pending, e.offset); err != nil {
			return err
		}
		e.pending, e.offset = e.pending[:0], offset
	}
	if e.rowPrefix > 0 {
		e.pending = le.AppendUint32(e.pending, uint32(e.dim))
	}
	e.rows++
	e.pending, err = e.element.encode(e.pending, item.Vector)
	return err
}

func (e *rowEncoder) finish() error {
	var header []byte
	switch {
	case e.format == Npy:
		header = npyHeader(e.shape)
	case e.format.isVecs():
	case e.rows > math.MaxUint32:
		return fmt.Errorf("%s holds at most 2^32-1 rows", e.format)
	default:
		header = le.AppendUint32(le.AppendUint32(nil, uint32(e.rows)), uint32(e.dim))
	}
	if _, err := e.file.WriteAt(e.pending, e.offset); err != nil {
		return err
	}
	_, err := e.file.WriteAt(header, 0)
	return err
}
