package compare_test

import (
	"context"
	"errors"
	"log"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/sextant/sextant/compare"
	"github.com/sextant/sextant/compare/report"
	"github.com/sextant/sextant/internal/dataset"
	"github.com/sextant/sextant/vector"
)

func generate(dir string, space vector.Space, rows int) string {
	dir = filepath.Join(dir, "data")
	recipe := dataset.Recipe{Space: space, Rows: rows, Queries: 10, Clusters: 4, Intrinsic: 5}
	if err := dataset.Generate(context.Background(), dir, recipe, nil); err != nil {
		log.Fatal(err)
	}
	return dir
}

func run(t *testing.T, dataDir string, c compare.Config) report.Run {
	t.Helper()
	c.PointTime = 10 * time.Millisecond
	r, err := compare.Run(t.Context(), dataDir, c)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func TestEveryIndexInEverySpace(t *testing.T) {
	onDisk := map[string]bool{"vamana": true, "hnsw-if": true, "hnsw-if-pca": true, "spann": true, "binary": true, "rplsh": true}
	spaces := []vector.Space{
		{Dim: 24, Metric: vector.L2, Cell: vector.Uint8},
		{Dim: 16, Metric: vector.Cosine, Cell: vector.BFloat16},
		{Dim: 16, Metric: vector.Dot, Cell: vector.Float32},
		{Dim: 64, Metric: vector.Hamming, Cell: vector.Bit},
	}
	if testing.Short() {
		spaces = spaces[:1]
	}
	for _, space := range spaces {
		t.Run(space.Metric.String(), func(t *testing.T) {
			work := t.TempDir()
			r := run(t, generate(work, space, 400), compare.Config{
				WorkDir: work, Indexes: compare.Names(), K: []int{5, 30}, Targets: []float64{0.9}, Threads: 2,
			})
			if len(r.Results) != 2*len(compare.Names()) {
				t.Fatalf("%d results", len(r.Results))
			}
			for _, result := range r.Results {
				p, reached := result.At(0.9)
				if !reached || p.Queries != 10 || p.QPS <= 0 || (p.Reads > 0) != onDisk[result.Index] {
					t.Errorf("%s, k = %d: %+v", result.Index, result.K, p)
				}
				if result.DiskBytes <= 0 || result.MemoryBytes <= result.FixedBytes || (len(result.Calibrated) == 1) != (result.Index == "vamana") {
					t.Errorf("%+v", result)
				}
			}
		})
	}
}

func TestBuildsAreKeptByDataAndSettings(t *testing.T) {
	work := t.TempDir()
	data := generate(work, vector.Space{Dim: 8}, 200)
	c := compare.Config{WorkDir: work, Indexes: []string{"hnsw"}, BuildOnly: true}
	built := run(t, data, c).Results[0]
	if built.Reused || len(built.Points) > 0 {
		t.Errorf("only building: %+v", built)
	}
	c.BuildOnly, c.Efforts = false, []int{40, 12}
	if got := run(t, data, c).Results[0]; !got.Reused || got.OtherVersion || got.BuildSeconds != built.BuildSeconds || len(got.Points) != 2 {
		t.Errorf("the same again: %+v", got)
	}

	files, _ := filepath.Glob(filepath.Join(work, "indexes", "hnsw-*", "index", "*"))
	if len(files) != 1 || os.Truncate(files[0], 100) != nil {
		t.Fatalf("cannot damage %v", files)
	}
	if r := run(t, data, c); r.Results[0].Reused || len(r.Notes) != 1 || !strings.Contains(r.Notes[0], "built again") {
		t.Errorf("after damage: %+v", r)
	}

	rebuild, otherMetric := c, c
	rebuild.Rebuild, otherMetric.Metric = true, new(vector.Cosine)
	for _, c := range []compare.Config{rebuild, otherMetric} {
		if run(t, data, c).Results[0].Reused {
			t.Errorf("%+v reused a build", c)
		}
	}
}

func TestAFailureSparesTheOtherIndexes(t *testing.T) {
	work := t.TempDir()
	r, err := compare.Run(t.Context(), generate(work, vector.Space{Dim: 8}, 100), compare.Config{
		WorkDir: work, Indexes: []string{"vamana", "exact"}, BuildMemoryBytes: 1, PointTime: time.Millisecond,
	})
	if err == nil || len(r.Results) != 1 || len(r.Notes) != 1 || !strings.HasPrefix(r.Notes[0], "vamana failed") {
		t.Errorf("%+v, %v", r, err)
	}
}

func TestCancellationLeavesNoHalfBuiltIndex(t *testing.T) {
	work := t.TempDir()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	_, err := compare.Run(ctx, generate(work, vector.Space{Dim: 8}, 100), compare.Config{
		WorkDir: work, Progress: func(p compare.Progress) {
			if p.Index != "" {
				cancel()
			}
		},
	})
	left, _ := filepath.Glob(filepath.Join(work, "indexes", "*", "[bi]*"))
	if !errors.Is(err, context.Canceled) || len(left) > 0 {
		t.Errorf("%v, and left %v", err, left)
	}
}
