package hnsw

import (
	"bytes"
	"errors"
	"hash/crc32"
	"io"
	"slices"
	"testing"
	"testing/iotest"

	"github.com/sextant/sextant/internal/indextest"
	"github.com/sextant/sextant/vector"
)

func save(t testing.TB, x *Index) []byte {
	var b bytes.Buffer
	must(t, x.Save(&b))
	return b.Bytes()
}

func reload(t *testing.T, x *Index) *Index {
	saved := save(t, x)
	r := bytes.NewReader(append(saved, 0))
	loaded, err := Load(r)
	must(t, err)
	if r.Len() != 1 || loaded.Len() != x.Len() || !bytes.Equal(save(t, loaded), saved) {
		t.Fatalf("the loaded index differs, or left %d bytes unread instead of 1", r.Len())
	}
	return loaded
}

func smallFile(t testing.TB) []byte {
	rows := indextest.Uniform(newRandom(), 12, 2)
	return save(t, build(t, vector.Space{Dim: 2, Metric: vector.Dot}, Options{M: 2}, append(rows, rows[0])))
}

func TestSaveLeavesOutDeletedVectors(t *testing.T) {
	s, rows := vector.Space{Dim: 4}, indextest.Uniform(newRandom(), 100, 4)
	x, m := build(t, s, quick, rows), matrix(t, s, rows)
	x.Delete(5)
	if saved := save(t, x); bytes.Contains(saved, m.Row(5)) || !bytes.Contains(saved, m.Row(6)) {
		t.Error("the file holds the removed vector, or lacks a live one")
	}
}

func TestLoadDetectsAllDamage(t *testing.T) {
	good := smallFile(t)
	for at := range good {
		flipped, ones := slices.Clone(good), slices.Clone(good)
		flipped[at] ^= 1
		copy(ones[at:], []byte{0xff, 0xff, 0xff, 0xff})
		for _, data := range [][]byte{good[:at], flipped, ones} {
			if _, err := Load(bytes.NewReader(data)); !errors.Is(err, ErrCorrupt) && !errors.Is(err, ErrVersion) {
				t.Fatalf("damage at byte %d: got %v", at, err)
			}
		}
		useIfItLoads(t, flipped)
		useIfItLoads(t, ones)
	}
	good[len(magic)]++
	if _, err := Load(bytes.NewReader(good)); !errors.Is(err, ErrVersion) {
		t.Errorf("a newer version: got %v", err)
	}
}

func TestErrorsOfTheStreamPassThrough(t *testing.T) {
	broken := errors.New("broken")
	if _, err := Load(io.MultiReader(bytes.NewReader(smallFile(t)[:100]), iotest.ErrReader(broken))); err != broken {
		t.Errorf("Load: got %v", err)
	}
	r, w := io.Pipe()
	r.CloseWithError(broken)
	if err := build(t, vector.Space{Dim: 1}, quick, nil).Save(w); err != broken {
		t.Errorf("Save: got %v", err)
	}
}

// useIfItLoads mends the checksum, so that the loader's other checks are all that stands
// between the data and a working index.
func useIfItLoads(t *testing.T, data []byte) {
	body := data[:max(len(data)-4, 0)]
	x, err := Load(bytes.NewReader(le.AppendUint32(slices.Clone(body), crc32.Checksum(body, castagnoli))))
	if err != nil {
		return
	}
	checkGraph(t, x)
	v := slices.Repeat([]float32{1}, x.Space().Dim)
	must(t, x.Put(0, v))
	hits, err := x.Search(t.Context(), Query{Vector: v, K: x.Len()})
	if err != nil || len(hits) != x.Len() {
		t.Fatalf("found %d of %d items: %v", len(hits), x.Len(), err)
	}
	for _, h := range hits {
		x.Delete(h.ID)
		checkGraph(t, x)
	}
}

func FuzzLoad(f *testing.F) {
	f.Add(smallFile(f))
	f.Add(save(f, build(f, vector.Space{Dim: 8, Metric: vector.Hamming, Cell: vector.Bit}, quick, [][]float32{{1}, {7}})))
	f.Fuzz(useIfItLoads)
}
