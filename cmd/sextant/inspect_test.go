package main

import (
	"encoding/binary"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/sextant/sextant"
	"github.com/sextant/sextant/internal/inspect"
	"github.com/sextant/sextant/vecfile"
)

func (sh *shell) shows(want string, args ...string) {
	sh.Helper()
	if got := sh.ok(args...); !strings.Contains(got, want) {
		sh.Errorf("%q: no %q in\n%s", args, want, got)
	}
}

func TestInspectingBesideAWriter(t *testing.T) {
	sh := newShell(t)
	db, err := sextant.Create("x", sextant.Schema{Dim: 2}, nil)
	sh.check(err)
	defer func() { sh.check(db.Close()) }()
	put := func(from, to int) {
		var items []sextant.Item
		for i := from; i < to; i++ {
			items = append(items, sextant.Item{ID: sextant.IntID(uint64(i)), Vector: []float32{float32(i), 0}, Attrs: sextant.Attrs{"n": sextant.Int(int64(i))}})
		}
		sh.check(db.Put(t.Context(), items...))
	}
	put(0, 300)
	put(1000, 5000) // enough not to be merged with the next segment
	sh.shows("0, and 4,300 items only in the log", "stats", "x", "--html", "empty.html")
	sh.shows("0 reads", "trace", "x", "--vector", "1,1", "--html", "empty.html")
	sh.fails(1, "no segment yet", "sector", "x", "0")
	sh.check(db.Settle(t.Context()))
	put(300, 303)
	sh.check(db.Settle(t.Context()))
	put(303, 304)
	_, err = db.Delete(t.Context(), sextant.IntID(299))
	sh.check(err)

	stats := decode[inspect.Stats](t, sh.ok("stats", "x", "--json"))
	if len(stats.Segments) != 2 || stats.Fresh != 1 || stats.Segments[0].Deleted != 1 || stats.Segments[1].Nodes != 3 {
		t.Fatalf("got %+v", stats)
	}
	small := stats.Segments[1].Name
	node := decode[inspect.Node](t, sh.ok("node", "x", "301", "--json"))
	sh.shows("301", "node", "x", "--number", fmt.Sprint(node.Node), "--segment", small)
	sh.shows("id = 301", "sector", "x", fmt.Sprint(node.Sector), "--segment", small)
	sh.shows("deleted", "node", "x", "298")
	sh.fails(1, "only in the log", "node", "x", "303")
	sh.fails(1, "not found", "node", "x", "299")
	sh.fails(1, "are 0 to 4299", "node", "x", "--number", "4300")
	sh.fails(1, "no segment \"7\"", "sector", "x", "0", "--segment", "7")
	sh.fails(1, "the sectors of", "sector", "x", "9223372036854775807")
	sh.fails(2, "--html takes", "stats", "x", "--html", "queries.fbin")

	sh.check(vecfile.WriteTruth("truth.bin", vecfile.Truth{K: 4, IDs: []uint32{301, 300, 299, 5}}))
	trace := decode[inspect.Trace](t, sh.ok("trace", "x", "--vector", "301,0", "-k", "4", "--filter", "n != 300", "--truth", "truth.bin", "--json", "--html", "t.html"))
	var story []string
	for _, hit := range trace.Hits {
		story = append(story, fmt.Sprint(hit.ID, hit.Read > 0))
	}
	for _, miss := range trace.Misses {
		story = append(story, string(miss.Cause))
	}
	if got := strings.Join(story, ", "); got != "301 true, 302 true, 303 false, 298 true, filtered, absent, farther" || len(trace.Segments) != 2 {
		t.Errorf("got %s", got)
	}
	sh.check(vecfile.WriteTruth("tie.bin", vecfile.Truth{K: 1, IDs: []uint32{11}}))
	sh.shows("tied: ", "trace", "x", "--vector", "10.5,0", "-k", "1", "--truth", "tie.bin")
	sh.fails(1, "too few", "trace", "x", "--vector", "1,0", "--truth", "tie.bin")
	sh.write("q.csv", "1,0\n200,0\n")
	sh.shows(`"hits":[{"id":200,`, "trace", "x", "q.csv", "--row", "1", "--json")
	sh.fails(1, "no --row 2", "trace", "x", "q.csv", "--row", "2")
}

func TestInspectingKeepsTextAsText(t *testing.T) {
	for _, metric := range []string{"l2", "cosine", "dot", "hamming"} {
		sh := newShell(t)
		sh.write("in.jsonl", `{"id":"<b>\u001b[2J","vector":[3,5]}`)
		sh.ok("build", "in.jsonl", "a&b", "--metric", metric)
		out := sh.ok("trace", "a&b", "--vector", "3,7", "--truth", "exact", "--html", "trace.html") + sh.ok("stats", "a&b", "--html", "stats.html") + sh.ok("node", "a&b", "--number", "0")
		if strings.Contains(out, "\x1b") || strings.Contains(out, "NaN") || !strings.Contains(out, "recall  1.000") {
			t.Errorf("%s: got %q", metric, out)
		}
		for name, want := range map[string]string{"trace.html": "hit &lt;b&gt;", "stats.html": "<h1>Inside a&amp;b"} {
			page, err := os.ReadFile(name)
			sh.check(err)
			if text := string(page); !strings.Contains(text, want) || strings.Contains(text, "<b>\x1b") || strings.Contains(text, "NaN") || strings.Contains(text, "ZgotmplZ") {
				t.Errorf("%s: %s is\n%s", metric, name, page)
			}
		}
	}
}

func TestImportKeepsTheGraph(t *testing.T) {
	sh := newShell(t)
	file := make([]byte, 8192)
	_, err := binary.Encode(file, binary.LittleEndian, []uint64{9 | 1<<32, 3, 4, 0, 12, 341, 0, 0, 0, 8192})
	sh.check(err)
	for row := range byte(3) { // a ring of 4 × int8, with one edge each
		copy(file[4096+12*int(row):], []byte{-row, 0, 0, 0, 1, 0, 0, 0, (row + 1) % 3})
	}
	sh.write("ring_disk.index", string(file))
	sh.fails(1, "--cell int8 or --cell uint8", "import-diskann", "ring", "x")
	sh.shows("4 × int8, l2", "import-diskann", "ring", "x", "--cell", "int8")
	sh.fails(1, "--force", "import-diskann", "ring_disk.index", "x", "--cell", "int8")
	sh.prints("ok", "check", "x")
	n := decode[inspect.Node](t, sh.ok("node", "x", "2", "--json"))
	if len(n.Neighbours) != 2 || n.Vector[0] != -2 || n.Neighbours[0].Edge || !n.Neighbours[1].Edge || n.Neighbours[1].ID != sextant.IntID(0) {
		t.Errorf("got %+v", n)
	}
	sh.write("ring_disk.index.tags", "\x03\x00\x00\x00\x01\x00\x00\x00"+"aaaabbbbaaaa")
	sh.fails(1, "ring_disk.index: point 2", "import-diskann", "ring", "y", "--cell", "int8")
}
