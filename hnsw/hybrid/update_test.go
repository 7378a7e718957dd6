package hybrid

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/sextant/sextant/internal/indextest"
	"github.com/sextant/sextant/internal/vfs/vfstest"
	"github.com/sextant/sextant/vector"
)

// expectRecall compares searches with brute force over rows, where nil is no item.
func expectRecall(t *testing.T, x *Index, want float64, rows [][]float32, q Query, queries ...[]float32) {
	t.Helper()
	sum := 0.0
	for _, q.Vector = range queries {
		r, err := x.Search(t.Context(), q)
		check(t, err)
		sum += indextest.Recall(t, x.Space().Metric, rows, q.Vector, defaultK, hits(r))
	}
	if got := sum / float64(len(queries)); got < want {
		t.Errorf("recall %.3f, want %v", got, want)
	}
}

func expectItems(t *testing.T, x *Index, rows [][]float32) {
	t.Helper()
	live := 0
	for id, want := range rows {
		got, err := x.Get(t.Context(), uint64(id))
		if err != nil || !slices.Equal(got, want) {
			t.Fatalf("item %d is %v, %v; want %v", id, got, err, want)
		}
		if want != nil {
			live++
		}
	}
	if x.Len() != live {
		t.Errorf("Len is %d, want %d", x.Len(), live)
	}
}

func TestChangesMatchAModel(t *testing.T) {
	for _, c := range []struct {
		metric  vector.Metric
		reduced int
	}{{vector.L2, 0}, {vector.Dot, 0}, {vector.Cosine, 8}} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			space, random := vector.Space{Dim: 20, Metric: c.metric}, newRandom(1)
			rows := flat(random, 1400, space.Dim)
			x, disk := inMemory(t, space, rows, Options{ReducedDim: c.reduced})
			rows = append(rows, make([][]float32, 600)...)
			for round := range 4 {
				for _, v := range flat(random, 300, space.Dim) {
					id := random.IntN(len(rows))
					if random.IntN(3) > 0 {
						check(t, x.Put(uint64(id), v))
						rows[id] = v
					} else if found, err := x.Delete(uint64(id)); err != nil || found != (rows[id] != nil) {
						t.Fatalf("delete %d: %v, %v", id, found, err)
					} else {
						rows[id] = nil
					}
				}
				switch round {
				case 0:
					check(t, x.Save(t.Context()))
				case 2:
					check(t, x.Close())
					disk = disk.CrashClone(0)
					x = mustOpen(t, home{disk, "index"})
				}
				expectRecall(t, x, 0.95, rows, Query{Centroids: 32, Rerank: 100}, flat(random, 10, space.Dim)...)
			}
			expectItems(t, x, rows)
		})
	}
}

func TestVectorsReadBackExactly(t *testing.T) {
	for _, dim := range []int{1, 511, 512, 1023, 1024, 2046, 2047, 4096} {
		rows := indextest.Uniform(newRandom(1), 9, dim)
		x, _ := inMemory(t, vector.Space{Dim: dim, Metric: vector.Cosine}, rows, Options{})
		_, err := x.Delete(3)
		check(t, errors.Join(err, x.Save(t.Context())))
		rows[3] = nil
		expectItems(t, x, rows)
	}
}

func TestFiltersAndDeletesNeverStarveASearch(t *testing.T) {
	rows := indextest.Uniform(newRandom(1), 4000, 4)
	slices.SortFunc(rows, func(a, b []float32) int { return int(math.Copysign(1, float64(length(a)-length(b)))) })
	x, _ := inMemory(t, vector.Space{Dim: 4}, rows, Options{})
	origin := make([]float32, 4)
	for name, filter := range map[string]func(uint64) bool{
		"the 100 farthest": func(id uint64) bool { return id >= 3900 },
		"three":            func(id uint64) bool { return id%1500 == 7 },
		"none":             func(uint64) bool { return false },
		"a tenth":          func(id uint64) bool { return id%10 == 0 },
	} {
		matching := slices.Clone(rows)
		for id := range matching {
			if !filter(uint64(id)) {
				matching[id] = nil
			}
		}
		t.Run(name, func(t *testing.T) { expectRecall(t, x, 1, matching, Query{Filter: filter}, origin) })
	}
	for id := range 300 {
		_, err := x.Delete(uint64(id))
		check(t, err)
		rows[id] = nil
	}
	expectRecall(t, x, 1, rows, Query{}, origin)
	check(t, x.Save(t.Context()))
	expectRecall(t, x, 1, rows, Query{}, origin)
}

func TestEmptiedIndexTakesNewItems(t *testing.T) {
	space, query := vector.Space{Dim: 3}, []float32{1, 2, 3}
	x, disk := inMemory(t, space, nil, Options{})
	expectRecall(t, x, 1, nil, Query{}, query)
	for id, v := range indextest.Uniform(newRandom(1), 5, 3) {
		check(t, x.Put(uint64(id), v))
		_, err := x.Delete(uint64(id))
		check(t, err)
	}
	check(t, x.Close())
	x = mustOpen(t, home{disk, "index"})
	expectRecall(t, x, 1, nil, Query{}, query)
	check(t, x.Put(0, query))
	expectRecall(t, x, 1, [][]float32{query}, Query{}, query)
}

func TestSearchesRunBesideWritesAndSaves(t *testing.T) {
	rows := indextest.Uniform(newRandom(1), 600, 8)
	x, _ := inMemory(t, vector.Space{Dim: 8}, rows[:300], Options{})
	var group sync.WaitGroup
	for range 3 {
		group.Go(func() {
			for id, row := range rows[:60] {
				r, err := x.Search(t.Context(), Query{Vector: row, K: 1})
				got, getErr := x.Get(t.Context(), uint64(id))
				if err != nil || getErr != nil || r.Hits[0].ID != uint64(id) || !slices.Equal(got, row) || x.MemoryBytes() == 0 {
					t.Errorf("item %d: %v, %v, %v, %v", id, r, err, got, getErr)
				}
			}
		})
	}
	defer group.Wait()
	for id := 300; id < len(rows); id++ {
		check(t, x.Put(uint64(id), rows[id]))
		if id%50 == 0 {
			check(t, x.Save(t.Context()))
		}
	}
}

func TestDeadlineOnAStalledDisk(t *testing.T) {
	rows := indextest.Uniform(newRandom(1), 300, 8)
	x, disk := inMemory(t, vector.Space{Dim: 8}, rows, Options{})
	resume := make(chan struct{})
	disk.SetFault(func(vfstest.Op, string) error { <-resume; return nil })
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if _, err := x.Search(ctx, Query{Vector: rows[0], Filter: func(uint64) bool { return false }}); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v", err)
	}
	close(resume)
	expectRecall(t, x, 1, rows, Query{}, rows[0])
}

func TestSaveSurvivesAFaultOrACrashAtEveryCall(t *testing.T) {
	rows := indextest.Uniform(newRandom(1), 41, 8)
	_, original := inMemory(t, vector.Space{Dim: 8}, rows[:40], Options{})
	for n, failed := 1, true; failed; n++ {
		disk := original.Clone()
		x := mustOpen(t, home{disk, "index"})
		check(t, x.Put(40, rows[40]))
		var crashed *vfstest.FS
		fail := vfstest.FailNth(n, syscall.ENOSPC)
		disk.SetFault(func(op vfstest.Op, name string) error {
			err := fail(op, name)
			if err != nil {
				crashed = disk.CrashClone(uint64(n))
			}
			return err
		})
		if err := x.Save(t.Context()); err != nil && !errors.Is(err, syscall.ENOSPC) {
			t.Fatalf("call %d: %v", n, err)
		}
		disk.SetFault(nil)
		if failed = crashed != nil; failed {
			survivor := mustOpen(t, home{crashed, "index"})
			expectItems(t, survivor, rows[:max(40, survivor.Len())])
		}
		check(t, x.Save(t.Context()))
		expectItems(t, mustOpen(t, home{disk.CrashClone(0), "index"}), rows)
	}
}

func TestSaveDoesNotOverwriteAnotherWriter(t *testing.T) {
	first, disk := inMemory(t, vector.Space{Dim: 1}, nil, Options{})
	second := mustOpen(t, home{disk, "index"})
	check(t, errors.Join(first.Put(0, []float32{1}), second.Put(0, []float32{2}), first.Close()))
	if second.Close() == nil {
		t.Error("saved over a newer generation")
	}
	expectItems(t, mustOpen(t, home{disk, "index"}), [][]float32{{1}})
}
