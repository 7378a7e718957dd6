package hybrid

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"math/rand/v2"
	"slices"

	"github.com/sextant/sextant/hnsw"
	"github.com/sextant/sextant/internal/parallel"
	"github.com/sextant/sextant/vector"
)

const (
	graphBuildEffort = 100
	minGraphEffort   = 32
	// minLists are never pruned. A query that lies on a centroid would
	// otherwise be left with that one list.
	minLists = 8
)

func invalid(format string, values ...any) error {
	return fmt.Errorf("%w: %w", vector.ErrInvalid, fmt.Errorf(format, values...))
}

func rowError(row int, err error) error { return fmt.Errorf("row %d: %w", row, err) }

// checkInput validates what a build is given, and returns the id of each row.
func checkInput(ctx context.Context, m vector.Matrix, ids []uint64, threads int) ([]uint64, error) {
	switch err := m.Validate(); {
	case err != nil:
		return nil, err
	case len(m.Data)%m.Size() != 0:
		return nil, invalid("%d bytes are not a whole number of vectors of %d", len(m.Data), m.Size())
	case m.Len() > MaxItems:
		return nil, invalid("%d vectors are more than the limit of %d", m.Len(), MaxItems)
	case ids != nil && len(ids) != m.Len():
		return nil, invalid("%d ids for %d vectors", len(ids), m.Len())
	}
	sorted := slices.Sorted(slices.Values(ids))
	for i := 1; i < len(sorted); i++ {
		if id := sorted[i]; id == sorted[i-1] {
			first := slices.Index(ids, id)
			return nil, rowError(first+1+slices.Index(ids[first+1:], id), invalid("id %d is also that of row %d", id, first))
		}
	}
	if ids == nil {
		ids = make([]uint64, m.Len())
		for i := range ids {
			ids[i] = uint64(i)
		}
	}
	return ids, parallel.Ranges(ctx, threads, m.Len(), batchRows, func(_, from, to int) error {
		var values []float32
		var query vector.Query
		for i := from; i < to; i++ {
			values = m.Decode(values[:0], m.Row(i))
			if err := query.Set(m.Space, values); err != nil {
				return rowError(i, err)
			}
		}
		return nil
	})
}

// buildGraph makes centroids of the candidates, identical ones only once. It
// returns those that it kept, whose positions are their ids in the graph.
func buildGraph(ctx context.Context, space vector.Space, candidates []uint32, stored func(uint32) []byte, threads int, seed uint64) (*hnsw.Index, []uint32, error) {
	graph, err := hnsw.New(space, hnsw.Options{BuildEffort: graphBuildEffort, Seed: seed})
	if err != nil {
		return nil, nil, err
	}
	seen, hashSeed := map[uint64]bool{}, maphash.MakeSeed()
	kept := slices.DeleteFunc(candidates, func(c uint32) bool {
		hash := maphash.Bytes(hashSeed, stored(c))
		repeat := seen[hash]
		seen[hash] = true
		return repeat
	})
	// Candidates come sorted by place, and a graph is better for a scattered order.
	order := make([]uint64, len(kept))
	m := vector.Matrix{Space: space, Data: make([]byte, 0, len(kept)*space.Size())}
	for i, position := range newRandom(seed).Perm(len(kept)) {
		order[i], m.Data = uint64(position), append(m.Data, stored(kept[position])...)
	}
	return graph, kept, graph.PutAll(ctx, m, order, threads)
}

// nearest returns up to n centroids, nearest first.
func nearest(ctx context.Context, graph *hnsw.Index, routed []float32, n int) ([]hnsw.Hit, error) {
	if n = min(n, graph.Len()); n == 0 {
		return nil, nil
	}
	return graph.Search(ctx, hnsw.Query{Vector: routed, K: n, Effort: max(n, minGraphEffort)})
}

// within returns the centroids no farther than limit, and at least minLists.
func within(near []hnsw.Hit, limit float32) []hnsw.Hit {
	for len(near) > minLists && near[len(near)-1].Distance > limit {
		near = near[:len(near)-1]
	}
	return near
}

// listBounds holds where each centroid's list starts, and where the last ends.
type listBounds []int64

func (b listBounds) check(bodyEnd int64, graph *hnsw.Index, space vector.Space) error {
	if graph.Space() != space || len(b) != graph.Len()+1 {
		return errors.New("the graph does not fit the lists")
	}
	if b[0] < payloadBytes || b[len(b)-1] > bodyEnd || !slices.IsSorted(b) {
		return errors.New("a list lies outside the body")
	}
	for centroid := range graph.Len() {
		if _, ok := graph.Get(uint64(centroid)); !ok {
			return fmt.Errorf("the graph lacks centroid %d", centroid)
		}
	}
	return nil
}

// extents appends, in file order, the saved lists of the centroids that have
// one. Each is named by its position in near.
func (b listBounds) extents(dst []extent, near []hnsw.Hit) []extent {
	for i, c := range near {
		if c.ID+1 < uint64(len(b)) && b[c.ID] < b[c.ID+1] {
			dst = append(dst, extent{b[c.ID], b[c.ID+1], uint32(i)})
		}
	}
	slices.SortFunc(dst, func(a, b extent) int { return cmp.Compare(a.start, b.start) })
	return dst
}

func newRandom(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 0)) }
