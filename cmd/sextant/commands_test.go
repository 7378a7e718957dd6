package main

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/sextant/sextant"
)

const documents = `{"id":1,"vector":[0,0],"lang":"en","title":"Solar wind","year":2021}
{"id":2,"vector":[3,4],"lang":"fr","title":"=Vent\u001b[2J","year":2023}
{"id":3,"vector":[6,8],"lang":"en","tags":["energy"],"title":"Wind farms","payload":"aGk="}`

func withDocuments(t *testing.T) *shell {
	sh := newShell(t)
	sh.write("docs.jsonl", documents)
	sh.ok("build", "docs.jsonl", "idx", "--keywords", "title")
	return sh
}

// finds requires one query's hits, as id:distance.
func (sh *shell) finds(want string, args ...string) {
	sh.Helper()
	var got []string
	for _, hit := range decode[sextant.Result](sh, sh.ok(append([]string{"search", "--json"}, args...)...)).Hits {
		got = append(got, fmt.Sprint(hit.ID, ":", hit.Distance))
	}
	if strings.Join(got, " ") != want {
		sh.Errorf("%q: got %s, want %s", args, got, want)
	}
}

func (sh *shell) exported(dir string) string {
	sh.Helper()
	return strings.Join(slices.Sorted(strings.SplitSeq(strings.TrimSpace(sh.ok("export", dir, "-")), "\n")), "\n")
}

func TestSearchFlags(t *testing.T) {
	sh := withDocuments(t)
	sh.finds("1:0 2:5 3:10", "idx", "--vector", "0,0")
	sh.finds("3:0", "idx", "--vector", "[6 8]", "-k", "1", "--io", "pread", "--cache", "1MiB")
	sh.pipe("0;0\n").finds("1:0 3:10", "idx", "-", "--filter", "lang = 'en'", "--exact")
	sh.finds("1:0 2:5", "idx", "--vector", "0,0", "--max-distance", "5")
	sh.finds("3:0", "idx", "--text", "FARMS")
	sh.finds("", "idx", "--vector", "0,0", "--filter", "year > 3000")
	if out := sh.ok("search", "idx", "--vector", "3,4", "--attrs", "--payload"); !strings.Contains(out, `lang="fr"`) || !strings.Contains(out, "aGk=") || strings.Contains(out, "\x1b") {
		t.Errorf("got %q", out)
	}
	if out := sh.pipe("[0,0]\n[0,NaN]\n").fails(1, "standard input: line 2", "search", "idx", "-", "--json"); strings.Count(out, "\n") != 1 {
		t.Errorf("the query before the bad one gave %q", out)
	}
	sh.pipe("[1,2,3]").fails(1, "standard input: line 1", "search", "idx", "-")
	sh.fails(1, `unknown field "lnag"`, "search", "idx", "docs.jsonl", "--filter", "lnag = 'en'")
}

func TestSearchKeepsTheOrderOfQueries(t *testing.T) {
	sh := newShell(t)
	sh.writeRandom("base.u8bin", 400, 16)
	if info := decode[sextant.Info](t, sh.ok("build", "base.u8bin", "idx", "--json")); info.Count != 400 || info.Dim != 16 || info.Cell != sextant.Uint8 || sh.stderr != "" {
		t.Errorf("got %+v and %q", info, sh.stderr)
	}
	lines := slices.Collect(strings.Lines(sh.ok("search", "idx", "base.u8bin", "--json", "--exact", "--threads", "7")))
	for row := range uint64(400) {
		if hits := decode[sextant.Result](t, lines[row]).Hits; len(hits) != 10 || hits[0].ID != sextant.IntID(row) {
			t.Fatalf("line %d is %s", row, lines[row])
		}
	}
}

func TestHammingTakesPackedBytes(t *testing.T) {
	sh := newShell(t)
	sh.pipe("[255,0]\n[1,0]\n").ok("build", "-", "idx", "--metric", "hamming")
	sh.finds("1:1 0:8", "idx", "--vector", "0,0")
	sh.ok("export", "idx", "out.npy")
	if info := decode[sextant.Info](t, sh.ok("build", "out.npy", "again", "--cell", "bit", "--json")); info.Dim != 16 || sh.exported("again") != sh.exported("idx") {
		t.Errorf("got %+v", info)
	}
}

func TestChanges(t *testing.T) {
	sh := withDocuments(t)
	sh.pipe(`{"id":4,"vector":[9,9]}`+"\n"+`{"id":4,"vector":[1,0],"year":1999}`).prints("stored 2 rows; the index has 4 items", "put", "idx", "-")
	sh.pipe(`{"id":4,"year":null,"new":true}`).prints(`{"acknowledged":1}`, "update", "idx", "-", "--json")
	sh.pipe("id,year\n77,1\n1,1990\n").fails(1, "id 77: not found", "update", "idx", "-")
	sh.prints(`{"id":4,"vector":[1,0],"new":true}`, "get", "idx", "4", "--json")
	sh.prints(`{"deleted":1}`, "delete", "idx", "--filter", "year < 2000", "--json")
	sh.pipe("2\r\n77\r\n").prints("deleted 1 item", "delete", "idx", "-")
	if out := sh.fails(1, "id 2: not found", "get", "idx", "2", "3"); !strings.Contains(out, "Wind farms") {
		t.Errorf("got %q", out)
	}
	if info := decode[sextant.Info](t, sh.ok("compact", "idx", "--json")); info.Count != 2 || info.Deleted != 0 || len(info.Segments) != 1 {
		t.Errorf("got %+v", info)
	}
	sh.ok("backup", "idx", "copy")
	sh.finds("4:1 3:10", "copy", "--vector", "0,0")
	sh.prints(`{"ok":true,"unreachable":0,"problems":[]}`, "check", "copy", "--json")
}

func TestPutKeepsTheRowsBeforeABadOne(t *testing.T) {
	sh := newShell(t)
	sh.write("in.csv", "id,vector\na,[1]\nb,[2]\nc,[3]\nd,[0]\ne,[5]\n")
	out := sh.fails(1, "in.csv: line 5", "put", "idx", "in.csv", "--metric", "cosine", "--batch", "2", "--json")
	if !strings.HasSuffix(out, `{"acknowledged":3}`+"\n") || decode[sextant.Info](t, sh.ok("info", "idx", "--json")).Count != 3 {
		t.Errorf("got %q", out)
	}
	sh.pipe("id,vector\n7,[1]\n").ok("put", "idx", "-")
	sh.prints(`{"id":"7","vector":[1]}`, "get", "idx", "7", "--json")
	sh.fails(1, "--metric cosine", "put", "idx", "in.csv", "--metric", "dot")
	if sh.pipe("[1]").ok("put", "idx", "-", "--ids", "text"); !strings.Contains(sh.stderr, "--first-id") {
		t.Errorf("rows without ids gave no warning: %q", sh.stderr)
	}
}

func TestBadInputLeavesNoIndex(t *testing.T) {
	sh := newShell(t)
	for content, want := range map[string]string{
		"[1]\n[NaN]":    "in.jsonl: line 2",
		"[1]\n\n[0]":    "in.jsonl: line 3",
		"[1]\n[1,2]":    "2 values",
		"":              "--dim",
		documents[:100]: "line 1",
		`{"id":5,"vector":[1]}` + "\n" + `{"id":5,"vector":[2]}`: `line 2: id "5" is already used at in.jsonl: line 1`,
	} {
		sh.write("in.jsonl", content)
		sh.fails(1, want, "build", "in.jsonl", "idx", "--metric", "cosine")
		if left, _ := filepath.Glob("idx*"); len(left) > 0 {
			t.Errorf("%q left %v", content, left)
		}
	}
}

func TestBuildOverwritesOnlyByForce(t *testing.T) {
	sh := withDocuments(t)
	sh.pipe("[1]").fails(1, "--force", "build", "-", "idx")
	sh.pipe("[1]\n[x]").fails(1, "line 2", "build", "-", "idx", "--force")
	if sh.exported("idx") != documents {
		t.Error("the old index was harmed")
	}
	sh.ok("build", "-", "idx", "--force", "--dim", "3")
	sh.finds("", "idx", "--vector", "1,2,3")
}

func TestExportBuildsTheSameIndex(t *testing.T) {
	sh := withDocuments(t)
	for _, name := range []string{"a.json", "a.csv", "a.tsv.gz", "a.parquet", "a.fbin"} {
		sh.prints("exported 3 items", "export", "idx", name)
		if sh.ok("build", name, "copy", "--force"); sh.exported("copy") != documents {
			t.Errorf("%s gave %s", name, sh.exported("copy"))
		}
	}
}

func TestDamageIsFoundAndTheRestSalvaged(t *testing.T) {
	sh := newShell(t)
	vectors := sh.writeRandom("base.fbin", 300, 32)
	sh.ok("build", "base.fbin", "idx")
	graphs, _ := filepath.Glob("idx/*.graph")
	data, err := os.ReadFile(graphs[0])
	sh.check(err)
	data[4096+100] ^= 1
	sh.write(graphs[0], string(data))

	report := decode[sextant.Report](t, sh.fails(1, "--salvage", "check", "idx", "--json"))
	if report.OK || report.Problems[0].Offset != 4096 || !strings.HasSuffix(report.Problems[0].File, ".graph") {
		t.Fatalf("got %+v", report)
	}
	sh.fails(1, "--salvage", "export", "idx", "out.parquet")
	sh.ok("export", "idx", "out.parquet", "--salvage")
	if n := strings.Count(sh.stderr, "at byte 4096"); n != 1 {
		t.Errorf("the loss was listed %d times: %s", n, sh.stderr)
	}
	sh.ok("build", "out.parquet", "rescued")
	lines := strings.Split(sh.exported("rescued"), "\n")
	if lost := report.Problems[0].Items; lost == 0 || int64(len(lines)) != 300-lost {
		t.Errorf("%d items were rescued, and %d lost", len(lines), lost)
	}
	for _, line := range lines {
		item := decode[sextant.Item](t, line)
		if id, _ := item.ID.Int(); !slices.Equal(item.Vector, vectors[id]) {
			t.Fatalf("got %s", line)
		}
	}
}

func TestWrongUsageExitsWithTwo(t *testing.T) {
	sh := withDocuments(t)
	for _, line := range []string{
		"serach", "build a", "build a b --metric far", "build a b --memory 1,5GB", "build a b --format xls", "info idx --nope",
		"search idx", "search idx q -k 0", "search idx q --recall 95", "search idx q --recall 0.9 --exact", "search idx q --filter=",
		"search idx q --filter year>", "search idx --vector x", "delete idx", "delete idx 1 --filter year>1", "put idx q --batch 0",
		fmt.Sprint("search idx q -k ", math.MaxInt32),
	} {
		if out := sh.fails(2, "--help", strings.Fields(line)...); out != "" {
			t.Errorf("%s printed %q", line, out)
		}
	}
	sh.fails(1, "missing.fbin", "search", "idx", "missing.fbin")
	sh.fails(1, "not an index", "info", "missing")
}
