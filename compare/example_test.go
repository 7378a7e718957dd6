package compare_test

import (
	"context"
	"fmt"
	"log"
	"math/rand/v2"
	"os"
	"path/filepath"
	"time"

	"github.com/sextant/sextant/compare"
	"github.com/sextant/sextant/vecfile"
)

func Example() {
	work, err := os.MkdirTemp("", "compare")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = os.RemoveAll(work) }()
	writeRandom(filepath.Join(work, "base.fbin"), 300)
	writeRandom(filepath.Join(work, "query.fbin"), 10)

	run, err := compare.Run(context.Background(), work, compare.Config{
		WorkDir: filepath.Join(work, "out"),
		Indexes: []string{"hnsw", "exact"}, Targets: []float64{0.9}, PointTime: 50 * time.Millisecond,
	})
	if err != nil {
		log.Fatal(err)
	}
	for _, result := range run.Results {
		_, reached := result.At(0.9)
		fmt.Println(result.Index, reached)
	}
	// Output:
	// hnsw true
	// exact true
}

// writeRandom writes a file of random points in a cube.
func writeRandom(path string, count int) {
	random := rand.New(rand.NewPCG(1, uint64(count)))
	points := func(yield func([]float32) bool) {
		for range count {
			if !yield([]float32{random.Float32(), random.Float32(), random.Float32()}) {
				return
			}
		}
	}
	if _, err := vecfile.WriteVectors(path, points, vecfile.WriteOptions{Dim: 3}); err != nil {
		log.Fatal(err)
	}
}
