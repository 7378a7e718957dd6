package hnsw

import (
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/sextant/sextant/internal/indextest"
	"github.com/sextant/sextant/vector"
)

func TestDeleteTheNearest(t *testing.T) {
	rows, query := indextest.Uniform(newRandom(), 2000, 4), []float32{0.5, 0.5, 0.5, 0.5}
	x := build(t, vector.Space{Dim: 4}, Options{}, rows)
	nearest, err := search(x, Query{Vector: query, K: 300})
	must(t, err)
	for i, h := range nearest {
		if rows[h.Row] = nil; !x.Delete(uint64(h.Row)) || x.Delete(uint64(h.Row)) {
			t.Fatalf("id %d was not removed exactly once", h.Row)
		}
		if i%50 == 49 {
			checkGraph(t, x)
			if got := recall(t, x, rows, [][]float32{query}, Query{}); got != 1 {
				t.Errorf("recall %v after %d removals", got, i+1)
			}
		}
	}
}

func TestChurnKeepsRecallDegreeAndSize(t *testing.T) {
	n, rounds := 2000, 200
	if testing.Short() {
		n, rounds = 1000, 50
	}
	r, s := newRandom(), vector.Space{Dim: 12}
	rows, queries := indextest.Uniform(r, n, s.Dim), indextest.Uniform(r, 200, s.Dim)
	x := build(t, s, quick, rows)
	for range rounds {
		ids := r.Perm(n)[:n/100]
		for _, id := range ids {
			x.Delete(uint64(id))
		}
		for i, row := range indextest.Uniform(r, len(ids), s.Dim) {
			rows[ids[i]] = row
			must(t, x.Put(uint64(ids[i]), row))
		}
	}
	fresh, q := build(t, s, quick, rows), Query{Effort: 15}
	if got, want := recall(t, x, rows, queries, q), recall(t, fresh, rows, queries, q); got < want-0.01 {
		t.Errorf("recall is %.3f, and %.3f in a fresh index", got, want)
	}
	if got, want := checkGraph(t, x), checkGraph(t, fresh); got < 0.98*want {
		t.Errorf("mean degree is %.1f, and %.1f in a fresh index", got, want)
	}
	if used := int(x.graph.Load().used.Load()); used > n+n/10 {
		t.Errorf("%d slots hold %d items", used, n)
	}
}

// The index fills and empties again and again, over so few ids and vectors that they
// often collide.
func TestAgainstAModel(t *testing.T) {
	for metric := range vector.Hamming {
		r := newRandom()
		vectors, rows := indextest.Uniform(r, 60, 3), make([][]float32, 80)
		x := build(t, vector.Space{Dim: 3, Metric: metric}, Options{M: 2, BuildEffort: 4}, nil)
		for step := range 2400 {
			id := r.IntN(len(rows))
			if step%800 >= 700 {
				id = step % len(rows)
			}
			if step%800 < 500 && r.IntN(4) > 0 {
				rows[id] = vectors[r.IntN(len(vectors))]
				must(t, x.Put(uint64(id), rows[id]))
			} else if had := rows[id] != nil; x.Delete(uint64(id)) != had {
				t.Fatalf("step %d: Delete(%d) did not return %v", step, id, had)
			} else {
				rows[id] = nil
			}
			if step%199 == 0 {
				x = reload(t, x)
			}
			checkGraph(t, x)
			if got, _ := x.Get(uint64(id)); !slices.Equal(got, rows[id]) {
				t.Fatalf("step %d: id %d holds %v, want %v", step, id, got, rows[id])
			}
			if got := recall(t, x, rows, vectors[step%60:][:1], Query{}); got != 1 {
				t.Fatalf("step %d: recall %v", step, got)
			}
		}
	}
}

// An id's first coordinate is always the id, and the others are tiny. So a hit's distance
// gives away a slot that was reused under the search.
func TestSearchesBesideWriters(t *testing.T) {
	const ids, kept = 400, 20 // the first ids are never removed
	x := build(t, vector.Space{Dim: 2}, quick, nil)
	add := func(id int, r *rand.Rand) {
		if err := x.Put(uint64(id), []float32{float32(id), r.Float32() / 100}); err != nil {
			t.Error(err)
		}
	}
	for id := range kept {
		add(id, newRandom())
	}
	var writers, readers sync.WaitGroup
	var done atomic.Bool
	for seed := range uint64(3) {
		writers.Go(func() {
			r := rand.New(rand.NewPCG(seed, 0))
			for range 1000 {
				add(kept+r.IntN(ids), r)
				x.Delete(uint64(kept + r.IntN(ids)))
			}
		})
		readers.Go(func() {
			for r := rand.New(rand.NewPCG(seed, 1)); !done.Load(); {
				at := float64(r.IntN(ids))
				hits, err := search(x, Query{Vector: []float32{float32(at), 0}, Effort: 20})
				for i, h := range hits {
					if math.Abs(math.Abs(float64(h.Row)-at)-float64(h.Distance)) > 0.02 ||
						slices.ContainsFunc(hits[:i], func(o indextest.Hit) bool { return o.Row == h.Row }) {
						t.Errorf("query %v: hit %d of %v is wrong or repeated", at, i, hits)
					}
				}
				if err != nil || len(hits) == 0 {
					t.Errorf("got %v, %v", hits, err)
				}
				x.Get(uint64(at))
			}
		})
	}
	writers.Wait()
	done.Store(true)
	readers.Wait()
	checkGraph(t, x)
}

// The filter runs in the middle of a search, so it can play a writer that the search
// must not block, and whose new nodes must not land in slots that the search can reach.
func TestAStalledSearchKeepsItsSlots(t *testing.T) {
	r := newRandom()
	rows := indextest.Uniform(r, 200, 2)
	x := build(t, vector.Space{Dim: 2}, quick, rows[:100])
	must(t, x.reserve(1000))
	calls := 0
	_, err := search(x, Query{Vector: rows[0], Filter: func(uint64) bool {
		if calls++; calls == 30 {
			for id := range uint64(100) {
				x.Delete(id)
				must(t, x.Put(100+id, rows[100+id]))
			}
		}
		return true
	}})
	must(t, err)
	must(t, x.Put(0, rows[0]))
	if used := x.graph.Load().used.Load(); used != 200 {
		t.Errorf("%d slots used, want 200: none reused during the search, and one after it", used)
	}
}
