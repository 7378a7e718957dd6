package segment

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/sextant/sextant/internal/simd"
	"github.com/sextant/sextant/internal/vfs"
	"github.com/sextant/sextant/layout"
)

// A row is a vector on its way through the work directory. Its edges lead to
// rows. Files of linked parts hold rows without vectors.
type row struct {
	number uint32
	home   uint16 // the part that writes it; in any other it is a guest
	stale  bool   // it must look for edges
	label  uint64
	stored []byte
	edges  []uint32
}

const (
	rowHeadBytes = 16
	staleBit     = 1 << 15
)

// A fileWriter buffers writes to a file, and sums them.
type fileWriter struct {
	file    vfs.File
	buffer  *bufio.Writer
	written int64
	sum     layout.Checksum
}

func createFile(fs vfs.FS, path string, bufferBytes int) (*fileWriter, error) {
	file, err := fs.Create(path)
	if err != nil {
		return nil, err
	}
	return &fileWriter{file: file, buffer: bufio.NewWriterSize(file, bufferBytes)}, nil
}

func (w *fileWriter) Write(data []byte) (int, error) {
	w.written += int64(len(data))
	w.sum = w.sum.Add(data)
	return w.buffer.Write(data)
}

// seal writes the sum of what was written since it was last set.
func (w *fileWriter) seal() error {
	_, err := w.Write(binary.LittleEndian.AppendUint32(nil, uint32(w.sum)))
	return err
}

func (w *fileWriter) sync() error {
	if err := w.buffer.Flush(); err != nil {
		return err
	}
	return w.file.Sync()
}

// close does nothing the second time.
func (w *fileWriter) close() error {
	if w.buffer == nil {
		return nil
	}
	err := w.buffer.Flush()
	w.buffer = nil
	return errors.Join(err, w.file.Close())
}

type rowWriter struct {
	*fileWriter
	head [rowHeadBytes]byte
}

func createRows(fs vfs.FS, path string, bufferBytes int) (*rowWriter, error) {
	w, err := createFile(fs, path, bufferBytes)
	if err != nil {
		return nil, err
	}
	return &rowWriter{fileWriter: w}, nil
}

func (w *rowWriter) write(r *row) error {
	count := uint16(len(r.edges))
	if r.stale {
		count |= staleBit
	}
	record := binary.LittleEndian.AppendUint32(w.head[:0], r.number)
	record = binary.LittleEndian.AppendUint16(record, r.home)
	record = binary.LittleEndian.AppendUint16(record, count)
	record = binary.LittleEndian.AppendUint64(record, r.label)
	for _, piece := range [][]byte{record, r.stored, simd.Bytes(r.edges)} {
		if _, err := w.Write(piece); err != nil {
			return err
		}
	}
	return nil
}

// A rowSource is a run of rows in a work file.
type rowSource struct {
	path        string
	from, to    int64
	vectorBytes int
	sum         layout.Checksum // of those bytes
}

// source describes the rows written since offset from, where w.sum was 0.
func (w *rowWriter) source(from int64, vectorBytes int) rowSource {
	return rowSource{w.file.Name(), from, w.written, vectorBytes, w.sum}
}

// readRows visits the rows of a source. A row is valid until visit returns.
func (j *job) readRows(ctx context.Context, source rowSource, visit func(*row) error) (err error) {
	if source.from == source.to {
		return nil
	}
	file, err := j.fs.Open(source.path)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, file.Close()) }()
	size := source.to - source.from
	summed := &summingReader{in: io.NewSectionReader(file, source.from, size)}
	if j.rowBuffer == nil {
		j.rowBuffer = bufio.NewReaderSize(nil, 256<<10)
	}
	j.rowBuffer.Reset(summed)
	var r row
	for count := 0; size > 0; count++ {
		if count%1024 == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		n, err := j.decodeRow(&r, source)
		if err == nil {
			err = visit(&r)
		}
		if err != nil {
			return err
		}
		size -= int64(n)
	}
	if summed.sum != source.sum {
		return corrupt(source.path, source.from, "rows: "+layout.ErrChecksum.Error())
	}
	return nil
}

// decodeRow takes the next row from j.rowBuffer, and returns its size.
func (j *job) decodeRow(r *row, source rowSource) (int, error) {
	record, err := j.rowBuffer.Peek(rowHeadBytes)
	if err != nil {
		return 0, fmt.Errorf("reading %s: %w", source.path, err)
	}
	r.number, r.home = binary.LittleEndian.Uint32(record), binary.LittleEndian.Uint16(record[4:])
	count := binary.LittleEndian.Uint16(record[6:])
	r.stale, r.label = count&staleBit != 0, binary.LittleEndian.Uint64(record[8:])
	r.edges = simd.Resize(r.edges, int(count&^staleBit))
	if record, err = j.rowBuffer.Peek(rowHeadBytes + source.vectorBytes + 4*len(r.edges)); err != nil {
		return 0, fmt.Errorf("reading %s: %w", source.path, err)
	}
	r.stored = record[rowHeadBytes:][:source.vectorBytes]
	copy(simd.Bytes(r.edges), record[rowHeadBytes+source.vectorBytes:])
	for _, to := range r.edges {
		if int64(to) >= j.rows {
			return 0, fmt.Errorf("row %d has an edge to row %d, but there are %d rows", r.number, to, j.rows)
		}
	}
	if int64(r.number) >= j.rows || int(r.home) >= j.partCount {
		return 0, corrupt(source.path, source.from, "rows: impossible number")
	}
	return j.rowBuffer.Discard(len(record))
}

type summingReader struct {
	in  io.Reader
	sum layout.Checksum
}

func (r *summingReader) Read(p []byte) (int, error) {
	n, err := r.in.Read(p)
	r.sum = r.sum.Add(p[:n])
	return n, err
}
