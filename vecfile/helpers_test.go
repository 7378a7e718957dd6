package vecfile

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"fmt"
	"iter"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sextant/sextant/record"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func save(t testing.TB, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// pack joins the little-endian bytes of numbers and slices of them.
func pack(values ...any) string {
	var out []byte
	for _, v := range values {
		out = must(binary.Append(out, le, v))
	}
	return string(out)
}

func zipped(content string) string {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	must(w.Write([]byte(content)))
	must(0, w.Close())
	return out.String()
}

func npy(descr, order, shape, data string) string {
	dict := fmt.Sprintf("{'descr': '%s', 'fortran_order': %s, 'shape': %s, }\n", descr, order, shape)
	return npyMagic + "\x01\x00" + pack(uint16(len(dict))) + dict + data
}

func readAll(opts Options, paths ...string) (items []record.Item, err error) {
	r, err := Open(paths, &opts)
	if err != nil {
		return nil, err
	}
	defer func() { must(0, r.Close()) }()
	for item, err := range r.Items() {
		if err != nil {
			return items, err
		}
		items = append(items, item.Clone())
	}
	return items, nil
}

// show prints items as `id [vector] attrs payload`, with semicolons between them.
func show(items []record.Item) string {
	var lines []string
	for _, item := range items {
		line := fmt.Sprintf("%s %v", must(item.ID.MarshalJSON()), item.Vector)
		if len(item.Attrs) > 0 {
			line += " " + strings.TrimPrefix(fmt.Sprint(item.Attrs), "map")
		}
		if len(item.Payload) > 0 {
			line += fmt.Sprintf(" %q", item.Payload)
		}
		lines = append(lines, line)
	}
	return strings.Join(lines, "; ")
}

func sequence(items ...record.Item) iter.Seq2[record.Item, error] {
	return func(yield func(record.Item, error) bool) {
		for _, item := range items {
			if !yield(item, nil) {
				return
			}
		}
	}
}

// A sample is a file and what reading it gives: items as show prints them, or
// after "!" the parts of an error, with "…" between them.
type sample struct {
	name, content, want string
	opts                Options
}

func (s sample) check(t *testing.T, opts Options, paths ...string) {
	t.Helper()
	items, err := readAll(opts, paths...)
	parts, wantError := strings.CutPrefix(s.want, "!")
	if got := show(items); !wantError && (err != nil || got != s.want) {
		t.Errorf("%s %.200q:\n got %s, %v\nwant %s", s.name, s.content, got, err, s.want)
	}
	for part := range strings.SplitSeq(parts, "…") {
		if wantError && (err == nil || !strings.Contains(err.Error(), part)) {
			t.Errorf("%s %.200q:\n got %s, %v\nwant an error with %q", s.name, s.content, show(items), err, part)
		}
	}
}

func checkSamples(t *testing.T, samples []sample) {
	t.Helper()
	for _, s := range samples {
		s.check(t, s.opts, save(t, s.name, s.content))
	}
}
