package vecfile

import (
	"cmp"
	"context"
	"errors"
	"io"
	"os"
	"slices"

	"github.com/sextant/sextant/record"
)

// Convert reads inputs as [Open] does and saves them as [Write] does. It takes
// to.Dim and to.Cell from the input. progress, if set, is told of each item.
func Convert(ctx context.Context, inputs []string, opts *Options, output string, to WriteOptions, progress func(*Reader)) (n int64, err error) {
	from := *cmp.Or(opts, new(Options))
	format, err := to.format(output)
	if err != nil {
		return 0, err
	}
	rewind := func() {}
	if format != JSON && format != JSONL && slices.Contains(inputs, "-") {
		var copied input // standard input must be read twice
		defer func() { err = errors.Join(err, copied.close()) }()
		if err := copied.spoolFrom(cmp.Or[io.Reader](from.Stdin, os.Stdin)); err != nil {
			return 0, err
		}
		rewind = func() { from.Stdin = io.NewSectionReader(copied.file, 0, copied.size) }
	}
	rewind()
	r, err := Open(inputs, &from)
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, r.Close()) }()
	to.Dim, to.Cell = r.Dim(), r.Cell()
	passes := 0
	return Write(output, func(yield func(record.Item, error) bool) {
		if passes++; passes > 1 {
			rewind()
			from.Note = nil
			again, err := Open(inputs, &from)
			if err != nil {
				yield(record.Item{}, err)
				return
			}
			r = again // the first closed its files as it reached their ends
		}
		for item, err := range r.Items() {
			if progress != nil {
				progress(r)
			}
			if !yield(item, cmp.Or(err, ctx.Err())) {
				return
			}
		}
	}, to)
}
