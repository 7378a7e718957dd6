package vamana

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/sextant/sextant/internal/indextest"
	"github.com/sextant/sextant/vector"
)

func TestListAgainstModel(t *testing.T) {
	type entry struct {
		Candidate
		taken bool
	}
	rapid.Check(t, func(t *rapid.T) {
		capacity := rapid.IntRange(1, 20).Draw(t, "capacity")
		var list List
		list.Reset(capacity)
		var model []entry
		for node := range uint32(60) {
			if rapid.Bool().Draw(t, "offer") {
				score := float32(rapid.IntRange(-5, 5).Draw(t, "score"))
				list.Offer([]uint32{node}, []float32{score})
				model = append(model, entry{Candidate: Candidate{node, score}})
				slices.SortStableFunc(model, func(a, b entry) int { return cmp.Compare(a.Score, b.Score) })
				model = model[:min(len(model), capacity)]
			} else if got, ok := list.Take(); ok {
				open := slices.IndexFunc(model, func(e entry) bool { return !e.taken })
				if model[open].taken = true; got != model[open].Candidate {
					t.Fatalf("took %v, want %v", got, model[open])
				}
			} else if slices.ContainsFunc(model, func(e entry) bool { return !e.taken }) {
				t.Fatal("an open candidate was not taken")
			}
			got := make([]entry, list.Len())
			for rank := range got {
				got[rank] = entry{list.At(rank), list.taken[rank] != 0}
			}
			if !slices.Equal(got, model) {
				t.Fatalf("got %v, want %v", got, model)
			}
		}
	})
}

func TestListPutsUnorderedScoresLast(t *testing.T) {
	for _, capacity := range []int{4, mergeCapacity} {
		var list List
		list.Reset(capacity)
		list.Offer([]uint32{2, 3, 1, 0}, []float32{float32(math.NaN()), float32(math.Inf(1)), 5, float32(math.Inf(-1))})
		for rank := range 4 {
			if c, ok := list.Take(); !ok || int(c.Node) != rank {
				t.Errorf("capacity %d: rank %d holds %v", capacity, rank, c)
			}
		}
	}
}

func TestLongListMergesBatches(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	var list List
	list.Reset(mergeCapacity)
	var model []Candidate
	for range 40 {
		nodes, scores := make([]uint32, r.IntN(200)), make([]float32, 200)
		for i := range nodes {
			nodes[i], scores[i] = r.Uint32(), float32(r.IntN(500))
			model = append(model, Candidate{nodes[i], scores[i]})
		}
		list.Offer(nodes, scores)
		list.Peek()
	}
	slices.SortStableFunc(model, func(a, b Candidate) int { return cmp.Compare(a.Score, b.Score) })
	for rank, want := range model[:mergeCapacity] {
		if got, _ := list.Take(); got != want || list.Len() != mergeCapacity {
			t.Fatalf("rank %d of %d is %v, want %v", rank, list.Len(), got, want)
		}
	}
}

func TestPruneKeepsWhatNothingShadows(t *testing.T) {
	// Seen from 0, the point at 1 shadows 2 by a squared ratio of 4, and 10 by 100/81.
	m, _ := matrixOf(vector.Space{Dim: 1}, [][]float32{{0}, {1}, {2}, {10}, {-3}, {0}, {0}})
	candidates := []uint32{3, 6, 2, 0, 1, 4, 1, 5}
	for _, c := range []struct {
		alpha  float32
		degree int
		fill   bool
		want   []uint32
	}{
		{1, 8, false, []uint32{6, 1, 4}},
		{1.3, 8, false, []uint32{6, 1, 4, 3}},
		{5, 3, false, []uint32{6, 1, 4}},
		{1, 4, true, []uint32{6, 1, 2, 4}},
	} {
		p := pruner{points: newGeometry(m), alpha: c.alpha}
		if got := p.prune(0, candidates, c.degree, c.fill); !slices.Equal(got, c.want) {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}

func TestConnectReachesEveryNode(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		n, degree := rapid.IntRange(1, 30).Draw(t, "nodes"), rapid.IntRange(1, 3).Draw(t, "degree")
		nodes := rapid.SliceOfN(rapid.Uint32Range(0, uint32(n-1)), 0, degree)
		g := NewGraph(n, degree)
		for node := range uint32(n) {
			g.SetNeighbours(node, nodes.Draw(t, "edges"))
		}
		g.connect(0, func(uint32) bool { return true }, func(uint32) []uint32 { return nodes.Draw(t, "near") })
		if got := reachable(g, 0); got != n {
			t.Fatalf("%d of %d nodes are reachable", got, n)
		}
	})
}

// nearestFound returns the share of the sampled nodes whose first edge is to
// their true nearest neighbour.
func nearestFound(m vector.Matrix, g *Graph, from, to int) float64 {
	score, right := m.Scorer(), 0
	for node := from; node < to; node++ {
		edges := g.Neighbours(uint32(node))
		first, beaten := score(m.Row(node), m.Row(int(edges[0]))), false
		for other := range m.Len() {
			beaten = beaten || other != node && score(m.Row(node), m.Row(other)) < first
		}
		if !beaten {
			right++
		}
	}
	return float64(right) / float64(to-from)
}

func TestLinkFindsNearestNeighbours(t *testing.T) {
	const old, all = 3000, 3500
	m, _ := matrixOf(vector.Space{Dim: 12}, indextest.Uniform(rand.New(rand.NewPCG(1, 1)), all, 12))
	before, g := NewGraph(old, 16), NewGraph(all, 16)
	if err := Link(t.Context(), vector.Matrix{Space: m.Space, Data: m.Data[:old*m.Size()]}, before, nil, nil); err != nil {
		t.Fatal(err)
	}
	copy(g.words, before.words)
	if err := Link(t.Context(), m, g, func(node uint32) bool { return node >= old }, nil); err != nil {
		t.Fatal(err)
	}
	if kept, inserted := nearestFound(m, g, 0, 200), nearestFound(m, g, old, old+200); kept < 0.97 || inserted < 0.97 {
		t.Errorf("%.2f of old nodes and %.2f of new ones have their nearest neighbour", kept, inserted)
	}
}

func TestLinkRingsCopies(t *testing.T) {
	distinct := indextest.Uniform(rand.New(rand.NewPCG(1, 1)), 8, 4)
	m, _ := matrixOf(vector.Space{Dim: 4}, slices.Repeat(distinct, 200))
	g := NewGraph(m.Len(), 16)
	if err := Link(t.Context(), m, g, nil, nil); err != nil {
		t.Fatal(err)
	}
	if got := reachable(g, 77); got != m.Len() {
		t.Errorf("%d of %d nodes are reachable", got, m.Len())
	}
}
