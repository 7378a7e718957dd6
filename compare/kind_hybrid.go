package compare

import (
	"context"
	"fmt"

	"github.com/sextant/sextant/hnsw"
	"github.com/sextant/sextant/hnsw/hybrid"
)

var (
	hybridIF  = hybridKind("hnsw-if", false)
	hybridPCA = hybridKind("hnsw-if-pca", true)
)

func hybridKind(name string, reduced bool) kind {
	options := func(b *bench) hybrid.Options {
		o := hybrid.Options{CentroidShare: 0.2, Postings: 12}
		if reduced {
			o.ReducedDim = max(1, min(128, b.set.Space.Dim/2))
		}
		return o
	}
	settings := func(b *bench) string {
		o := options(b)
		text := fmt.Sprintf("%g%% centroids, %d postings", 100*o.CentroidShare, o.Postings)
		if reduced {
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
	open := func(b *bench, dir string) (index, error) {
		x, err := hybrid.Open(dir, b.cache)
		if err != nil {
			return index{}, err
		}
		curves := []curve{hybridCurve(x, "", 1)}
		if reduced { // the flatter the data's spectrum, the more must be read in full
			curves = []curve{hybridCurve(x, "1/16 in full", 16), hybridCurve(x, "1/2 in full", 2)}
		}
		return index{memoryBytes: x.MemoryBytes(), curves: curves, path: b.cache.IOPath, close: x.Close}, nil
	}
	return kind{name: name, settings: settings, build: build, open: open}
}

// hybridCurve takes the effort as the re-rank depth. The centroids follow it:
// fewer miss neighbours, and more cost reads and crowd the best postings out.
func hybridCurve(x *hybrid.Index, variant string, fullEvery int) curve {
	return curve{variant, fromK, func(ctx context.Context, query []float32, k, effort int) (answer, error) {
		return hybridAnswer(x.Search(ctx, hybrid.Query{
			Vector: query, K: k, Centroids: min(effort/2+1, effort/4+16), Rerank: effort, FullRerank: 2*k + effort/fullEvery,
		}))
	}}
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
		pruned := func(share float32) curve {
			return curve{fmt.Sprintf("prune %g", share), fromOne, func(ctx context.Context, query []float32, k, effort int) (answer, error) {
				return hybridAnswer(x.Search(ctx, hybrid.SPANNQuery{Vector: query, K: k, Lists: effort, Prune: share}))
			}}
		}
		return index{memoryBytes: x.MemoryBytes(), curves: []curve{pruned(0.6), pruned(0.8)}, path: b.cache.IOPath, close: x.Close}, nil
	},
}

func hybridAnswer(r hybrid.Result, err error) (answer, error) {
	return answer{Rows: rowsOf(r.Hits, func(h hnsw.Hit) uint64 { return h.ID }), Reads: r.Reads, ReadBytes: r.ReadBytes}, err
}
