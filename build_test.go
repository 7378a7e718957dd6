package sextant_test

import (
	"context"
	"errors"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/dustin/go-humanize"

	"github.com/sextant/sextant"
)

// treeOf lists everything under a directory.
func treeOf(t *testing.T, dir string) (paths []string) {
	check(t, fs.WalkDir(os.DirFS(dir), ".", func(path string, _ fs.DirEntry, err error) error {
		paths = append(paths, path)
		return err
	}))
	return paths[1:]
}

func TestBadInputLeavesNothingBehind(t *testing.T) {
	notFinite, repeated := uniformItems(30, 2), uniformItems(30, 2)
	notFinite[17].Vector[1], repeated[17].ID = float32(math.NaN()), repeated[4].ID
	unreadable := func(yield func(sextant.Item, error) bool) { yield(sextant.Item{}, fs.ErrPermission) }
	parent, schema := t.TempDir(), sextant.Schema{Dim: 2}
	for _, dir := range []string{parent, filepath.Join(parent, "new", "index")} {
		for _, items := range [][]sextant.Item{notFinite, repeated} {
			err := sextant.Build(t.Context(), dir, streamOf(items), schema, nil)
			wantError(t, "bad item", err, sextant.ErrInvalid)
			if e, ok := errors.AsType[*sextant.ItemError](err); !ok || e.Index != 17 || e.ID != items[17].ID {
				t.Error(err)
			}
		}
		if err := sextant.Build(t.Context(), dir, streamOf(repeated), schema, nil); !strings.Contains(err.Error(), "4 and 17") {
			t.Errorf("%q does not name both rows", err)
		}
		wantError(t, "bad source", sextant.Build(t.Context(), dir, unreadable, schema, nil), fs.ErrPermission)
		wantError(t, "bad schema", sextant.Build(t.Context(), dir, unreadable, sextant.Schema{}, nil), sextant.ErrInvalid)
		wantError(t, "small budget", sextant.Build(t.Context(), dir, unreadable, schema, &sextant.BuildOptions{MemoryBytes: 1}), sextant.ErrInvalid)
		if left := treeOf(t, parent); len(left) > 0 {
			t.Errorf("left %q", left)
		}
	}
}

func TestOverwriteReplacesOnlyAnUnlockedIndex(t *testing.T) {
	schema, force := sextant.Schema{Dim: 2}, &sextant.BuildOptions{Overwrite: true}
	build := func(dir string, n int, o *sextant.BuildOptions) error {
		return sextant.Build(t.Context(), dir, streamOf(uniformItems(n, 2)), schema, o)
	}
	for _, name := range []string{"notes.txt", "MANIFEST", "000001.graph"} {
		dir := t.TempDir()
		check(t, os.WriteFile(filepath.Join(dir, name), []byte("mine"), 0o666))
		wantError(t, "a folder with "+name, build(dir, 1, force), sextant.ErrExists)
		wantError(t, "a file", build(filepath.Join(dir, name), 1, force), sextant.ErrExists)
		if left := treeOf(t, dir); !slices.Equal(left, []string{name}) {
			t.Errorf("left %q", left)
		}
	}

	db, dir := buildDB(t, schema, uniformItems(5, 2))
	wantError(t, "without Overwrite", build(dir, 9, nil), sextant.ErrExists)
	wantError(t, "open for writing", build(dir, 9, force), sextant.ErrLocked)
	check(t, errors.Join(db.Close(), os.WriteFile(filepath.Join(dir, "notes.txt"), nil, 0o666)))
	before := treeOf(t, dir)
	wantError(t, "bad input", sextant.Build(t.Context(), dir, streamOf(uniformItems(9, 3)), schema, force), sextant.ErrInvalid)
	if after := treeOf(t, dir); !slices.Equal(after, before) {
		t.Errorf("%q became %q", before, after)
	}
	check(t, build(dir, 9, force))
	if n, after := openDB(t, dir, nil).Info().Count, treeOf(t, dir); n != 9 || len(after) != len(before) {
		t.Errorf("%d items in %q", n, after)
	}
}

func TestSecondBuildIsLockedOut(t *testing.T) {
	for _, dir := range []string{t.TempDir(), filepath.Join(t.TempDir(), "index")} {
		schema := sextant.Schema{Dim: 2}
		source := func(yield func(sextant.Item, error) bool) {
			wantError(t, "second build", sextant.Build(t.Context(), dir, streamOf(nil), schema, nil), sextant.ErrLocked)
			yield(uniformItems(1, 2)[0], nil)
		}
		check(t, sextant.Build(t.Context(), dir, source, schema, nil))
		if n := openDB(t, dir, nil).Info().Count; n != 1 {
			t.Errorf("%d items", n)
		}
	}
}

func TestCancelledBuildKeepsOnlyWhatItCanResume(t *testing.T) {
	items, schema, parent := uniformItems(4000, 4), sextant.Schema{Dim: 4}, t.TempDir()
	dir := filepath.Join(parent, "index")
	build := func(memoryBytes int64, cancelAt string) error {
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		return sextant.Build(ctx, dir, streamOf(items), schema, &sextant.BuildOptions{
			MemoryBytes: memoryBytes, ExpectedItems: int64(len(items)),
			Progress: func(p sextant.Progress) {
				if p.Phase == cancelAt {
					cancel()
				}
			},
		})
	}
	// The least memory splits even this input into parts.
	_, minimum, _ := strings.Cut(build(1, "").Error(), "the minimum is ")
	least := int64(must(humanize.ParseBytes(minimum)))

	wantError(t, "cancelled early", build(least, "reading"), context.Canceled)
	if left := treeOf(t, parent); len(left) > 0 {
		t.Errorf("cancelled early, it left %q", left)
	}
	wantError(t, "cancelled late", build(least, "writing"), context.Canceled)
	left := treeOf(t, parent)
	if len(left) < 3 || slices.ContainsFunc(left[2:], func(path string) bool { return filepath.Ext(path) != ".linked" }) {
		t.Errorf("cancelled late, it left %q", left)
	}
	check(t, build(least, ""))
	if left := must(os.ReadDir(parent)); len(left) != 1 || !must(sextant.Check(t.Context(), dir)).OK {
		t.Errorf("left %v", left)
	}
}
