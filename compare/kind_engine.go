package compare

import (
	"context"
	"fmt"

	"github.com/dustin/go-humanize"

	"github.com/sextant/sextant"
	"github.com/sextant/sextant/pagecache"
)

// diskVamana is the engine, through its public API and with its defaults.
var diskVamana = kind{
	name: "vamana",
	settings: func(b *bench) string {
		if b.BuildMemoryBytes == 0 && b.SearchMemoryBytes == 0 {
			return "defaults"
		}
		return fmt.Sprintf("build budget %s, search budget %s", budget(b.BuildMemoryBytes), budget(b.SearchMemoryBytes))
	},
	build: func(ctx context.Context, b *bench, dir string) error {
		space := b.set.Space
		schema := sextant.Schema{Dim: space.Dim, Metric: space.Metric, Cell: space.Cell}
		return sextant.Build(ctx, dir, b.set.Items(ctx), schema, &sextant.BuildOptions{
			MemoryBytes: b.BuildMemoryBytes, SearchMemoryBytes: b.SearchMemoryBytes, ExpectedItems: int64(b.set.Len),
			Progress: func(p sextant.Progress) { b.Progress(Progress{"vamana", p.Phase, p.Done, p.Total}) },
		})
	},
	open: openEngine,
}

// budget formats a size without rounding, since it is part of the key of a build.
func budget(bytes int64) string {
	switch {
	case bytes == 0:
		return "default"
	case bytes%(1<<20) == 0:
		return humanize.Comma(bytes>>20) + " MiB"
	}
	return humanize.Comma(bytes) + " B"
}

func openEngine(b *bench, dir string) (index, error) {
	db, err := sextant.Open(dir, &sextant.Options{ReadOnly: true, IO: b.IO, CacheBytes: b.CacheBytes})
	if err != nil {
		return index{}, err
	}
	search := func(ctx context.Context, q sextant.Query) (answer, error) {
		r, err := db.Search(ctx, q)
		return answer{Reads: r.Reads, ReadBytes: r.ReadBytes, Rows: rowsOf(r.Hits, func(h sextant.Hit) uint64 {
			row, _ := h.ID.Int()
			return row
		})}, err
	}
	info := db.Info()
	return index{
		memoryBytes: info.MemoryBytes,
		fixedBytes:  codebookBytes(info),
		curves: []curve{{efforts: fromOne, search: func(ctx context.Context, query []float32, k, effort int) (answer, error) {
			return search(ctx, sextant.Query{Vector: query, K: k, Effort: effort})
		}}},
		calibrated: func(ctx context.Context, query []float32, k int, recall float64) (answer, error) {
			return search(ctx, sextant.Query{Vector: query, K: k, Recall: recall})
		},
		path: func() pagecache.IOPath {
			info := db.Info()
			return pagecache.IOPath{IO: info.IO, Direct: info.Direct, Reason: info.IOReason}
		},
		close: db.Close,
	}, nil
}

func codebookBytes(info sextant.Info) int64 {
	bytes := info.Disk.Codes
	for _, s := range info.Segments {
		bytes -= s.Count * int64(s.CodeBytes)
	}
	return max(0, bytes)
}
