package store

import (
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/sextant/sextant/internal/segment"
	"github.com/sextant/sextant/internal/wal"
)

const lockName = "LOCK"

// The endings of numbered files, besides those of segment.Files.
const (
	logExt     = ".log"
	attrsExt   = ".attrs"
	changesExt = ".changes"
	workExt    = ".work" // a job's scratch directory
)

func pathOf(dir string, ref wal.Ref, ext string) string {
	return filepath.Join(dir, fmt.Sprintf("%06d%s", ref.Number, ext))
}

// numberOf returns the number in a name, and whether the store made that name.
func numberOf(name string) (uint64, bool) {
	ext := filepath.Ext(name)
	number, err := strconv.ParseUint(strings.TrimSuffix(name, ext), 10, 63)
	ours := slices.Contains(append(segment.Files(""), logExt, attrsExt, changesExt, workExt), ext)
	return number, err == nil && ours && name == pathOf("", wal.Ref{Number: number}, ext)
}

func segmentPaths(dir string, s wal.Segment) []string {
	paths := append(segment.Files(pathOf(dir, s.Graph, "")), pathOf(dir, s.Attrs, attrsExt))
	if s.Changes.Number != 0 {
		paths = append(paths, pathOf(dir, s.Changes.Ref, changesExt))
	}
	return paths
}

// livePaths lists the files that a manifest names.
func livePaths(dir string, m *wal.Manifest) []string {
	var paths []string
	for _, s := range m.Segments {
		paths = append(paths, segmentPaths(dir, s)...)
	}
	for _, l := range m.Logs {
		paths = append(paths, pathOf(dir, l.Ref, logExt))
	}
	return paths
}

func (s *Store) newRef() wal.Ref { return wal.NewRef(s.nextNumber.Add(1) - 1) }
