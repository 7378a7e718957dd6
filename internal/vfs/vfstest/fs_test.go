package vfstest

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"github.com/sextant/sextant/internal/vfs"
)

func must[T any](v T, err error) T {
	check(err)
	return v
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func contents(fsys vfs.FS, name string) []byte {
	f := must(fsys.Open(name))
	defer func() { check(f.Close()) }()
	return must(io.ReadAll(io.NewSectionReader(f, 0, must(f.Size()))))
}

func TestMemoryBehavesLikeTheOS(t *testing.T) {
	for name, fsys := range map[string]vfs.FS{"os": vfs.OS, "memory": New()} {
		t.Run(name, func(t *testing.T) {
			dir := filepath.Join(t.TempDir(), "index")
			a, b := filepath.Join(dir, "a"), filepath.Join(dir, "b")
			if _, err := fsys.Create(a); !errors.Is(err, fs.ErrNotExist) {
				t.Errorf("create in a missing directory: %v", err)
			}
			check(fsys.MkdirAll(dir))
			f := must(fsys.Create(a))
			must(f.Write([]byte("abcdef")))
			check(f.Truncate(2))
			must(f.WriteAt([]byte("z"), 4))
			if n, err := f.ReadAt(make([]byte, 9), 1); n != 4 || err != io.EOF {
				t.Errorf("read across the end: %d, %v", n, err)
			}
			check(errors.Join(f.Sync(), f.Close(), fsys.Rename(a, b), fsys.SyncDir(dir)))
			if got := contents(fsys, b); string(got) != "ab\x00\x00z" {
				t.Errorf("contents %q", got)
			}

			held := must(fsys.Lock(a))
			if _, err := fsys.Lock(a); !errors.Is(err, vfs.ErrLocked) {
				t.Errorf("second lock: %v", err)
			}
			check(held.Close())
			check(must(fsys.Lock(a)).Close())

			if names := must(fsys.List(dir)); !slices.Equal(names, []string{"a", "b"}) {
				t.Errorf("list %v", names)
			}
			if must(fsys.FreeBytes(dir)) <= 0 || fsys.Remove(dir) == nil {
				t.Error("no free space, or removed a full directory")
			}
			check(errors.Join(fsys.Remove(a), fsys.RemoveAll(dir), fsys.RemoveAll(dir)))
			if _, err := fsys.Open(b); !errors.Is(err, fs.ErrNotExist) {
				t.Errorf("open after removal: %v", err)
			}
		})
	}
}

func TestFailedWriteIsPartial(t *testing.T) {
	m := New()
	f := must(m.Create("log"))
	m.SetFault(FailNth(2, syscall.ENOSPC, Write))
	must(f.Write([]byte("ab")))
	if n, err := f.Write([]byte("cdef")); n != 2 || !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("got %d, %v", n, err)
	}
	must(f.Write([]byte("g")))
	if got := contents(m, "log"); string(got) != "abcdg" {
		t.Errorf("contents %q", got)
	}
}

func TestCrashKeepsSyncedDataAndSomeOfTheRest(t *testing.T) {
	m := New()
	synced, unsynced := bytes.Repeat([]byte{1}, 700), bytes.Repeat([]byte{2}, 3000)
	f := must(m.Create("old"))
	must(f.Write(synced))
	check(errors.Join(f.Sync(), m.SyncDir(".")))
	must(f.Write(unsynced))
	check(m.Rename("old", "new"))

	if !bytes.Equal(contents(m.CrashClone(0), "old"), synced) {
		t.Error("seed 0 kept something unsynced")
	}
	if !bytes.Equal(contents(m.Clone(), "new"), slices.Concat(synced, unsynced)) {
		t.Error("Clone lost something")
	}
	names, holes := map[string]bool{}, 0
	for seed := range uint64(50) {
		disk := m.CrashClone(seed)
		list := must(disk.List("."))
		if len(list) != 1 {
			t.Fatalf("seed %d: a rename left %v", seed, list)
		}
		names[list[0]] = true
		data := contents(disk, list[0])
		if !bytes.HasPrefix(data, synced) {
			t.Fatalf("seed %d lost synced data", seed)
		}
		if bytes.Contains(data, []byte{0, 2}) {
			holes++
		}
	}
	if len(names) != 2 || holes == 0 {
		t.Errorf("crashes lack variety: names %v, %d with holes", names, holes)
	}
}
