package compare

import (
	"context"
	"fmt"

	"github.com/sextant/sextant/hnsw"
	"github.com/sextant/sextant/hnsw/hybrid"
)

var (
	hybridIF  = hybridKind("hnsw-if", func(*bench) int { return 0 })
	hybridPCA = hybridKind("hnsw-if-pca", func(b *bench) int { return max(1, min(128, b.set.Space.Dim/2)) })
)

func hybridKind(name string, reducedDim func(*bench) int) kind {
	options := func(b *bench) hybrid.Options {
		return hybrid.Options{CentroidShare: 0.2, Postings: 12, ReducedDim: reducedDim(b)}
	}
	settings := func(b *bench) string {
		o := options(b)
		text := fmt.Sprintf("%g%% centroids, %d postings", 100*o.CentroidShare, o.Postings)
		if o.ReducedDim > 0 {
			text += fmt.Sprintf(", PCA to %d", o.ReducedDim)
		}
		return text
	}
	build := func(ctx context.Context, b *bench, dir string) error {
		base, err := b.set.Load()
		if err != nil {
			return err
		}
		return hybrid.Build(ctx, dir, base, nil, options(b))
	}
	return kind{name: name, settings: settings, build: build, open: openHybrid}
}

func openHybrid(b *bench, dir string) (index, error) {
	x, err := hybrid.Open(dir, b.cache)
	if err != nil {
		return index{}, err
	}
	withDepth := func(perCentroid int) curve {
		return curve{fmt.Sprintf("re-rank %d a centroid", perCentroid), fromK,
			func(ctx context.Context, query []float32, k, effort int) (answer, error) {
				return hybridAnswer(x.Search(ctx, hybrid.Query{Vector: query, K: k, Centroids: max(1, effort/perCentroid), Rerank: effort}))
			}}
	}
	return index{memoryBytes: x.MemoryBytes(), curves: []curve{withDepth(2), withDepth(4), withDepth(8)}, path: b.cache.Path, close: x.Close}, nil
}

var spannOptions = hybrid.SPANNOptions{CentroidShare: 0.16, Replicas: 8, ListLimit: 64}

var spann = kind{
	name: "spann",
	settings: fixed(fmt.Sprintf("%g%% centroids, %d replicas, lists of %d",
		100*spannOptions.CentroidShare, spannOptions.Replicas, spannOptions.ListLimit)),
	build: func(ctx context.Context, b *bench, dir string) error {
		base, err := b.set.Load()
		if err != nil {
			return err
		}
		return hybrid.BuildSPANN(ctx, dir, base, nil, spannOptions)
	},
	open: func(b *bench, dir string) (index, error) {
		x, err := hybrid.OpenSPANN(dir, b.cache)
		if err != nil {
			return index{}, err
		}
		search := func(ctx context.Context, query []float32, k, effort int) (answer, error) {
			return hybridAnswer(x.Search(ctx, hybrid.SPANNQuery{Vector: query, K: k, Lists: effort}))
		}
		return index{memoryBytes: x.MemoryBytes(), curves: []curve{{efforts: fromOne, search: search}}, path: b.cache.Path, close: x.Close}, nil
	},
}

func hybridAnswer(r hybrid.Result, err error) (answer, error) {
	return answer{Rows: rowsOf(r.Hits, func(h hnsw.Hit) uint64 { return h.ID }), Reads: r.Reads, ReadBytes: r.ReadBytes}, err
}
