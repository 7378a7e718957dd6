package vecfile

import (
	"errors"
	"fmt"
	"io"
	"math/big"

	"github.com/sextant/sextant/vector"
)

// A shape describes a file of rows that all have the same size.
type shape struct {
	element     *element
	rows, dim   int64 // rows is -1 if only the file's size tells
	headerBytes int64
	rowPrefix   int64 // 4 if each row repeats the dimension
	bigEndian   bool
}

// rawShape reads the first bytes of a big-ann or TEXMEX file.
func rawShape(f Format, head []byte) shape {
	if f.isVecs() {
		return shape{element: rawElements[f], rows: -1, dim: int64(le.Uint32(head)), rowPrefix: 4}
	}
	return shape{element: rawElements[f], rows: int64(le.Uint32(head)), dim: int64(le.Uint32(head[4:])), headerBytes: 8}
}

func (s shape) rowBytes() int64 { return s.rowPrefix + s.dim*int64(s.element.size) }

// fileBytes is the size that the header implies, which a damaged one can take past 64 bits.
func (s shape) fileBytes() *big.Int {
	size := new(big.Int).Mul(big.NewInt(s.rows), big.NewInt(s.rowBytes()))
	return size.Add(size, big.NewInt(s.headerBytes))
}

func (s shape) fits(size int64) bool {
	if s.rows < 0 {
		return size%s.rowBytes() == 0
	}
	return s.fileBytes().Cmp(big.NewInt(size)) == 0
}

// mismatch explains that a file of this shape cannot have this size.
func (s shape) mismatch(size int64) string {
	if s.rows < 0 {
		s.rows = size/s.rowBytes() + 1
	}
	text := fmt.Sprintf("%d rows of %d %s values need %d bytes", s.rows, s.dim, s.element.name, s.fileBytes())
	if size >= 0 {
		text += fmt.Sprintf(", but the file has %d", size)
	}
	return text
}

// sizeMismatch is the error for a raw file that is not what its name says.
func (in *input) sizeMismatch() error {
	head, _ := in.Peek(8)
	if len(head) < 8 {
		return fmt.Errorf("a file in %s format needs at least 8 bytes, but this has %d", in.format, len(head))
	}
	s := rawShape(in.format, head)
	verdict := "it is damaged or in another format"
	if likely := in.likelyFormats(); likely != "" {
		verdict = fmt.Sprintf("it looks like %s: rename it, or pass --format", likely)
	} else if err := checkDim(s.dim); err != nil {
		verdict = err.Error()
	} else if s.rows < 0 || s.fileBytes().Cmp(big.NewInt(in.size)) > 0 {
		verdict = "it seems to be cut short"
	}
	return fmt.Errorf("read as %s, %s; %s", in.format, s.mismatch(in.size), verdict)
}

// readRawShape checks the header of a raw file against its size, and skips it.
func readRawShape(in *input) (shape, error) {
	head, err := in.Peek(8)
	if err != nil && err != io.EOF {
		return shape{}, err
	}
	if in.format.isVecs() && len(head) == 0 {
		return shape{element: rawElements[in.format]}, nil
	}
	if len(head) < 8 && (!in.format.isVecs() || len(head) < 4) {
		return shape{}, in.sizeMismatch()
	}
	s := rawShape(in.format, head)
	if empty := s.rows == 0 && s.dim == 0; !empty && checkDim(s.dim) != nil || in.size >= 0 && !s.fits(in.size) {
		return shape{}, in.sizeMismatch()
	}
	if s.rows < 0 && in.size >= 0 {
		s.rows = in.size / s.rowBytes()
	}
	_, err = in.Discard(int(s.headerBytes))
	return s, err
}

func openRaw(in *input) (decoder, error) {
	s, err := readRawShape(in)
	if err != nil {
		return nil, err
	}
	return newRowDecoder(in, s), nil
}

// A rowDecoder reads rows of one shape from a stream.
type rowDecoder struct {
	shape
	src  io.Reader
	row  int64
	data []byte
}

func newRowDecoder(src io.Reader, s shape) *rowDecoder {
	return &rowDecoder{shape: s, src: src, data: make([]byte, s.rowBytes())}
}

func (d *rowDecoder) describe() description {
	return description{unit: "row", dim: int(d.dim), cell: d.element.cell, count: d.rows}
}

func (d *rowDecoder) next(r *row) error {
	r.place = d.row
	values, err := d.nextBytes()
	if err != nil {
		return err
	}
	r.Vector, err = d.element.decode(r.Vector, values)
	return err
}

// nextBytes returns the little-endian values of the next row.
func (d *rowDecoder) nextBytes() ([]byte, error) {
	if d.row == d.rows {
		return nil, d.end()
	}
	n, err := io.ReadFull(d.src, d.data)
	if n >= 4 && d.rowPrefix > 0 && int64(le.Uint32(d.data)) != d.dim {
		return nil, lengthError(int(int32(le.Uint32(d.data))), int(d.dim))
	}
	switch {
	case err == io.EOF && d.rows < 0:
		return nil, io.EOF
	case err == io.EOF, err == io.ErrUnexpectedEOF:
		return nil, errors.New(d.mismatch(d.headerBytes+d.row*d.rowBytes()+int64(n)) + "; it is cut short or in another format")
	case err != nil:
		return nil, err
	}
	d.row++
	values := d.data[d.rowPrefix:]
	if d.bigEndian {
		d.element.toLittleEndian(values)
	}
	return values, nil
}

// end makes sure that nothing follows the last row, which also verifies a gzip checksum.
func (d *rowDecoder) end() error {
	extra, err := io.Copy(io.Discard, d.src)
	switch {
	case err != nil:
		return err
	case extra > 0:
		return errors.New(d.mismatch(d.fileBytes().Int64()+extra) + "; it is damaged or in another format")
	}
	return io.EOF
}

// ReadMatrix reads the first limit vectors of a file, or all of them if limit
// is 0, into memory. They keep the file's cell, and the metric is left at L2.
func ReadMatrix(path string, limit int, opts *Options) (m vector.Matrix, err error) {
	r, err := Open([]string{path}, opts)
	if err != nil {
		return m, err
	}
	defer func() { err = errors.Join(err, r.Close()) }()
	m.Space = vector.Space{Dim: r.Dim(), Cell: r.Cell()}
	if rows := r.Count(); r.sized && rows > 0 {
		if limit > 0 {
			rows = min(rows, int64(limit))
		}
		m.Data = make([]byte, 0, rows*int64(m.Size()))
	}
	var n int64
	for item, err := range r.Items() {
		if err != nil {
			return m, err
		}
		if m.Data, err = m.Encode(m.Data, item.Vector); err != nil {
			return m, fmt.Errorf("%s: %w", r.Locate(n), err)
		}
		if n++; n == int64(limit) {
			break
		}
	}
	return m, nil
}
