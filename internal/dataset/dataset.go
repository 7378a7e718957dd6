// Package dataset gives benchmarks their data: base vectors that stay on disk,
// queries, exact neighbours, tie-aware recall, and synthetic sets.
//
// A data set is a directory with base.* and query.* in any format of vecfile
// and, optionally, truth.*. A vector's id is its row, from 0.
package dataset

import (
	"bufio"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/sextant/sextant/vecfile"
	"github.com/sextant/sextant/vector"
)

// Options say how to read a data set.
type Options struct {
	// Metric and Cell are nil to follow the set's description, or else L2 and the file's type.
	Metric *vector.Metric
	Cell   *vector.Cell
	// Queries limits the queries to so many, after the first Skip; 0 takes all.
	Queries, Skip int
	// WorkDir keeps computed truth, and a flat copy of a base that is not flat
	// already. If it is empty, no truth is kept and the copy is a temporary file.
	WorkDir string
}

// A Set is an open data set. Only its queries are in memory.
type Set struct {
	Name      string
	Synthetic bool
	Space     vector.Space
	Len       int    // base vectors
	Digest    string // of the space and the base vectors
	Queries   [][]float32

	dir     string
	options Options
	file    *os.File // the stored vectors, end to end from offset
	offset  int64
	spooled bool
}

// Open checks every vector of the data set in dir, in one pass.
func Open(ctx context.Context, dir string, o Options) (*Set, error) {
	basePath, err := findVectors(dir, "base")
	if err != nil {
		return nil, err
	}
	queryPath, err := findVectors(dir, "query")
	if err != nil {
		return nil, err
	}
	about, err := readDescription(dir)
	if err != nil {
		return nil, err
	}
	if o.Metric == nil || about.Metric == nil || (*o.Metric == vector.Hamming) == (*about.Metric == vector.Hamming) {
		o.Cell = cmp.Or(o.Cell, about.Cell)
	}
	o.Metric = cmp.Or(o.Metric, about.Metric)
	absolute, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	s := &Set{Name: filepath.Base(absolute), Synthetic: about.Synthetic, dir: dir, options: o}
	err = read(basePath, func(r *vecfile.Reader) error { return s.readBase(ctx, r, basePath) })
	if err == nil {
		err = read(queryPath, func(r *vecfile.Reader) error { return s.readQueries(r, queryPath) })
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// Close releases the base vectors.
func (s *Set) Close() error {
	if s.file == nil {
		return nil
	}
	err := s.file.Close()
	if s.spooled {
		err = errors.Join(err, os.Remove(s.file.Name()))
	}
	return err
}

// find returns the paths in dir of the form stem.*, but for the companions of vector files.
func find(dir, stem string) ([]string, error) {
	entries, err := os.ReadDir(dir)
	var paths []string
	for _, entry := range entries {
		if name := entry.Name(); strings.HasPrefix(name, stem+".") && !strings.HasSuffix(name, ".meta.jsonl") {
			paths = append(paths, filepath.Join(dir, name))
		}
	}
	return paths, err
}

func findVectors(dir, stem string) (string, error) {
	paths, err := find(dir, stem)
	if err != nil {
		return "", err
	}
	paths = slices.DeleteFunc(paths, func(path string) bool { return vecfile.FormatOf(path) == "" })
	switch len(paths) {
	case 0:
		return "", fmt.Errorf("%s has no %s.* in a known format: a data set needs files such as base.fbin and query.fbin", dir, stem)
	case 1:
		return paths[0], nil
	}
	return "", fmt.Errorf("keep only one %s.*: found %s", stem, strings.Join(paths, " and "))
}

func read(path string, use func(*vecfile.Reader) error) error {
	r, err := vecfile.Open([]string{path}, &vecfile.Options{IDs: vecfile.RowIDs})
	if err != nil {
		return err
	}
	return errors.Join(use(r), r.Close())
}

// newSpace returns the space for rows of so many values of a file's cell.
// Hamming implies bits and bits imply Hamming; each value then packs eight.
func newSpace(values int, fileCell vector.Cell, metric *vector.Metric, cell *vector.Cell) (vector.Space, error) {
	s := vector.Space{Dim: values, Metric: vector.L2, Cell: *cmp.Or(cell, &fileCell)}
	switch {
	case metric != nil:
		s.Metric = *metric
	case s.Cell == vector.Bit:
		s.Metric = vector.Hamming
	}
	if s.Metric == vector.Hamming && cell == nil {
		s.Cell = vector.Bit
	}
	if s.Cell == vector.Bit {
		s.Dim *= 8
	}
	return s, s.Validate()
}

func (s *Set) readBase(ctx context.Context, r *vecfile.Reader, path string) (err error) {
	if r.Dim() == 0 || r.Count() == 0 {
		return fmt.Errorf("%s holds no vectors", path)
	}
	if s.Space, err = newSpace(r.Dim(), r.Cell(), s.options.Metric, s.options.Cell); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	if err := s.openRows(path, r); err != nil {
		return err
	}
	hash := sha256.New()
	w := bufio.NewWriterSize(hash, 1<<18)
	if s.spooled {
		w.Reset(io.MultiWriter(hash, s.file))
	}
	var stored []byte
	for item, err := range r.Items() {
		if err = cmp.Or(err, ctx.Err()); err != nil {
			return err
		}
		if stored, err = s.Space.Encode(stored[:0], item.Vector); err != nil {
			return fmt.Errorf("%s: %w", r.Locate(int64(s.Len)), err)
		}
		if _, err := w.Write(stored); err != nil {
			return err
		}
		if s.Len++; int64(s.Len) >= math.MaxUint32 {
			return fmt.Errorf("%s has more than %d rows", path, s.Len-1)
		}
	}
	err = w.Flush()
	s.Digest = fmt.Sprintf("%x", sha256.Sum256(fmt.Appendf(hash.Sum(nil), "%d %s %s", s.Space.Dim, s.Space.Metric, s.Space.Cell)))[:32]
	return err
}

// openRows uses the base file itself if it holds stored vectors, or else starts a copy.
func (s *Set) openRows(path string, r *vecfile.Reader) (err error) {
	const headerBytes = 8
	flat := slices.Contains([]string{".fbin", ".u8bin", ".i8bin"}, filepath.Ext(path)) &&
		(s.Space.Cell == r.Cell() || s.Space.Cell == vector.Bit && r.Cell() != vector.Float32)
	if info, err := os.Stat(path); err == nil && flat && info.Size() == headerBytes+r.Count()*int64(s.Space.Size()) {
		s.offset = headerBytes
		s.file, err = os.Open(path)
		return err
	}
	if s.options.WorkDir != "" {
		if err := os.MkdirAll(s.options.WorkDir, 0o777); err != nil {
			return err
		}
	}
	s.spooled = true
	s.file, err = os.CreateTemp(s.options.WorkDir, "base-*.tmp")
	return err
}

func (s *Set) readQueries(r *vecfile.Reader, path string) error {
	row := 0
	for item, err := range r.Items() {
		if err != nil {
			return err
		}
		if row++; row <= s.options.Skip {
			continue
		}
		query, err := checkQuery(s.Space, slices.Clone(item.Vector))
		if err != nil {
			return fmt.Errorf("%s: %w", r.Locate(int64(row-1)), err)
		}
		if s.Queries = append(s.Queries, query); len(s.Queries) == s.options.Queries {
			break
		}
	}
	if len(s.Queries) == 0 {
		return fmt.Errorf("no queries to use: %s has %d, and %d are skipped", path, row, s.options.Skip)
	}
	return nil
}

// checkQuery validates a query and returns it in the form that Decode gives.
func checkQuery(space vector.Space, query []float32) ([]float32, error) {
	if space.Cell != vector.Bit {
		space.Cell = vector.Float32 // a query need not fit the cell
	}
	stored, err := space.Encode(nil, query)
	if err != nil || space.Cell != vector.Bit {
		return query, err
	}
	return space.Decode(nil, stored), nil
}
