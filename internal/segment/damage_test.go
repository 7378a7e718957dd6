package segment

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"testing"

	"github.com/sextant/sextant/internal/vfs"
	"github.com/sextant/sextant/internal/vfs/vfstest"
	"github.com/sextant/sextant/layout"
	"github.com/sextant/sextant/vector"
)

func readFile(t testing.TB, fs vfs.FS, path string) []byte {
	file, err := fs.Open(path)
	check(t, err)
	size, err := file.Size()
	check(t, err)
	data := make([]byte, size)
	_, err = file.ReadAt(data, 0)
	check(t, errors.Join(err, file.Close()))
	return data
}

// with returns a copy of the fixture's disk in which one file holds data.
func (f fixture) with(t testing.TB, path string, data []byte) vfs.FS {
	fs := f.fs.(*vfstest.FS).Clone()
	file, err := fs.Create(path)
	check(t, err)
	_, err = file.Write(data)
	check(t, errors.Join(err, file.Close()))
	return fs
}

// searchAll opens a segment and reads all of it as a search does.
func searchAll(t testing.TB, fs vfs.FS, query []float32) error {
	s, err := Open(fs, newCache(t), "s", testIdentity)
	if err != nil {
		return err
	}
	_, err = Search(t.Context(), []View{{Segment: s}}, Request{Vector: query, K: s.Len(), Recall: 0.9, MaxScore: unbounded})
	return errors.Join(err, s.Close())
}

func TestDamageIsFoundAndTheRestSalvaged(t *testing.T) {
	f := build(t, Config{Space: vector.Space{Dim: 8}}, cloud(1, 200, 8))
	for _, path := range Files("s") {
		whole := readFile(t, f.fs, path)
		var versions [][]byte
		for at := 0; at < len(whole); at += 1021 {
			flipped := slices.Clone(whole)
			flipped[at] ^= 4
			versions = append(versions, flipped, whole[:at])
		}
		for at := 0; at+2*layout.SectorBytes <= len(whole); at += layout.SectorBytes {
			zeroed, misplaced := slices.Clone(whole), slices.Clone(whole)
			clear(zeroed[at:][:layout.SectorBytes])
			copy(misplaced[at:][:layout.SectorBytes], whole[at+layout.SectorBytes:])
			versions = append(versions, zeroed, misplaced)
		}
		for i, data := range append(versions, append(slices.Clone(whole), 0)) {
			fs := f.with(t, path, data)
			if damage, ok := errors.AsType[*vfs.CorruptError](searchAll(t, fs, f.rows[0])); !ok || damage.File != path {
				t.Fatalf("%s, version %d: a search says %v", path, i, damage)
			}
			problems, lost, saved := 0, 0, 0
			_, err := Check(t.Context(), fs, f.cache, "s", testIdentity, func(p Problem) {
				if problems, lost = problems+1, lost+int(p.Nodes); p.File != path {
					t.Errorf("%s, version %d: check blames %+v", path, i, p)
				}
			})
			check(t, err)
			check(t, Salvage(t.Context(), fs, f.cache, "s", testIdentity,
				func(uint32, uint64, []byte) error { saved++; return nil },
				func(_, _ uint32, _ error) error { return nil }))
			if problems == 0 || saved+lost != f.Len() || len(data) == len(whole) && lost > f.header.PerBlock {
				t.Fatalf("%s, version %d: %d problems, %d nodes lost and %d saved", path, i, problems, lost, saved)
			}
		}
	}
}

func TestCheckCountsUnreachableNodes(t *testing.T) {
	f := build(t, Config{Space: vector.Space{Dim: 8}}, cloud(1, 200, 8))
	data := readFile(t, f.fs, "s.codes")
	start := len(data) - layout.ChecksumBytes - len(f.navigator.Bytes)
	clear(data[start:])
	layout.NewChecksum(testIdentity, int64(start)).Seal(data[start:])
	problems := 0
	got, err := Check(t.Context(), f.with(t, "s.codes", data), f.cache, "s", testIdentity, func(Problem) { problems++ })
	if _, reached := f.header.Members(f.Root); err != nil || got != f.Len()-reached || problems != 1 {
		t.Errorf("%d unreachable in %d problems, %v", got, problems, err)
	}
}

// withSummary reseals the summary, so that the parser sees what was put there.
func (f fixture) withSummary(t testing.TB, at int, patch []byte) vfs.FS {
	data := readFile(t, f.fs, "s.codes")
	copy(data[at:layout.SectorBytes], patch)
	layout.NewChecksum(testIdentity, 0).Seal(data[:layout.SectorBytes])
	return f.with(t, "s.codes", data)
}

func TestSummaryFieldsOfAllOnes(t *testing.T) {
	f := build(t, Config{Space: vector.Space{Dim: 8}}, cloud(1, 50, 8))
	for _, at := range []int{0, 8, 12, 16, 20, 24, 28, 32} {
		if err := searchAll(t, f.withSummary(t, at, bytes.Repeat([]byte{0xff}, 4)), f.rows[0]); !errors.Is(err, vfs.ErrCorrupt) {
			t.Errorf("byte %d: got %v", at, err)
		}
	}
}

func FuzzSummary(f *testing.F) {
	s := build(f, Config{Space: vector.Space{Dim: 8}}, cloud(1, 50, 8))
	f.Add(readFile(f, s.fs, "s.codes")[:64])
	f.Fuzz(func(t *testing.T, summary []byte) {
		if err := searchAll(t, s.withSummary(t, 0, summary), s.rows[0]); err != nil && !errors.Is(err, vfs.ErrCorrupt) {
			t.Fatal(err)
		}
	})
}

func TestNodesOnBothSidesOf2And4GiB(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("files are not sparse by default")
	}
	h := layout.Header{Shape: layout.Plan(vector.Space{Dim: 3000}, 300_000, 48, 48), Identity: testIdentity}
	h.Nodes = 5 << 30 / int64(h.BlockBytes) * int64(h.PerBlock)
	path := filepath.Join(t.TempDir(), "s.graph")
	file, err := os.Create(path)
	check(t, err)
	_, err = file.Write(h.Sector())
	check(t, errors.Join(err, file.Truncate(h.FileBytes())))
	var blocks []uint32
	for _, mark := range []int64{2 << 30, 4 << 30} {
		across := uint32((mark - layout.SectorBytes) / int64(h.BlockBytes))
		blocks = append(blocks, across-1, across, across+1)
	}
	for i, block := range blocks {
		data := bytes.Repeat([]byte{byte(i + 1)}, h.BlockBytes)
		layout.NewChecksum(testIdentity, h.Offset(block)).Seal(data)
		_, err = file.WriteAt(data, h.Offset(block))
		check(t, err)
	}
	check(t, errors.Join(file.Sync(), file.Close()))

	s := &Segment{cache: newCache(t)}
	s.graphFile, err = openGraph(vfs.OS, s.cache, path, testIdentity)
	check(t, err)
	for i, block := range blocks {
		_, stored, err := s.Node(t.Context(), block*uint32(h.PerBlock))
		if err != nil || !bytes.Equal(stored, bytes.Repeat([]byte{byte(i + 1)}, h.Size())) {
			t.Errorf("block %d, at %d: %v", block, h.Offset(block), err)
		}
	}
	check(t, s.file.Close())
}
