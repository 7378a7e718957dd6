package compare

import (
	"context"
	"fmt"
	"io"
	"path/filepath"

	"github.com/sextant/sextant/hnsw"
	"github.com/sextant/sextant/vamana"
)

const graphFile = "graph"

var hnswOptions = hnsw.Options{M: 16, BuildEffort: 200}

var memoryHNSW = kind{
	name:     "hnsw",
	settings: fixed(fmt.Sprintf("M %d, build effort %d", hnswOptions.M, hnswOptions.BuildEffort)),
	build: func(ctx context.Context, b *bench, dir string) error {
		base, err := b.set.Load()
		if err != nil {
			return err
		}
		x, err := hnsw.New(base.Space, hnswOptions)
		if err != nil {
			return err
		}
		if err := x.PutAll(ctx, base, nil, 0); err != nil {
			return err
		}
		return save(filepath.Join(dir, graphFile), x.Save)
	},
	open: func(_ *bench, dir string) (index, error) {
		x, err := load(filepath.Join(dir, graphFile), hnsw.Load)
		if err != nil {
			return index{}, err
		}
		search := func(ctx context.Context, query []float32, k, effort int) (answer, error) {
			hits, err := x.Search(ctx, hnsw.Query{Vector: query, K: k, Effort: effort})
			return answer{Rows: rowsOf(hits, func(h hnsw.Hit) uint64 { return h.ID })}, err
		}
		return index{memoryBytes: x.MemoryBytes(), curves: []curve{{efforts: fromK, search: search}}}, nil
	},
}

var vamanaOptions = vamana.Options{Degree: 32, BuildEffort: 100, Alpha: 1.2}

var memoryVamana = kind{
	name: "vamana-mem",
	settings: fixed(fmt.Sprintf("degree %d, build effort %d, alpha %g",
		vamanaOptions.Degree, vamanaOptions.BuildEffort, vamanaOptions.Alpha)),
	loadsBase: true,
	build: func(ctx context.Context, b *bench, dir string) error {
		base, err := b.set.Load()
		if err != nil {
			return err
		}
		options := vamanaOptions
		options.Progress = func(done int) { b.Progress(Progress{"vamana-mem", "building", int64(done), int64(b.set.Len)}) }
		x, err := vamana.Build(ctx, base, &options)
		if err != nil {
			return err
		}
		return save(filepath.Join(dir, graphFile), x.Save)
	},
	open: func(b *bench, dir string) (index, error) {
		base, err := b.set.Load()
		if err != nil {
			return index{}, err
		}
		x, err := load(filepath.Join(dir, graphFile), func(r io.Reader) (*vamana.Index, error) { return vamana.Load(r, base) })
		if err != nil {
			return index{}, err
		}
		search := func(_ context.Context, query []float32, k, effort int) (answer, error) {
			hits, err := x.Search(query, k, effort)
			return answer{Rows: rowsOf(hits, func(h vamana.Hit) uint64 { return uint64(h.Node) })}, err
		}
		return index{memoryBytes: x.MemoryBytes(), curves: []curve{{efforts: fromK, search: search}}}, nil
	},
}
