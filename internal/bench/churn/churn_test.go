package churn

import (
	"context"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/sextant/sextant/internal/dataset"
	"github.com/sextant/sextant/vector"
)

const feedVariable = "SEXTANT_CHURN_FEED"

func TestMain(m *testing.M) {
	if dir := os.Getenv(feedVariable); dir != "" {
		log.Fatal(Feed(context.Background(), dir, 50, os.Stdout))
	}
	os.Exit(m.Run())
}

func feeder(dir string) *exec.Cmd {
	cmd := exec.Command(os.Args[0])
	cmd.Env = append(os.Environ(), feedVariable+"="+dir)
	return cmd
}

func Example() {
	ctx := context.Background()
	work, err := os.MkdirTemp("", "churn")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = os.RemoveAll(work) }()
	data := filepath.Join(work, "data")
	recipe := dataset.Recipe{Space: vector.Space{Dim: 8}, Rows: 803, Queries: 50, Clusters: 4, Intrinsic: 4}
	if err := dataset.Generate(ctx, data, recipe, nil); err != nil {
		log.Fatal(err)
	}
	set, err := dataset.Open(ctx, data, dataset.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = set.Close() }()

	r, err := Run(ctx, set, Config{K: 10, Recall: 0.95, Batch: 50, Grow: true, WorkDir: work, Feeder: feeder})
	if err != nil {
		log.Fatal(err)
	}
	for _, state := range []State{r.Fresh, r.Tenth, r.Replaced, r.Compacted} {
		fmt.Print(state.Recall > 0.9, " ")
	}
	fmt.Println(r.Compacted.Segments, r.Grow.PerSecond > 0, r.Crash.Acknowledged >= 80)
	// Output: true true true true 1 true true
}

func TestEveryIDGetsAnotherVectorOfItsTenth(t *testing.T) {
	for _, n := range []int{20, 29, 1003} {
		r, taken := run{set: &dataset.Set{Len: n}}, map[int]bool{}
		for id := range n {
			row := r.rowOf(id, tenths)
			if row == id || row >= n || row%tenths != id%tenths || taken[row] || r.rowOf(id, id%tenths) != id {
				t.Fatalf("id %d of %d gets row %d", id, n, row)
			}
			taken[row] = true
		}
	}
}
