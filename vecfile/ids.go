package vecfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"iter"
	"sync/atomic"

	"github.com/sextant/sextant/record"
)

// ReadIDs yields the ids in a text file that has one a line, as texts if text is
// set and else as integers. It skips empty lines, and stops after the first error.
func ReadIDs(path string, text bool, opts *Options) iter.Seq2[record.ID, error] {
	if opts == nil {
		opts = &Options{}
	}
	return func(yield func(record.ID, error) bool) {
		in, err := openInput(path, opts, new(atomic.Int64))
		if err == nil {
			stopped := false
			err = errors.Join(in.eachID(text, func(id record.ID) bool {
				stopped = !yield(id, nil)
				return !stopped
			}), in.close())
			if stopped {
				return
			}
		}
		if err != nil {
			yield(record.ID{}, err)
		}
	}
}

func (in *input) eachID(text bool, visit func(record.ID) bool) error {
	if err := in.transcode(); err != nil {
		return err
	}
	padding := "\r\n"
	if !text {
		padding += " \t"
	}
	lines := lineReader{src: in.Reader}
	for line, err := lines.read(nil); err != io.EOF; line, err = lines.read(line[:0]) {
		if err != nil {
			return fmt.Errorf("%s: %w", in.name, err)
		}
		field := bytes.Trim(line, padding)
		if len(field) == 0 {
			continue
		}
		id, err := record.ParseID(string(field), text)
		if err != nil {
			return fmt.Errorf("%s: line %d: %w", in.name, lines.line, err)
		}
		if !visit(id) {
			break
		}
	}
	return nil
}
