package diskann

import (
	"bytes"
	"encoding/binary"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/sextant/sextant/record"
	"github.com/sextant/sextant/vector"
)

// A model is an index before DiskANN lays it out.
type model struct {
	cell    vector.Cell
	degree  int
	vectors [][]float32
	edges   [][]uint32
}

func newModel(cell vector.Cell, nodes, dim, degree int) model {
	r, m := rand.New(rand.NewPCG(uint64(nodes), uint64(dim))), model{cell: cell, degree: degree}
	for range nodes {
		v, edges := make([]float32, dim), make([]uint32, 1+r.IntN(degree))
		for i := range v {
			if v[i] = float32(r.IntN(256)); cell != vector.Uint8 {
				v[i] -= 128
			}
		}
		for i := range edges {
			edges[i] = uint32(r.IntN(nodes))
		}
		m.vectors, m.edges = append(m.vectors, v), append(m.edges, edges)
	}
	return m
}

func join(values ...any) (data []byte) {
	for _, v := range values {
		data, _ = binary.Append(data, le, v)
	}
	return data
}

func (m model) file(t testing.TB) []byte {
	space := vector.Space{Dim: len(m.vectors[0]), Cell: m.cell}
	nodeBytes := space.Size() + 4 + 4*m.degree
	data := make([]byte, 4096)
	pad := func() { data = append(data, make([]byte, -len(data)&4095)...) }
	for i, v := range m.vectors {
		if len(data)%4096+nodeBytes > 4096 {
			pad()
		}
		var err error
		if data, err = space.Encode(data, v); err != nil {
			t.Fatal(err)
		}
		data = append(data, join(uint32(len(m.edges[i])), m.edges[i], make([]uint32, m.degree-len(m.edges[i])))...)
	}
	pad()
	copy(data, join([]uint32{9, 1}, []int64{int64(len(m.vectors)), int64(space.Dim), 0, int64(nodeBytes), int64(4096 / nodeBytes), 0, 0, 0, int64(len(data))}))
	return data
}

// files maps what follows "_disk.index" to the contents.
type files map[string][]byte

// load returns all that an index yields.
func load(t testing.TB, in files, o Options) (x *Index, got model, ids []record.ID, err error) {
	prefix := filepath.Join(t.TempDir(), "test")
	for suffix, data := range in {
		if err := os.WriteFile(prefix+"_disk.index"+suffix, data, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	if x, err = Open(prefix, o); err != nil {
		return nil, got, nil, err
	}
	defer func() { _ = x.Close() }()
	for item, err := range x.Items() {
		if err != nil {
			return x, got, ids, err
		}
		got.vectors, got.edges = append(got.vectors, slices.Clone(item.Vector)), append(got.edges, slices.Clone(item.Neighbours))
		ids = append(ids, item.ID)
	}
	return x, got, ids, nil
}

func TestVectorsEdgesAndRows(t *testing.T) {
	for name, m := range map[string]model{
		"several in a sector": newModel(vector.Float32, 101, 20, 16),
		"exactly a sector":    newModel(vector.Float32, 5, 1000, 23),
		"spanning sectors":    newModel(vector.Float32, 9, 2100, 8),
		"unaligned":           newModel(vector.Uint8, 300, 13, 32),
		"signed":              newModel(vector.Int8, 70, 100, 64),
	} {
		var o Options
		if m.cell != vector.Float32 {
			o.Cell = &m.cell
		}
		x, got, ids, err := load(t, files{"": m.file(t)}, o)
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		if x.Space != (vector.Space{Dim: len(m.vectors[0]), Cell: m.cell}) || ids[len(ids)-1] != record.IntID(uint64(x.Len()-1)) ||
			!slices.EqualFunc(got.vectors, m.vectors, slices.Equal) || !slices.EqualFunc(got.edges, m.edges, slices.Equal) {
			t.Errorf("%s: read as %v, and not as written", name, x.Space)
		}
	}
}

func TestTagsAreIDs(t *testing.T) {
	graph := newModel(vector.Float32, 2, 8, 2).file(t)
	for want, tags := range map[uint64]any{math.MaxUint32: []uint32{7, math.MaxUint32}, 1 << 60: []uint64{7, 1 << 60}} {
		_, _, ids, err := load(t, files{"": graph, ".tags": join([]uint32{2, 1}, tags)}, Options{})
		if err != nil || !slices.Equal(ids, []record.ID{record.IntID(7), record.IntID(want)}) {
			t.Errorf("got %v, %v from %v", ids, err, tags)
		}
	}
}

func TestPreparedVectors(t *testing.T) {
	m := model{vector.Float32, 2, [][]float32{{0.6, 0, 0.8}, {0, -1, 0}}, [][]uint32{{1}, {0}}}
	x, got, _, err := load(t, files{"": m.file(t), "_max_base_norm.bin": join([]uint32{1, 1}, float32(10))}, Options{})
	if err != nil || x.Space != (vector.Space{Dim: 2, Metric: vector.Dot}) || !slices.EqualFunc(got.vectors, [][]float32{{6, 0}, {0, -10}}, slices.Equal) {
		t.Errorf("inner product: got %v, %v", got.vectors, err)
	}
	if x, _, _, err = load(t, files{"": m.file(t)}, Options{Metric: new(vector.Cosine)}); err != nil || x.Space.Metric != vector.Cosine {
		t.Errorf("cosine: %v", err)
	}
	if x, _, _, err = load(t, files{"": m.file(t)}, Options{}); err != nil || x.Space.Metric != vector.L2 || len(x.Notes) != 1 {
		t.Errorf("unit vectors should give l2 and a note: %v", err)
	}
}

func TestRefusals(t *testing.T) {
	floats, small := newModel(vector.Float32, 200, 8, 4).file(t), newModel(vector.Uint8, 200, 16, 32).file(t)
	with := func(offset int, value any) files {
		data := bytes.Clone(floats)
		copy(data[offset:], join(value))
		return files{"": data}
	}
	const secondDegree = 4096 + 52 + 32 // of a node that is not sampled
	for _, c := range []struct {
		want string
		in   files
		o    Options
	}{
		{"pass --cell int8 or --cell uint8", files{"": small}, Options{}},
		{"are not float32", files{"": small}, Options{Cell: new(vector.Float32)}},
		{"are not int8", files{"": floats}, Options{Cell: new(vector.Int8)}},
		{"not bfloat16", files{"": floats}, Options{Cell: new(vector.BFloat16)}},
		{"length 1", files{"": floats}, Options{Metric: new(vector.Cosine)}},
		{"this has none", files{"": floats}, Options{Metric: new(vector.Dot)}},
		{"is dot, not l2", files{"": floats, "_max_base_norm.bin": join([]uint32{1, 1}, float32(2))}, Options{Metric: new(vector.L2)}},
		{"does not hold a length", files{"": floats, "_max_base_norm.bin": join([]uint32{1, 1}, float32(-2))}, Options{}},
		{"--PQ_disk_bytes", files{"": small, "_pq_pivots.bin": {1}}, Options{Cell: new(vector.Uint8)}},
		{"--PQ_disk_bytes", with(0, uint32(12)), Options{}},
		{"repeat points", files{"": floats, "_dummy_map.txt": []byte("199,3\n")}, Options{}},
		{"200 × 1", files{"": floats, ".tags": join([]uint32{200, 1, 5})}, Options{}},
		{"too few", files{"": floats[:100]}, Options{}},
		{"its header says", files{"": floats[:len(floats)-4096]}, Options{}},
		{"does not start like", with(4, uint32(2)), Options{}},
		{"4000000000 points take", with(8, uint64(4e9)), Options{}},
		{"dimensions, but the limits", with(16, uint64(1<<40)), Options{}},
		{"cannot take", with(32, uint64(1<<62)), Options{}},
		{"frozen", with(48, uint64(1)), Options{}},
		{"nodes are damaged", with(4096+32, uint32(5)), Options{}},
		{"point 1, at offset 4148: it has 5 edges", with(secondDegree, uint32(5)), Options{}},
		{"edge to point 200", with(secondDegree+4, uint32(200)), Options{}},
	} {
		if _, _, _, err := load(t, c.in, c.o); err == nil || !strings.Contains(err.Error(), c.want) || !strings.Contains(err.Error(), "test_disk.index") {
			t.Errorf("got %v, want the file's name and %q", err, c.want)
		}
	}
}

func FuzzOpen(f *testing.F) {
	// Inputs are a header and the start of one sector, so that they stay small.
	for _, m := range []model{newModel(vector.Float32, 3, 2, 2), newModel(vector.Int8, 3, 5, 2)} {
		data := m.file(f)
		f.Add(data[:80], data[4096:4160], join([]uint32{3, 1, 7, 8, 9}), []byte(nil), uint8(m.cell))
		f.Add(data[:80], data[4096:4160], []byte(nil), join([]uint32{1, 1}, float32(2)), uint8(255))
	}
	f.Fuzz(func(t *testing.T, head, nodes, tags, norm []byte, cell uint8) {
		in := files{"": make([]byte, 8192)}
		copy(in[""][:4096], head)
		copy(in[""][4096:], nodes)
		for suffix, data := range (files{tagsSuffix: tags, normSuffix: norm}) {
			if len(data) > 0 {
				in[suffix] = data
			}
		}
		var o Options
		if cell < 128 {
			o.Cell = new(vector.Cell(cell))
		}
		x, got, _, err := load(t, in, o)
		if err == nil && int64(len(got.vectors)) != x.Len() {
			t.Fatalf("%d items of %d", len(got.vectors), x.Len())
		}
		for i, edges := range got.edges {
			if len(got.vectors[i]) != x.Space.Dim || len(edges) > 0 && int64(slices.Max(edges)) >= x.Len() {
				t.Fatalf("item %d has %d dimensions and edges %v", i, len(got.vectors[i]), edges)
			}
		}
	})
}
