package hybrid

import (
	"bufio"
	"bytes"
	"encoding/gob"
	"errors"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/sextant/sextant/internal/indextest"
	"github.com/sextant/sextant/internal/vfs/vfstest"
	"github.com/sextant/sextant/vector"
)

func fileBytes(t *testing.T, x *Index) []byte {
	data, err := io.ReadAll(io.NewSectionReader(x.file, 0, x.file.Size()))
	check(t, err)
	return data
}

// readAll opens an index file with the given content and reads all of it.
func readAll(t *testing.T, data []byte) error {
	h := home{vfstest.New(), "."}
	f, err := h.fs.Create(h.path(1))
	check(t, err)
	_, err = f.Write(data)
	check(t, err)
	x, err := open(h, newCache(t, 0))
	if err != nil {
		return err
	}
	_, err = x.Search(t.Context(), Query{Vector: make([]float32, x.Space().Dim), K: math.MaxInt, Centroids: math.MaxInt, Prune: -1})
	return errors.Join(err, x.Close())
}

func TestDamageIsCaughtInEverySector(t *testing.T) {
	space, rows := vector.Space{Dim: 16}, indextest.Uniform(newRandom(1), 200, 16)
	x, _ := inMemory(t, space, rows, Options{ReducedDim: 4})
	twin, _ := inMemory(t, space, rows, Options{ReducedDim: 4})
	good, other := fileBytes(t, x), fileBytes(t, twin)
	check(t, readAll(t, good))
	for at := 0; at < len(good); at += sectorBytes {
		for name, damage := range map[string]func(data []byte) []byte{
			"a flipped bit": func(data []byte) []byte { data[at+100] ^= 1; return data },
			"zeros":         func(data []byte) []byte { clear(data[at:][:sectorBytes]); return data },
			"misplaced": func(data []byte) []byte {
				copy(data[at:], good[(at+sectorBytes)%len(good):][:sectorBytes])
				return data
			},
			"another file's": func(data []byte) []byte { copy(data[at:], other[at%len(other):][:sectorBytes]); return data },
			"cut":            func(data []byte) []byte { return data[:at] },
		} {
			if err := readAll(t, damage(slices.Clone(good))); !errors.Is(err, ErrCorrupt) || !strings.Contains(err.Error(), filePrefix) {
				t.Errorf("%s at %d: %v", name, at, err)
			}
		}
	}

	le.PutUint32(good[magicBytes:], formatVersion+1)
	le.PutUint32(good[payloadBytes:], checksum(x.file.identity, 0, good[:payloadBytes]))
	if err := readAll(t, good); !errors.Is(err, ErrVersion) {
		t.Errorf("a later version: %v", err)
	}
}

func TestCatalogIsCheckedAgainstTheFile(t *testing.T) {
	for name, spoil := range map[string]func(*indexCatalog){
		"dimension":    func(c *indexCatalog) { c.Router.Space.Dim = -1 },
		"axes":         func(c *indexCatalog) { c.Router.Axes = []float32{1} },
		"ids":          func(c *indexCatalog) { c.IDs = make([]uint64, 5000) },
		"centroid":     func(c *indexCatalog) { c.Centroids[0] = noNode - 1 },
		"centroids":    func(c *indexCatalog) { c.Centroids = nil },
		"list end":     func(c *indexCatalog) { c.Lists[len(c.Lists)-1] = math.MaxInt64 },
		"list start":   func(c *indexCatalog) { c.Lists[1] = -1 },
		"no lists":     func(c *indexCatalog) { c.Lists = nil },
		"postings":     func(c *indexCatalog) { c.Postings = -1 },
		"inside lists": func(c *indexCatalog) { c.Lists[1] = c.Lists[0] + 1 },
	} {
		x, disk := inMemory(t, vector.Space{Dim: 4}, indextest.Uniform(newRandom(1), 50, 4), Options{})
		c, copied := x.catalog, home{disk, "copy"}
		body := c.Lists[len(c.Lists)-1] - payloadBytes
		spoil(&c)
		check(t, copied.publish(t.Context(), 1, &c, x.graph, func(w *writer) error {
			_, err := io.CopyN(w, x.file.stream(payloadBytes), body)
			return err
		}))
		f, err := disk.Open(copied.path(1))
		check(t, err)
		data, err := io.ReadAll(io.NewSectionReader(f, 0, math.MaxInt32))
		check(t, err)
		if err := readAll(t, data); !errors.Is(err, ErrCorrupt) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestPagesPast4GiB(t *testing.T) {
	vectors := newTable(payloadBytes, 4000, 2_000_000)
	path := filepath.Join(t.TempDir(), "sparse")
	out, err := os.Create(path)
	check(t, err)
	nodes := []uint32{1<<19 - 2, 1<<19 - 1, 1<<20 - 2, 1<<20 - 1, 1_999_999}
	for _, node := range nodes {
		sector := make([]byte, sectorBytes)
		le.PutUint32(sector, node)
		le.PutUint32(sector[payloadBytes:], checksum(0, int64(node)+1, sector[:payloadBytes]))
		_, err := out.WriteAt(sector, (int64(node)+1)*sectorBytes)
		check(t, err)
	}
	check(t, out.Close())

	cache, s := newCache(t, 0), state{file: new(file)}
	s.file.File, err = cache.Open(path, s.file.verify)
	check(t, err)
	work := takeScratch(cache)
	var found []uint32
	err = s.visitPages(t.Context(), work, &vectors, nodes, func(first uint32, rows []byte) error {
		if le.Uint32(rows) == first {
			found = append(found, first)
		}
		return nil
	})
	work.release()
	check(t, errors.Join(err, s.file.Close()))
	if slices.Sort(found); !slices.Equal(found, nodes) {
		t.Errorf("found %v", found)
	}
}

func FuzzList(f *testing.F) {
	f.Add(appendList(nil, []posting{newPosting(0, 0), newPosting(7, 1e18), newPosting(999, 0.5)}))
	f.Add(bytes.Repeat([]byte{0xff}, 12))
	f.Fuzz(func(t *testing.T, data []byte) {
		list, ok := decodeList(nil, data, 1000)
		if !ok {
			return
		}
		for _, p := range list {
			if p.node >= 1000 || !(p.weight() >= 0 && p.weight() <= 1) {
				t.Fatalf("accepted %+v", p)
			}
		}
		if again, ok := decodeList(nil, appendList(nil, list), 1000); !ok || !slices.Equal(again, list) {
			t.Fatalf("%v came back as %v", list, again)
		}
	})
}

func FuzzCatalog(f *testing.F) {
	h, space := home{vfstest.New(), "index"}, vector.Space{Dim: 2}
	check(f, build(f.Context(), h, matrix(f, space, indextest.Uniform(newRandom(1), 10, 2)), nil, Options{}))
	x, err := open(h, newCache(f, 0))
	check(f, err)
	var seed, graph bytes.Buffer
	check(f, errors.Join(gob.NewEncoder(&seed).Encode(x.catalog), x.graph.Save(&graph), x.Close()))
	f.Add(seed.Bytes())
	f.Fuzz(func(t *testing.T, data []byte) {
		const bodyEnd = 3 * payloadBytes
		var c indexCatalog
		if _, err := decodeCatalog(bufio.NewReader(bytes.NewReader(slices.Concat(data, graph.Bytes()))), &c, bodyEnd); err != nil {
			return
		}
		if full, _ := c.tables(); full.end() > bodyEnd || len(c.Lists) != len(c.Centroids)+1 {
			t.Fatalf("accepted %+v", c)
		}
	})
}
