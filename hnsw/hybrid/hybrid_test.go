package hybrid

import (
	"context"
	"errors"
	"io/fs"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/sextant/sextant/internal/indextest"
	"github.com/sextant/sextant/internal/vfs/vfstest"
	"github.com/sextant/sextant/pagecache"
	"github.com/sextant/sextant/vector"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func skipIfShort(t *testing.T) {
	if testing.Short() {
		t.Skip("slow under the race detector")
	}
}

func newCache(t testing.TB, bytes int64) *pagecache.Cache {
	cache, err := pagecache.New(pagecache.Options{Bytes: bytes})
	check(t, err)
	t.Cleanup(func() { check(t, cache.Close()) })
	return cache
}

// matrix writes float32 rows unchecked, so that it is the build that meets a bad one.
func matrix(t testing.TB, space vector.Space, rows [][]float32) vector.Matrix {
	m := vector.Matrix{Space: space}
	for _, row := range rows {
		if space.Cell == vector.Float32 {
			for _, x := range row {
				m.Data = le.AppendUint32(m.Data, math.Float32bits(x))
			}
			continue
		}
		var err error
		m.Data, err = space.Encode(m.Data, row)
		check(t, err)
	}
	return m
}

func hits(r Result) []indextest.Hit {
	hits := make([]indextest.Hit, len(r.Hits))
	for i, hit := range r.Hits {
		hits[i] = indextest.Hit{Row: int(hit.ID), Distance: hit.Distance}
	}
	return hits
}

func mustOpen(t *testing.T, h home) *Index {
	t.Helper()
	x, err := open(h, newCache(t, 0))
	check(t, err)
	t.Cleanup(func() { check(t, x.Close()) })
	return x
}

// inMemory builds an index on a simulated disk, with row numbers for ids.
func inMemory(t *testing.T, space vector.Space, rows [][]float32, o Options) (*Index, *vfstest.FS) {
	t.Helper()
	disk := vfstest.New()
	check(t, build(t.Context(), home{disk, "index"}, matrix(t, space, rows), nil, o))
	return mustOpen(t, home{disk, "index"}), disk
}

func searcher(x *Index) indextest.Search {
	return func(query []float32, k int) ([]indextest.Hit, error) {
		r, err := x.Search(context.Background(), Query{Vector: query, K: k})
		return hits(r), err
	}
}

func builder(options func(vector.Space, int) Options) indextest.Build {
	return func(t *testing.T, space vector.Space, rows [][]float32) (indextest.Search, error) {
		dir := t.TempDir()
		if err := Build(t.Context(), dir, matrix(t, space, rows), nil, options(space, len(rows))); err != nil {
			return nil, err
		}
		x, err := Open(dir, newCache(t, 1<<20))
		check(t, err)
		t.Cleanup(func() { check(t, x.Close()) })
		return searcher(x), nil
	}
}

func TestHardData(t *testing.T) {
	indextest.Run(t, builder(func(vector.Space, int) Options { return Options{} }))
}

func TestHardDataReduced(t *testing.T) {
	skipIfShort(t)
	// Long vectors would spend the time on eigenvectors.
	indextest.Run(t, builder(func(space vector.Space, rows int) Options {
		return Options{ReducedDim: min(rows, space.Dim, 32)}
	}), "long vectors")
}

func TestHardDataPutOneByOne(t *testing.T) {
	skipIfShort(t)
	indextest.Run(t, func(t *testing.T, space vector.Space, rows [][]float32) (indextest.Search, error) {
		x, _ := inMemory(t, space, nil, Options{})
		for i, row := range rows {
			if err := x.Put(uint64(i), row); err != nil {
				return nil, rowError(i, err)
			}
			if i == len(rows)*3/4 {
				check(t, x.Save(t.Context()))
			}
		}
		return searcher(x), nil
	}, "long vectors")
}

func buildSPANN(t *testing.T, space vector.Space, rows [][]float32, o SPANNOptions) (*SPANN, error) {
	dir := t.TempDir()
	if err := BuildSPANN(t.Context(), dir, matrix(t, space, rows), nil, o); err != nil {
		return nil, err
	}
	x, err := OpenSPANN(dir, newCache(t, 0))
	check(t, err)
	t.Cleanup(func() { check(t, x.Close()) })
	return x, nil
}

func TestHardDataSPANN(t *testing.T) {
	indextest.Run(t, func(t *testing.T, space vector.Space, rows [][]float32) (indextest.Search, error) {
		x, err := buildSPANN(t, space, rows, SPANNOptions{})
		return func(query []float32, k int) ([]indextest.Hit, error) {
			r, err := x.Search(t.Context(), SPANNQuery{Vector: query, K: k})
			return hits(r), err
		}, err
	})
}

// flat returns points of dim coordinates that vary along only six directions.
func flat(random *rand.Rand, n, dim int) [][]float32 {
	axes := indextest.Uniform(newRandom(0), dim, 6)
	rows := indextest.Uniform(random, n, 6)
	for i, weights := range rows {
		rows[i] = make([]float32, dim)
		for j, axis := range axes {
			for k, w := range weights {
				rows[i][j] += w * (axis[k] - 0.5)
			}
		}
	}
	return rows
}

func TestGoodRecallFromAFractionOfTheFile(t *testing.T) {
	skipIfShort(t)
	space, random := vector.Space{Dim: 64}, newRandom(1)
	rows, queries := flat(random, 3000, space.Dim), flat(random, 20, space.Dim)
	plain, _ := inMemory(t, space, rows, Options{})
	reduced, _ := inMemory(t, space, rows, Options{ReducedDim: 8})
	spann, err := buildSPANN(t, space, rows, SPANNOptions{})
	check(t, err)
	if dataBytes := int64(len(rows) * space.Size()); reduced.MemoryBytes() >= plain.MemoryBytes() || spann.DiskBytes() < 2*dataBytes {
		t.Errorf("memory %d reduced and %d plain; SPANN takes %d for %d", reduced.MemoryBytes(), plain.MemoryBytes(), spann.DiskBytes(), dataBytes)
	}
	shallow := func(x *Index) func([]float32) (Result, error) {
		return func(v []float32) (Result, error) {
			return x.Search(t.Context(), Query{Vector: v, Centroids: 16, Rerank: 50, FullRerank: 15})
		}
	}
	for name, search := range map[string]func([]float32) (Result, error){
		"plain": shallow(plain), "reduced": shallow(reduced),
		"spann": func(v []float32) (Result, error) { return spann.Search(t.Context(), SPANNQuery{Vector: v, Lists: 12}) },
	} {
		recall, bytes := 0.0, int64(0)
		for _, query := range queries {
			r, err := search(query)
			check(t, err)
			if r.Reads == 0 {
				t.Errorf("%s counted no reads", name)
			}
			recall += indextest.Recall(t, space.Metric, rows, query, 10, hits(r)) / float64(len(queries))
			bytes += r.ReadBytes / int64(len(queries))
		}
		if recall < 0.95 || bytes > plain.DiskBytes()/4 {
			t.Errorf("%s: recall %.3f from %d bytes", name, recall, bytes)
		}
	}
}

func TestListLongerThanARead(t *testing.T) {
	space := vector.Space{Dim: 1000}
	rows := slices.Repeat(indextest.Uniform(newRandom(1), 2, space.Dim), 300)
	x, err := buildSPANN(t, space, rows, SPANNOptions{})
	check(t, err)
	r, err := x.Search(t.Context(), SPANNQuery{Vector: rows[1], K: 400})
	check(t, err)
	if indextest.Recall(t, space.Metric, rows, rows[1], 400, hits(r)) < 1 || r.ReadBytes < int64(len(rows)*space.Size()) {
		t.Errorf("wrong hits, or only %d bytes counted", r.ReadBytes)
	}
}

func TestClustersAreBalancedAndComplete(t *testing.T) {
	rows := indextest.Uniform(newRandom(1), 2000, 4)
	for i := range 1800 {
		rows[i] = rows[0]
	}
	leaves, err := clusterRows(t.Context(), matrix(t, vector.Space{Dim: 4}, rows), 8, 0, 1)
	check(t, err)
	for _, leaf := range leaves {
		if len(leaf) == 0 || len(leaf) > 12 {
			t.Errorf("a leaf of %d rows", len(leaf))
		}
	}
	all := slices.Sorted(slices.Values(slices.Concat(leaves...)))
	if len(all) != len(rows) || len(slices.Compact(all)) != len(rows) {
		t.Error("the leaves do not hold each row once")
	}
}

func TestBadInput(t *testing.T) {
	ctx, dir, space := t.Context(), t.TempDir(), vector.Space{Dim: 2}
	m := matrix(t, space, [][]float32{{1, 2}, {3, 4}, {5, 6}})
	x, _ := inMemory(t, space, nil, Options{})
	_, negativeK := x.Search(ctx, Query{Vector: []float32{1, 2}, K: -1})
	for want, err := range map[string]error{
		"row 2":        Build(ctx, dir, m, []uint64{7, 8, 7}, Options{}),
		"2 ids":        Build(ctx, dir, m, []uint64{7, 8}, Options{}),
		"whole number": Build(ctx, dir, vector.Matrix{Space: space, Data: m.Data[1:]}, nil, Options{}),
		"share":        Build(ctx, dir, m, nil, Options{CentroidShare: math.NaN()}),
		"one vector":   Build(ctx, dir, vector.Matrix{Space: space}, nil, Options{ReducedDim: 1}),
		"1000 lists":   BuildSPANN(ctx, dir, m, nil, SPANNOptions{Replicas: 1000}),
		"negative":     negativeK,
		"dimension":    x.Put(1, []float32{1}),
	} {
		if !errors.Is(err, vector.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want a complaint about %q", err, want)
		}
	}
	cancelled, cancel := context.WithCancel(ctx)
	cancel()
	if err := Build(cancelled, dir, m, nil, Options{}); !errors.Is(err, context.Canceled) {
		t.Errorf("cancelled build: %v", err)
	}
	cache := newCache(t, 0)
	if _, err := Open(dir, cache); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("after failed builds: %v", err)
	}

	check(t, BuildSPANN(ctx, dir, m, nil, SPANNOptions{}))
	if err := Build(ctx, dir, m, nil, Options{}); !errors.Is(err, fs.ErrExist) {
		t.Errorf("build over an index: %v", err)
	}
	if _, err := Open(dir, cache); err == nil || !strings.Contains(err.Error(), "another kind") {
		t.Errorf("opening SPANN as HNSW-IF: %v", err)
	}
	check(t, x.Close())
	if _, err := x.Search(ctx, Query{Vector: []float32{1, 2}}); !errors.Is(err, fs.ErrClosed) || !errors.Is(x.Put(1, []float32{1, 2}), fs.ErrClosed) {
		t.Errorf("after Close: %v", err)
	}
}
