package vecfile

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/sextant/sextant/internal/jsonscan"
	"github.com/sextant/sextant/record"
	"github.com/sextant/sextant/vector"
)

// A jsonDecoder reads items that follow one another, as in JSON Lines, or that
// are the elements of an array. An item is an object, or an array of numbers.
type jsonDecoder struct {
	*input
	line     int64
	value    []byte
	members  []jsonscan.Member
	inArray  bool
	elements int  // seen in this array
	onLines  bool // the first item was on one line, so a line's end closes each
	started  bool
	// vectorField is the name under which the first item had its vector.
	vectorField string
	cell        vector.Cell // of hex tensors
}

func newJSONDecoder(in *input, line int64) *jsonDecoder { return &jsonDecoder{input: in, line: line} }

func (d *jsonDecoder) describe() description {
	return description{unit: "line", cell: d.cell, count: -1}
}

func (d *jsonDecoder) next(r *row) error {
	err := d.seekItem()
	if r.place = d.line; err != nil {
		return err
	}
	if err := d.readValue(); err != nil {
		return err
	}
	if d.value[0] == '[' {
		return d.setVector(r, d.value)
	}
	return d.setObject(r)
}

// peekByte skips white space, and returns the byte after it without consuming that.
func (d *jsonDecoder) peekByte() (byte, error) {
	for {
		c, err := d.ReadByte()
		switch {
		case err == io.EOF && d.inArray:
			return 0, errors.New("the file ends before its array is closed")
		case err != nil:
			return 0, err
		case c == '\n':
			d.line++
		case c == ' ', c == '\t', c == '\r':
		case c == '\x1a' && !d.inArray: // DOS ends a file so
		case c == utf8Mark[0] && startsWith(d.Reader, utf8Mark[1:]): // files were joined with cat
			_, _ = d.Discard(2)
		default:
			return c, d.UnreadByte()
		}
	}
}

// seekItem moves to the start of the next item, past the array's own punctuation.
// It leaves in value any part of the item that it had to consume.
func (d *jsonDecoder) seekItem() error {
	d.value = d.value[:0]
	for separated := d.elements == 0; ; {
		c, err := d.peekByte()
		switch {
		case err != nil:
			return err
		case d.inArray && c == ']':
			d.inArray, d.elements = false, 0
		case d.inArray && !separated && c == ',':
			separated = true
		case d.inArray && !separated:
			return d.unexpected("a comma")
		case c != '{' && c != '[':
			return d.unexpected("an object or an array of numbers")
		case d.inArray:
			d.elements++
			return nil
		case c == '{':
			return nil
		default:
			if err := d.openBracket(); err != nil || !d.inArray {
				return err
			}
			separated = true
			continue
		}
		_, _ = d.Discard(1) // it was just peeked at
	}
}

// openBracket consumes a top-level bracket, which starts the array of items or a bare vector.
func (d *jsonDecoder) openBracket() error {
	_, _ = d.Discard(1)
	d.inArray = true
	c, err := d.peekByte()
	if d.inArray = c == '{' || c == '[' || c == ']' && !d.started; !d.inArray {
		d.value = append(d.value, '[')
	}
	return err
}

func (d *jsonDecoder) unexpected(want string) error {
	head, _ := available(d.Reader)
	line, _, _ := bytes.Cut(head, []byte("\n"))
	return fmt.Errorf("expected %s, found %s", want, jsonscan.Excerpt(line))
}

func (d *jsonDecoder) readValue() error {
	var span jsonscan.Span
	span.Scan(d.value)
	for start, done := d.line, false; !done; {
		piece, err := available(d.Reader)
		if err == io.EOF {
			return errors.New("the file ends inside this item: a quote or bracket is not closed")
		} else if err != nil {
			return err
		}
		if n := span.Scan(piece); n >= 0 {
			piece, done = piece[:n], true
		}
		if d.line += int64(bytes.Count(piece, []byte("\n"))); d.onLines && d.line > start {
			return errors.New("the line ends inside this item: a quote or bracket is not closed")
		}
		if len(d.value)+len(piece) > MaxLineBytes {
			return errLongLine
		}
		d.value = append(d.value, piece...)
		_, _ = d.Discard(len(piece))
		if done && !d.started {
			d.started, d.onLines = true, !d.inArray && d.line == start && d.format != JSON
		}
	}
	return nil
}

// A jsonEncoder writes one item a line, alone or inside an array.
type jsonEncoder struct {
	w              *bufio.Writer // keeps its first error
	array, vectors bool
	count          int64
}

func newJSONEncoder(w io.Writer, array, vectors bool) *jsonEncoder {
	return &jsonEncoder{w: bufio.NewWriterSize(w, bufferBytes), array: array, vectors: vectors}
}

func (e *jsonEncoder) write(item record.Item) error {
	if !e.vectors {
		item.Vector = nil
	}
	line, err := item.MarshalJSON()
	if err != nil {
		return err
	}
	switch {
	case !e.array:
		line = append(line, '\n')
	case e.count == 0:
		_, _ = e.w.WriteString("[\n")
	default:
		_, _ = e.w.WriteString(",\n")
	}
	e.count++
	_, err = e.w.Write(line)
	return err
}

func (e *jsonEncoder) finish() error {
	switch {
	case e.array && e.count == 0:
		_, _ = e.w.WriteString("[]\n")
	case e.array:
		_, _ = e.w.WriteString("\n]\n")
	}
	return e.w.Flush()
}
