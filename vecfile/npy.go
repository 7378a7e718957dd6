package vecfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"
)

const (
	maxNpyHeaderBytes = 1 << 16
	transposeBytes    = 8 << 20
)

var (
	npyDescr   = regexp.MustCompile(`['"]descr['"]\s*:\s*['"]([<>|=]?)([^'"]*)['"]`)
	npyFortran = regexp.MustCompile(`['"]fortran_order['"]\s*:\s*(True|False)`)
	npyShape   = regexp.MustCompile(`['"]shape['"]\s*:\s*\(([^)]*)\)`)

	npyElements = map[string]*element{
		"f2": float16s, "f4": float32s, "f8": float64s, "b1": uint8s, "u1": uint8s, "i1": int8s,
		"u2": uint16s, "i2": int16s, "u4": uint32s, "i4": int32s, "u8": uint64s, "i8": int64s,
	}
)

func openNpy(in *input) (decoder, error) { return newNpyDecoder(in) }

func newNpyDecoder(in *input) (*rowDecoder, error) {
	dict, headerBytes, err := readNpyHeader(in)
	if err != nil {
		return nil, err
	}
	s, fortran, err := parseNpyHeader(dict)
	if err != nil {
		return nil, err
	}
	start := headerBytes
	if fortran && in.file == nil {
		if err := in.spool(); err != nil {
			return nil, err
		}
		start = 0 // the header was consumed before the copy
	}
	s.headerBytes = headerBytes
	if size := in.size + headerBytes - start; in.size >= 0 && !s.fits(size) {
		return nil, errors.New(s.mismatch(size) + "; it is cut short, or more was appended to it")
	}
	if fortran {
		return newRowDecoder(&transposer{shape: s, src: in.file, start: start}, s), nil
	}
	return newRowDecoder(in, s), nil
}

// readNpyHeader consumes the header, and returns its dictionary and its whole size.
func readNpyHeader(in *input) (dict string, size int64, err error) {
	head, _ := in.Peek(12)
	if len(head) < 12 || !bytes.HasPrefix(head, []byte(npyMagic)) {
		if likely := in.likelyFormats(); likely != "" && likely != string(Npy) {
			return "", 0, fmt.Errorf("this is not npy; it looks like %s: rename it, or pass --format", likely)
		}
		return "", 0, errors.New("this is not an npy file, or it is cut short")
	}
	start, length := int64(10), int64(le.Uint16(head[8:]))
	if version := head[6]; version == 2 || version == 3 {
		start, length = 12, int64(le.Uint32(head[8:]))
	} else if version != 1 {
		return "", 0, fmt.Errorf("npy version %d is not known", version)
	}
	if length > maxNpyHeaderBytes {
		return "", 0, fmt.Errorf("the npy header claims %d bytes, and the limit is %d", length, maxNpyHeaderBytes)
	}
	header, err := in.Peek(int(start + length))
	if err != nil {
		return "", 0, fmt.Errorf("the npy header needs %d bytes, but the file has %d", start+length, len(header))
	}
	dict = string(header[start:])
	_, err = in.Discard(len(header))
	return dict, start + length, err
}

func parseNpyHeader(dict string) (s shape, fortran bool, err error) {
	descr, order, sizes := npyDescr.FindStringSubmatch(dict), npyFortran.FindStringSubmatch(dict), npyShape.FindStringSubmatch(dict)
	switch {
	case order == nil || sizes == nil:
		return s, false, errors.New("the npy header is damaged")
	case descr == nil:
		return s, false, errors.New("the array is structured; save the field with the vectors as an array of its own")
	case strings.HasPrefix(descr[2], "O"):
		return s, false, errors.New("the array holds pickled Python objects; save numpy.stack(array) instead")
	}
	if s.element = npyElements[descr[2]]; s.element == nil {
		return s, false, fmt.Errorf("the array's type %q is not supported; save array.astype('float32')", descr[2])
	}
	s.bigEndian = descr[1] == ">"
	s.rows, s.dim, err = parseNpyShape(sizes[1])
	return s, order[1] == "True", err
}

// parseNpyShape accepts (dim,) and (rows, dim), and (rows, 1, dim), which is what
// stacking batches of one gives.
func parseNpyShape(tuple string) (rows, dim int64, err error) {
	var sizes []int64
	for text := range strings.FieldsSeq(strings.ReplaceAll(tuple, ",", " ")) {
		size, err := strconv.ParseUint(strings.TrimSuffix(text, "L"), 10, 63)
		if err != nil {
			return 0, 0, fmt.Errorf("the npy header is damaged: its shape is %q", tuple)
		}
		sizes = append(sizes, int64(size))
	}
	switch {
	case len(sizes) == 1:
		rows, dim = 1, sizes[0]
	case len(sizes) == 2, len(sizes) == 3 && sizes[1] == 1:
		rows, dim = sizes[0], sizes[len(sizes)-1]
	default:
		return 0, 0, fmt.Errorf("the array has shape %v; reshape it to (rows, dimensions)", sizes)
	}
	return rows, dim, checkDim(dim)
}

// A transposer streams the rows of a column-major array, a band of them at a time.
type transposer struct {
	shape
	src          io.ReaderAt
	start, row   int64
	band, column []byte
	unread       []byte
}

func (t *transposer) Read(p []byte) (int, error) {
	if len(t.unread) == 0 {
		if err := t.fill(); err != nil {
			return 0, err
		}
	}
	n := copy(p, t.unread)
	t.unread = t.unread[n:]
	return n, nil
}

func (t *transposer) fill() error {
	size, stride := int64(t.element.size), t.rowBytes()
	rows := min(t.rows-t.row, transposeBytes/stride)
	if rows == 0 {
		return io.EOF
	}
	if t.band == nil {
		t.band, t.column = make([]byte, rows*stride), make([]byte, rows*size)
	}
	for c := range t.dim {
		if _, err := t.src.ReadAt(t.column[:rows*size], t.start+(c*t.rows+t.row)*size); err != nil {
			return err
		}
		for r := range rows {
			copy(t.band[r*stride+c*size:], t.column[r*size:(r+1)*size])
		}
	}
	t.row, t.unread = t.row+rows, t.band[:rows*stride]
	return nil
}

// npyHeaderBytes has room for any shape, so the header can be written last.
const npyHeaderBytes = 128

func npyHeader(s shape) []byte {
	descr := map[*element]string{float32s: "<f4", int8s: "|i1", uint8s: "|u1"}[s.element]
	dict := fmt.Sprintf("{'descr': '%s', 'fortran_order': False, 'shape': (%d, %d), }", descr, s.rows, s.dim)
	header := le.AppendUint16([]byte(npyMagic+"\x01\x00"), npyHeaderBytes-10)
	return fmt.Appendf(header, "%-*s\n", npyHeaderBytes-11, dict)
}
