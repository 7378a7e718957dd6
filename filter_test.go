package sextant_test

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/sextant/sextant"
	"github.com/sextant/sextant/filter"
	"github.com/sextant/sextant/internal/attr/attrtest"
)

// A filterWorld is an index, and a map of what it should hold.
type filterWorld struct {
	*testing.T
	random *rand.Rand
	dir    string
	schema sextant.Schema
	db     *sextant.DB
	items  map[sextant.ID]sextant.Item

	found, sought int // true neighbours, by searches that need not be exact
}

const filterDim = 6

// newFilterWorld builds an index of n items, which dress gives their attributes.
func newFilterWorld(t *testing.T, textIDs bool, n int, dress func(*filterWorld, []sextant.Item)) *filterWorld {
	w := &filterWorld{
		T: t, random: rand.New(rand.NewPCG(uint64(n), 5)), dir: filepath.Join(t.TempDir(), "index"),
		schema: sextant.Schema{Dim: filterDim, TextIDs: textIDs, Keywords: attrtest.Keywords}, items: map[sextant.ID]sextant.Item{},
	}
	items := make([]sextant.Item, n)
	for i := range items {
		items[i] = sextant.Item{ID: w.id(i), Vector: w.vector()}
	}
	dress(w, items)
	w.ok(sextant.Build(t.Context(), w.dir, func(yield func(sextant.Item, error) bool) {
		for _, item := range items {
			if w.items[item.ID] = item; !yield(item, nil) {
				return
			}
		}
	}, w.schema, nil))
	w.reopen()
	t.Cleanup(func() { w.ok(w.db.Close()) })
	return w
}

func (w *filterWorld) ok(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}

func (w *filterWorld) reopen() {
	var err error
	if w.db != nil {
		w.ok(w.db.Close())
	}
	w.db, err = sextant.Open(w.dir, &sextant.Options{NoSync: true, CacheBytes: 4 << 20})
	w.ok(err)
}

func (w *filterWorld) id(n int) sextant.ID {
	if w.schema.TextIDs {
		return sextant.TextID(fmt.Sprint("https://example.com/é/", n))
	}
	return sextant.IntID(uint64(n) * (math.MaxUint64 / 20_000))
}

func (w *filterWorld) vector() []float32 {
	v := make([]float32, filterDim)
	for i := range v {
		v[i] = w.random.Float32()
	}
	return v
}

func (w *filterWorld) dressAtRandom(items []sextant.Item) {
	for i := range items {
		items[i].Attrs, items[i].Payload = attrtest.Attrs(w.random), []byte(attrtest.Words(w.random, i%3))
	}
}

func euclidean(a, b []float32) (sum float64) {
	for i := range a {
		sum += math.Pow(float64(a[i])-float64(b[i]), 2)
	}
	return math.Sqrt(sum)
}

// nearest returns the distances of the items that a query admits, ascending.
func (w *filterWorld) nearest(q sextant.Query) (distances []float64) {
	for _, item := range w.items {
		if d := euclidean(item.Vector, q.Vector); q.Filter.Match(item.Attrs) && (q.MaxDistance == nil || d <= float64(*q.MaxDistance)) {
			distances = append(distances, d)
		}
	}
	slices.Sort(distances)
	return distances[:min(len(distances), cmp.Or(q.K, sextant.MaxK))]
}

// search checks what holds for every kind of query: the hits are distinct live
// items that pass the filter, with their own attributes, payloads and distances.
func (w *filterWorld) search(q sextant.Query) []sextant.Hit {
	w.Helper()
	q.WithAttrs, q.WithPayload = true, true
	result, err := w.db.Search(w.Context(), q)
	w.ok(err)
	seen := map[sextant.ID]bool{}
	for _, hit := range result.Hits {
		item, live := w.items[hit.ID]
		if !live || seen[hit.ID] || !q.Filter.Match(item.Attrs) || !hit.Attrs.Equal(item.Attrs) || string(hit.Payload) != string(item.Payload) ||
			q.Vector != nil && math.Abs(float64(hit.Distance)-euclidean(item.Vector, q.Vector)) > 1e-4 {
			w.Fatalf("filter %v, plan %s: the hit %v is not a new and matching %v", q.Filter, result.Plan, hit, item)
		}
		seen[hit.ID] = true
	}
	return result.Hits
}

func (w *filterWorld) checkNearest(q sextant.Query) {
	w.Helper()
	hits, want := w.search(q), w.nearest(q)
	mayMiss := q.MaxDistance != nil && !q.Exact
	if len(hits) > len(want) || len(hits) < len(want) && !mayMiss {
		w.Fatalf("filter %v: %d hits, want %d", q.Filter, len(hits), len(want))
	}
	for i, hit := range hits {
		if q.Exact && math.Abs(float64(hit.Distance)-want[i]) > 1e-4 || i > 0 && hit.Distance < hits[i-1].Distance {
			w.Fatalf("filter %v: hit %d is at %v, want %v", q.Filter, i, hit.Distance, want[i])
		}
		if !q.Exact && float64(hit.Distance) <= want[len(want)-1]+1e-5 {
			w.found++
		}
	}
	if !q.Exact {
		w.sought += len(want)
	}
}

func (w *filterWorld) checkRecall(of string) {
	w.Helper()
	if recall := float64(w.found) / float64(w.sought); w.sought > 0 && recall < 0.93 {
		w.Errorf("%q: recall is %.3f, with a target of 0.95", of, recall)
	}
	w.found, w.sought = 0, 0
}

func (w *filterWorld) checkKeywords(q sextant.Query) {
	w.Helper()
	attrs := map[sextant.ID]sextant.Attrs{}
	for id, item := range w.items {
		attrs[id] = item.Attrs
	}
	scores := attrtest.BM25(attrs, q.Text)
	maps.DeleteFunc(scores, func(id sextant.ID, _ float64) bool { return !q.Filter.Match(attrs[id]) })
	want := slices.SortedFunc(maps.Values(scores), func(a, b float64) int { return cmp.Compare(b, a) })
	hits := w.search(q)
	if len(hits) != min(q.K, len(want)) {
		w.Fatalf("%q, filter %v: %d hits of %d", q.Text, q.Filter, len(hits), len(want))
	}
	for i, hit := range hits {
		if math.Abs(float64(hit.Score)-want[i]) > 1e-4 || math.Abs(scores[hit.ID]-want[i]) > 1e-4 {
			w.Fatalf("%q: hit %d scores %v, should score %v, and stands for %v", q.Text, i, hit.Score, scores[hit.ID], want[i])
		}
	}
	q.Vector = w.vector()
	if fused := w.search(q); len(fused) != len(w.nearest(q)) {
		w.Fatalf("%q, filter %v: %d fused hits", q.Text, q.Filter, len(fused))
	}
}

// write applies a batch of random puts, updates and deletes to ids below limit.
func (w *filterWorld) write(limit int) {
	var batch sextant.Batch
	for range 1 + w.random.IntN(150) {
		id := w.id(w.random.IntN(limit))
		switch old, exists := w.items[id]; {
		case !exists || w.random.IntN(4) == 0:
			w.items[id] = sextant.Item{ID: id, Vector: w.vector(), Attrs: attrtest.Attrs(w.random), Payload: []byte(id.String())}
			batch.Put(w.items[id])
		case w.random.IntN(3) == 0:
			batch.Delete(id)
			delete(w.items, id)
		default:
			patch := attrtest.Attrs(w.random)
			patch["hidden"] = sextant.Value{}
			batch.Update(sextant.Patch{ID: id, Attrs: patch})
			maps.Copy(old.Attrs, patch)
			delete(old.Attrs, "hidden")
		}
	}
	_, err := w.db.Apply(w.Context(), &batch)
	w.ok(err)
}

func (w *filterWorld) deleteWhere(f sextant.Filter) {
	before := len(w.items)
	maps.DeleteFunc(w.items, func(_ sextant.ID, item sextant.Item) bool { return f.Match(item.Attrs) })
	n, err := w.db.DeleteWhere(w.Context(), f)
	if err != nil || n != before-len(w.items) {
		w.Fatalf("DeleteWhere(%v) = %d, %v; want %d", f, n, err, before-len(w.items))
	}
}

func TestFilteredSearchesAgreeWithBruteForce(t *testing.T) {
	rounds := 18
	if testing.Short() {
		rounds = 6
	}
	for _, textIDs := range []bool{false, true} {
		w := newFilterWorld(t, textIDs, 500, (*filterWorld).dressAtRandom)
		steps := []func(){
			func() {},
			func() { w.ok(w.db.Settle(t.Context())) },
			func() {
				w.deleteWhere(filter.And(attrtest.Filter(w.random, 1), filter.Lt("price", sextant.Int(-1000))))
			},
			w.reopen,
			func() { w.ok(w.db.Compact(t.Context())) },
		}
		standing := attrtest.Filter(w.random, 0) // whose cached result must follow the writes
		for round := range rounds {
			w.write(700)
			steps[round%len(steps)]()
			for _, f := range []sextant.Filter{standing, attrtest.Filter(w.random, 1), attrtest.Filter(w.random, 3)} {
				radius := 0.3 + w.random.Float32()/2
				for _, exact := range []bool{true, false} {
					w.checkNearest(sextant.Query{Vector: w.vector(), K: 1 + w.random.IntN(30), Filter: f, Exact: exact})
					w.checkNearest(sextant.Query{Vector: w.vector(), MaxDistance: &radius, Filter: f, Exact: exact})
				}
				w.checkKeywords(sextant.Query{Text: attrtest.Words(w.random, 2), K: 1 + w.random.IntN(30), Filter: f})
			}
		}
		w.checkRecall("random filters")
		report, err := sextant.Check(t.Context(), w.dir)
		if err != nil || !report.OK {
			t.Errorf("check: %+v, %v", report, err)
		}
	}
}

func TestHostileFiltersStillFillK(t *testing.T) {
	corner, n := make([]float32, filterDim), 10_000
	if testing.Short() {
		n = 3000
	}
	w := newFilterWorld(t, false, n, func(_ *filterWorld, items []sextant.Item) {
		slices.SortFunc(items, func(a, b sextant.Item) int {
			return cmp.Compare(euclidean(a.Vector, corner), euclidean(b.Vector, corner))
		})
		for i := range items {
			items[i].Attrs = sextant.Attrs{"rank": sextant.Int(int64(i)), "even": sextant.Bool(i%2 == 0)}
			if i >= n-100 {
				items[i].Attrs["label"] = sextant.Text("far")
			} else if i%100 == 50 && i < 300 {
				items[i].Attrs["label"] = sextant.Text("rare")
			}
		}
	})
	expect := func(text string, hits int) {
		t.Helper()
		f, err := filter.Parse(text)
		w.ok(err)
		if got := w.search(sextant.Query{Vector: corner, K: 10, Filter: f}); len(got) != hits {
			t.Errorf("%s: %d hits, want %d", text, len(got), hits)
		}
		for i := 0; i < 40 && hits > 0; i++ {
			near := w.vector()
			for j := range near {
				near[j] /= 4
			}
			w.checkNearest(sextant.Query{Vector: near, K: 10, Filter: f})
		}
		w.checkRecall(text)
	}
	expect("label = 'far'", 10)
	expect("label = 'rare'", 3)
	expect("label = 'none'", 0)
	expect("even", 10)
	expect(fmt.Sprint("rank > ", n/2), 10)

	w.deleteWhere(filter.Lt("rank", sextant.Int(300)))
	expect("", 10)
	expect("rank < 305", 5)
	expect("label = 'rare'", 0)
}

func TestSearchRefusesFiltersThatDoNotFitTheIndex(t *testing.T) {
	w := newFilterWorld(t, false, 20, (*filterWorld).dressAtRandom)
	for text, want := range map[string]string{
		"price > 1 AND prize < 9": `position 15: unknown field "prize"`,
		"hidden OR price = 'low'": "position 11: wrong type",
		"mixed MATCH 'red'":       "position 1: MATCH needs a keyword field",
	} {
		f, err := filter.Parse(text)
		w.ok(err)
		_, searchErr := w.db.Search(t.Context(), sextant.Query{Vector: w.vector(), Filter: f})
		_, deleteErr := w.db.DeleteWhere(t.Context(), f)
		for _, err := range []error{searchErr, deleteErr} {
			if !errors.Is(err, sextant.ErrInvalid) || !strings.Contains(err.Error(), want) {
				t.Errorf("%s: got %v, want %s", text, err, want)
			}
		}
	}
}
