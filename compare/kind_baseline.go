package compare

import (
	"context"
	"fmt"
	"runtime"

	"github.com/sextant/sextant/compare/internal/baseline"
	"github.com/sextant/sextant/hnsw"
)

var exactScan = kind{
	name:      "exact",
	settings:  fixed("a scan in memory"),
	loadsBase: true,
	build:     func(context.Context, *bench, string) error { return nil },
	open: func(b *bench, _ string) (index, error) {
		base, err := b.set.Load()
		scan := func(threads int, variant string) curve {
			return curve{variant, func(int, int) (int, int) { return 0, 0 },
				func(ctx context.Context, query []float32, k, _ int) (answer, error) {
					return baseline.Exact(ctx, base, query, k, threads)
				}}
		}
		x := index{memoryBytes: int64(len(base.Data)), curves: []curve{scan(1, "")}}
		if idle := runtime.GOMAXPROCS(0) / b.Threads; idle > 1 {
			x.curves = append(x.curves, scan(idle, fmt.Sprintf("%d threads a query", idle)))
		}
		return x, err
	},
}

var annoy = kind{
	name:      "annoy",
	settings:  fixed(fmt.Sprintf("%d trees, leaves of %d", baseline.Trees, baseline.LeafRows)),
	loadsBase: true,
	build:     func(ctx context.Context, b *bench, dir string) error { return baseline.BuildForest(ctx, b.set, dir) },
	open: func(b *bench, dir string) (index, error) {
		forest, err := baseline.OpenForest(b.set, dir)
		if err != nil {
			return index{}, err
		}
		return index{memoryBytes: forest.MemoryBytes(), curves: []curve{{
			efforts: func(k, rows int) (int, int) { return fromK(max(k, baseline.LeafRows), rows) },
			search: func(_ context.Context, query []float32, k, effort int) (answer, error) {
				return forest.Search(query, k, effort)
			},
		}}}, nil
	},
}

var (
	binarySketch = sketchKind("binary", baseline.SketchOptions{Graph: &hnsw.Options{M: 16, BuildEffort: 64}})
	randomSketch = sketchKind("rplsh", baseline.SketchOptions{RandomPlanes: 512})
)

func sketchKind(name string, o baseline.SketchOptions) kind {
	settings := "sign bits"
	if o.RandomPlanes > 0 {
		settings = fmt.Sprintf("%d random projections", o.RandomPlanes)
	}
	if o.Graph != nil {
		settings += fmt.Sprintf(", HNSW with M %d, build effort %d", o.Graph.M, o.Graph.BuildEffort)
	}
	build := func(ctx context.Context, b *bench, dir string) error { return baseline.BuildSketch(ctx, b.set, dir, o) }
	open := func(b *bench, dir string) (index, error) {
		sketch, err := baseline.OpenSketch(b.set.Space, dir, b.cache)
		if err != nil {
			return index{}, err
		}
		by := func(variant string, walk bool) curve {
			return curve{variant, fromK, func(ctx context.Context, query []float32, k, effort int) (answer, error) {
				return sketch.Search(ctx, query, k, effort, walk)
			}}
		}
		x := index{memoryBytes: sketch.MemoryBytes(), fixedBytes: sketch.FixedBytes(), path: b.cache.IOPath, close: sketch.Close}
		if x.curves = []curve{by("", false)}; o.Graph != nil {
			x.curves = []curve{by("hnsw", true), by("scan", false)}
		}
		return x, nil
	}
	return kind{name: name, settings: fixed(settings), build: build, open: open}
}
