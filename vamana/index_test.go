package vamana

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"github.com/sextant/sextant/internal/indextest"
	"github.com/sextant/sextant/vector"
)

func matrixOf(space vector.Space, rows [][]float32) (m vector.Matrix, err error) {
	m.Space = space
	for i, row := range rows {
		if m.Data, err = space.Encode(m.Data, row); err != nil {
			return m, fmt.Errorf("row %d: %w", i, err)
		}
	}
	return m, nil
}

func mustBuild(t testing.TB, rows [][]float32, o *Options) (*Index, vector.Matrix) {
	t.Helper()
	m, err := matrixOf(vector.Space{Dim: len(rows[0])}, rows)
	if err != nil {
		t.Fatal(err)
	}
	x, err := Build(t.Context(), m, o)
	if err != nil {
		t.Fatal(err)
	}
	return x, m
}

func searchOf(x *Index) indextest.Search {
	return func(query []float32, k int) ([]indextest.Hit, error) {
		found, err := x.Search(query, k, 100)
		var hits []indextest.Hit
		for _, h := range found {
			hits = append(hits, indextest.Hit{Row: int(h.Node), Distance: h.Distance})
		}
		return hits, err
	}
}

func expectRecall(t *testing.T, x *Index, rows, queries [][]float32, want float64) {
	t.Helper()
	total := 0.0
	for _, q := range queries {
		hits, err := searchOf(x)(q, 10)
		if err != nil {
			t.Fatal(err)
		}
		total += indextest.Recall(t, vector.L2, rows, q, 10, hits)
	}
	if got := total / float64(len(queries)); got < want {
		t.Errorf("recall %.3f, want %.3f", got, want)
	}
}

func reachable(g *Graph, root uint32) int {
	seen := map[uint32]bool{root: true}
	for queue := []uint32{root}; len(queue) > 0; queue = queue[1:] {
		for _, to := range g.Neighbours(queue[0]) {
			if !seen[to] {
				seen[to], queue = true, append(queue, to)
			}
		}
	}
	return len(seen)
}

func TestBuildOnHardData(t *testing.T) {
	indextest.Run(t, func(t *testing.T, space vector.Space, rows [][]float32) (indextest.Search, error) {
		m, err := matrixOf(space, rows)
		if err != nil {
			return nil, err
		}
		x, err := Build(t.Context(), m, nil)
		if err != nil {
			return nil, err
		}
		if len(rows) > 0 && reachable(x.Graph()) != len(rows) {
			t.Errorf("%d of %d nodes are reachable", reachable(x.Graph()), len(rows))
		}
		return searchOf(x), nil
	})
}

func TestInsertOnHardData(t *testing.T) {
	indextest.Run(t, func(t *testing.T, space vector.Space, rows [][]float32) (indextest.Search, error) {
		x, err := Build(t.Context(), vector.Matrix{Space: space}, &Options{BuildEffort: 40})
		for i := 0; i < len(rows) && err == nil; i++ {
			if _, err = x.Insert(rows[i]); err != nil {
				err = fmt.Errorf("row %d: %w", i, err)
			}
		}
		return searchOf(x), err
	}, "long vectors")
}

func TestChurnKeepsRecallAndReach(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	rows := indextest.Uniform(r, 600, 8)
	x, _ := mustBuild(t, rows, &Options{Degree: 12, BuildEffort: 30})
	for range 10 {
		var doomed []uint32
		for range 100 {
			node := r.IntN(len(rows))
			rows[node], doomed = nil, append(doomed, uint32(node))
		}
		x.Delete(doomed...)
		if got := reachable(x.Graph()); got != x.Len() {
			t.Fatalf("%d nodes are reachable, and %d live", got, x.Len())
		}
		for _, v := range indextest.Uniform(r, 60, 8) {
			if node, err := x.Insert(v); err != nil || int(node) != len(rows) {
				t.Fatalf("Insert gave node %d, %v; want %d", node, err, len(rows))
			}
			rows = append(rows, v)
		}
	}
	expectRecall(t, x, rows, indextest.Uniform(r, 50, 8), 0.98)
}

func TestSearchBesideInsert(t *testing.T) {
	r := rand.New(rand.NewPCG(2, 2))
	rows := indextest.Uniform(r, 400, 4)
	x, _ := mustBuild(t, rows[:200], nil)
	var wg sync.WaitGroup
	wg.Go(func() {
		for _, v := range rows[200:] {
			if _, err := x.Insert(v); err != nil {
				t.Error(err)
			}
		}
	})
	for i, v := range rows[:200] {
		if hits, err := x.Search(v, 1, 50); err != nil || hits[0].Node != uint32(i) {
			t.Errorf("row %d finds %v, %v", i, hits, err)
		}
	}
	wg.Wait()
}

func TestBuildRefusesBadInput(t *testing.T) {
	space := vector.Space{Dim: 1}
	nan := vector.Matrix{Space: space, Data: []byte{0, 0, 0, 0, 0, 0, 0xc0, 0x7f}}
	for name, c := range map[string]struct {
		m vector.Matrix
		o Options
	}{
		"NaN": {m: nan}, "no dimension": {}, "ragged": {m: vector.Matrix{Space: space, Data: make([]byte, 5)}},
		"degree": {vector.Matrix{Space: space}, Options{Degree: 1}}, "alpha": {vector.Matrix{Space: space}, Options{Alpha: 0.5}},
	} {
		if _, err := Build(t.Context(), c.m, &c.o); !errors.Is(err, vector.ErrInvalid) {
			t.Errorf("%s: got %v", name, err)
		}
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := Build(ctx, vector.Matrix{Space: space, Data: make([]byte, 40)}, nil); !errors.Is(err, context.Canceled) {
		t.Errorf("cancelled: got %v", err)
	}
}

func saved(t testing.TB) (*Index, vector.Matrix, []byte) {
	x, m := mustBuild(t, indextest.Uniform(rand.New(rand.NewPCG(3, 3)), 20, 3), &Options{Degree: 4})
	x.Delete(5)
	var file bytes.Buffer
	if err := x.Save(&file); err != nil {
		t.Fatal(err)
	}
	return x, m, file.Bytes()
}

func TestSaveAndRead(t *testing.T) {
	x, m, file := saved(t)
	y, err := Load(bytes.NewReader(file), m)
	if err != nil {
		t.Fatal(err)
	}
	want, _ := x.Search([]float32{0, 0, 0}, 50, 1)
	if got, _ := y.Search([]float32{0, 0, 0}, 50, 1); len(got) != 19 || !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	for i := range file {
		damaged := slices.Clone(file)
		damaged[i] ^= 0x10
		for _, data := range [][]byte{damaged, file[:i]} {
			if _, err := Load(bytes.NewReader(data), m); err == nil {
				t.Fatalf("damage at byte %d went unseen", i)
			}
		}
	}
}

func FuzzRead(f *testing.F) {
	_, m, file := saved(f)
	f.Add(file)
	f.Fuzz(func(t *testing.T, data []byte) {
		if x, err := Load(bytes.NewReader(data), m); err == nil {
			if _, err := x.Search([]float32{0, 0, 0}, 5, 5); err != nil {
				t.Fatal(err)
			}
		}
	})
}
