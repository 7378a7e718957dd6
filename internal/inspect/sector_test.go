package inspect

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sextant/sextant/layout"
	"github.com/sextant/sextant/vector"
)

func joined(s *Sector) (data []byte) {
	for _, f := range s.Fields {
		data = append(data, f.Bytes...)
	}
	return data
}

func TestFieldsAreTheBytesTheyName(t *testing.T) {
	items := randomItems(20, 300, 4)
	dir := buildLinked(t, items)
	x := open(t, dir)
	file, err := os.ReadFile(filepath.Join(dir, "000001.graph"))
	check(t, err)
	var all []byte
	fields, values := map[string][]byte{}, map[string]string{}
	for number := range len(file) / layout.SectorBytes {
		s, err := ReadSector(dir, "", int64(number))
		check(t, err)
		if all = append(all, joined(s)...); s.Damage != "" {
			t.Errorf("sector %d: %s", number, s.Damage)
		}
		for _, f := range s.Fields {
			name := strings.TrimSuffix(f.Name, " (continued)")
			fields[name], values[name] = append(fields[name], f.Bytes...), f.Value
		}
	}
	if !bytes.Equal(all, file) {
		t.Error("the fields do not add up to the file")
	}
	h := x.graphs[0].Graph.Header()
	for name, want := range map[string]any{
		"version": layout.Version, "dimensions": 300, "identity": h.Identity, "nodes": 20, "bytes of a block": h.BlockBytes,
		"nodes in a block": h.PerBlock, "room for edges": h.Degree, "bytes of an edge": 2, "metric": "l2", "cell": "float32",
	} {
		if values[name] != fmt.Sprint(want) {
			t.Errorf("%s is %s, want %v", name, values[name], want)
		}
	}
	for row, item := range items {
		at, err := x.locate(item.ID)
		check(t, err)
		field := func(name string) []byte { return fields[fmt.Sprintf("node %d %s", at.node, name)] }
		stored, err := h.Encode(nil, item.Vector)
		check(t, err)
		if !bytes.Equal(field("vector"), stored) || le.Uint64(field("id")) != uint64(row) || int(le.Uint16(field("edges"))) != len(item.Neighbours) {
			t.Errorf("the fields of node %d are not those of row %d", at.node, row)
		}
	}
}

func TestDamagedSectorsAreShown(t *testing.T) {
	dir := buildLinked(t, randomItems(20, 300, 4))
	path := filepath.Join(dir, "000001.graph")
	good, err := os.ReadFile(path)
	check(t, err)
	shows := func(number int, want string, damage func(data []byte) []byte) {
		t.Helper()
		data := damage(bytes.Clone(good))
		check(t, os.WriteFile(path, data, 0o600))
		s, err := ReadSector(dir, "", int64(number))
		check(t, err)
		if !strings.Contains(s.Damage, want) || !bytes.Equal(joined(s), data[min(len(data), number*4096):min(len(data), (number+1)*4096)]) {
			t.Errorf("sector %d: got %q and %d bytes, want %q", number, s.Damage, len(joined(s)), want)
		}
	}
	flipHeader := func(data []byte) []byte { data[33] ^= 1; return data }
	shows(0, "wrong checksum", flipHeader)
	shows(2, "wrong checksum", func(data []byte) []byte { data[9000] ^= 1; return flipHeader(data) })
	shows(2, "all zeros", func(data []byte) []byte { clear(data[8192:12288]); return data })
	shows(1, "wrong checksum", func(data []byte) []byte { copy(data[4096:], data[5*4096:]); return data })
	shows(2, "cut short", func(data []byte) []byte { return data[:9000] })
	shows(5, "cut short", func(data []byte) []byte { return data[:9000] })
	shows(len(good)/4096, "should have ended", func(data []byte) []byte { return append(data, 1) })
	check(t, os.Remove(filepath.Join(dir, "000001.codes")))
	shows(1, "both copies", flipHeader)
}

func FuzzSpans(f *testing.F) {
	f.Add(layout.Header{}.Sector()[:48], uint8(0))
	f.Add(bytes.Repeat([]byte{0xff}, 900), uint8(1))
	f.Fuzz(func(t *testing.T, start []byte, cell uint8) {
		h := layout.Header{Shape: layout.Plan(vector.Space{Dim: 4, Cell: vector.Cell(cell % 4)}, 200, 4, 8)}
		data := make([]byte, h.BlockBytes)
		for at := 0; len(start) > 0 && at < len(data); {
			at += copy(data[at:], start)
		}
		block := h.Block(0, data)
		for _, spans := range [][]span{headerSpans(data[:layout.SectorBytes]), blockSpans(&h, &block, data, false)} {
			var s Sector
			if s.cut(spans, 0, data); !bytes.Equal(joined(&s), data[:layout.SectorBytes]) {
				t.Fatal("the fields do not add up to the sector")
			}
		}
	})
}
