package vecfile

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/parquet-go/parquet-go/format"
)

// parquet-go allocates whatever a count in a file asks for, and running out of
// memory cannot be recovered from. So each structure is first walked here, in
// Thrift's compact encoding, without allocating.

var errParquetDamaged = errors.New("the Parquet file is damaged")

// The types of Thrift's compact protocol.
const (
	thriftTrue = iota + 1
	thriftFalse
	thriftByte
	thriftI16
	thriftI32
	thriftI64
	thriftDouble
	thriftBinary
	thriftList
	thriftSet
	_ // Parquet has no maps
	thriftStruct
)

type thriftWalker struct {
	*bufio.Reader
	// visit is told of each integer field, with the number of structures around it.
	visit func(depth int, field, value int64)
}

func (w thriftWalker) value(kind byte, field int64, depth int) error {
	switch kind {
	case thriftTrue, thriftFalse, thriftByte:
		_, err := w.ReadByte()
		return err
	case thriftI16, thriftI32, thriftI64:
		n, err := binary.ReadVarint(w)
		w.visit(depth, field, n)
		return err
	case thriftDouble:
		_, err := w.Discard(8)
		return err
	case thriftBinary:
		n, err := binary.ReadUvarint(w)
		if err == nil {
			_, err = w.Discard(int(min(n, math.MaxInt32)))
		}
		return err
	}
	switch {
	case depth > 32:
	case kind == thriftList, kind == thriftSet:
		return w.list(depth + 1)
	case kind == thriftStruct:
		return w.fields(depth + 1)
	}
	return errParquetDamaged
}

func (w thriftWalker) list(depth int) error {
	head, err := w.ReadByte()
	n := uint64(head >> 4)
	if n == 15 {
		n, err = binary.ReadUvarint(w)
	}
	for ; n > 0 && err == nil; n-- {
		err = w.value(head&15, 0, depth)
	}
	return err
}

func (w thriftWalker) fields(depth int) error {
	for field := int64(0); ; {
		head, err := w.ReadByte()
		if err != nil || head == 0 {
			return err
		}
		if field += int64(head >> 4); head>>4 == 0 {
			field, err = binary.ReadVarint(w)
		}
		if kind := head & 15; err == nil && kind != thriftTrue && kind != thriftFalse { // a boolean is all in its type
			err = w.value(kind, field, depth)
		}
		if err != nil {
			return err
		}
	}
}

// checkFooter makes sure that every count in the file's metadata is backed by bytes.
func checkFooter(file io.ReaderAt, size int64) error {
	var tail [8]byte
	if _, err := file.ReadAt(tail[:], max(size-8, 0)); err != nil || string(tail[4:]) != parquetMagic {
		return errors.New("the file does not end as Parquet does; it is cut short, encrypted or in another format")
	}
	length := int64(le.Uint32(tail[:]))
	if length > size-12 {
		return fmt.Errorf("%w: its footer claims %d bytes of %d", errParquetDamaged, length, size)
	}
	children := int64(0)
	w := thriftWalker{bufio.NewReader(io.NewSectionReader(file, size-8-length, length)), func(depth int, field, value int64) {
		if depth == 3 && field == 5 && value == int64(int32(value)) { // SchemaElement.num_children, or a row group's offset
			children = max(children, value)
		}
	}}
	if err := w.fields(1); err != nil || children > size {
		return fmt.Errorf("%w: its footer cannot be read", errParquetDamaged)
	}
	return nil
}

// checkPages makes sure that each page of a column is no larger than the footer
// says that all of them are.
func checkPages(file io.ReaderAt, size int64, chunk *format.ColumnMetaData) error {
	start := chunk.DataPageOffset
	if chunk.DictionaryPageOffset != 0 {
		start = chunk.DictionaryPageOffset
	}
	if start < 0 || chunk.TotalCompressedSize < 0 || chunk.TotalCompressedSize > size-start {
		return fmt.Errorf("%w: a column lies outside it", errParquetDamaged)
	}
	section := io.NewSectionReader(file, start, chunk.TotalCompressedSize)
	var stored int64
	sound := true
	w := thriftWalker{bufio.NewReaderSize(section, 512), func(depth int, field, value int64) {
		switch {
		case depth == 1 && field == 2: // uncompressed_page_size
			sound = sound && value <= chunk.TotalUncompressedSize
		case depth == 1 && field == 3: // compressed_page_size
			stored = value
		case depth == 2 && field == 1: // num_values; a dictionary may hold unused ones
			sound = sound && value <= max(chunk.NumValues, chunk.TotalUncompressedSize)
		}
	}}
	for at := int64(0); at < section.Size(); {
		stored = -1
		if err := w.fields(1); err != nil || !sound || stored < 0 || stored > section.Size() {
			return fmt.Errorf("%w: the page at byte %d has a bad header", errParquetDamaged, start+at)
		}
		at, _ = section.Seek(stored-int64(w.Buffered()), io.SeekCurrent) // forward of the header, so valid
		w.Reset(section)
	}
	return nil
}
