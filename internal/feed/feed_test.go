package feed

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/sextant/sextant"
	"github.com/sextant/sextant/vecfile"
)

func open(t *testing.T, stdin io.Reader) *vecfile.Reader {
	r, err := vecfile.Open([]string{"-"}, &vecfile.Options{Stdin: stdin, Live: true})
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func TestBatchesKeepOrderAndStopAtABadRow(t *testing.T) {
	var input strings.Builder
	for n := range 1000 {
		_, _ = fmt.Fprintf(&input, "[%d]\n", n)
	}
	errBad, written := errors.New("bad"), 0
	check := func(item sextant.Item) error {
		if item.Vector[0] == 900 {
			return errBad
		}
		return nil
	}
	err := Batches(t.Context(), open(t, strings.NewReader(input.String())), 64, check, func(items []sextant.Item) error {
		for _, item := range items {
			if item.Vector[0] != float32(written) || len(items) > 64 {
				t.Fatalf("row %d is %v, in a batch of %d", written, item, len(items))
			}
			written++
		}
		return nil
	})
	if written != 900 || !errors.Is(err, errBad) || !strings.Contains(err.Error(), "line 901") {
		t.Errorf("wrote %d rows, and then got %v", written, err)
	}
}

func TestFailedWriteDoesNotWaitForThePipe(t *testing.T) {
	silent, w := io.Pipe()
	defer func() { _ = w.Close() }()
	r, errFull := open(t, io.MultiReader(strings.NewReader("[1]\n"), silent)), errors.New("disk full")
	err := Batches(t.Context(), r, 64, func(sextant.Item) error { return nil }, func([]sextant.Item) error { return errFull })
	if !errors.Is(err, errFull) {
		t.Errorf("got %v", err)
	}
}
