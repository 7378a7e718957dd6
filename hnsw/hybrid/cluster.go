package hybrid

import (
	"cmp"
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/sextant/sextant/internal/parallel"
	"github.com/sextant/sextant/internal/quant"
	"github.com/sextant/sextant/internal/simd"
	"github.com/sextant/sextant/vector"
)

const (
	branches         = 16
	samplesPerBranch = 64
	kMeansRounds     = 5
	// imbalance is how much larger than its share a cluster may be.
	imbalance = 1.5
)

// clusterRows splits the rows of m by balanced k-means, again and again, into
// leaves of about leafRows. Leaves that are near in the result are near in space.
func clusterRows(ctx context.Context, m vector.Matrix, leafRows float64, threads int, seed uint64) ([][]uint32, error) {
	if m.Len() == 0 {
		return nil, nil
	}
	rows := make([]uint32, m.Len())
	for i := range rows {
		rows[i] = uint32(i)
	}
	splitters := make([]splitter, parallel.Threads(threads))
	for groups := [][]uint32{rows}; ; {
		children := make([][][]uint32, len(groups))
		err := parallel.For(ctx, threads, len(groups), func(worker, i int) error {
			children[i] = groups[i : i+1]
			if k := min(branches, int(math.Round(float64(len(groups[i]))/leafRows))); k > 1 {
				children[i] = splitters[worker].split(m, groups[i], k, seed)
			}
			return nil
		})
		next := slices.Concat(children...)
		if err != nil || len(next) == len(groups) {
			return groups, err
		}
		groups = next
	}
}

// splitter is the scratch space of one worker.
type splitter struct {
	buffers   routeBuffers
	points    []float32
	distances []float32
	panel     simd.Panel
}

func (s *splitter) embed(m vector.Matrix, rows []uint32) []float32 {
	s.points = (&router{Space: m.Space}).embedRows(s.points[:0], &s.buffers, m, rows)
	return s.points
}

// split returns from 2 to k groups, none empty.
func (s *splitter) split(m vector.Matrix, rows []uint32, k int, seed uint64) [][]uint32 {
	random := rand.New(rand.NewPCG(seed, uint64(rows[0])))
	sample := rows
	if len(rows) > k*samplesPerBranch {
		sample = make([]uint32, k*samplesPerBranch)
		for i := range sample {
			sample[i] = rows[random.IntN(len(rows))]
		}
	}
	s.panel.Pack(quant.KMeans(s.embed(m, sample), m.Dim, k, kMeansRounds, random.Uint64()), m.Dim)
	s.distances = slices.Grow(s.distances[:0], len(rows)*k)[:len(rows)*k]
	for from := 0; from < len(rows); from += batchRows {
		to := min(from+batchRows, len(rows))
		s.panel.Distances(s.distances[from*k:to*k], s.embed(m, rows[from:to]))
	}
	return assign(rows, s.distances, k)
}

// assign gives each row the nearest cluster that has room. The rows that would
// lose most by their second choice choose first.
func assign(rows []uint32, distances []float32, k int) [][]uint32 {
	type chooser struct {
		index  int32
		regret float32
	}
	choosers := make([]chooser, len(rows))
	var two [2]int32
	for i := range choosers {
		to := distances[i*k : (i+1)*k]
		simd.Smallest(two[:], to)
		choosers[i] = chooser{int32(i), to[two[1]] - to[two[0]]}
	}
	slices.SortFunc(choosers, func(a, b chooser) int { return cmp.Compare(b.regret, a.regret) })

	room := min(int(math.Ceil(imbalance*float64(len(rows))/float64(k))), len(rows)-1)
	groups := make([][]uint32, k)
	for _, c := range choosers {
		to, best := distances[int(c.index)*k:][:k], -1
		for g, group := range groups {
			if len(group) < room && (best < 0 || to[g] < to[best]) {
				best = g
			}
		}
		groups[best] = append(groups[best], rows[c.index])
	}
	return slices.DeleteFunc(groups, func(group []uint32) bool { return len(group) == 0 })
}

// medoid returns the row nearest to the mean of the rows.
func (s *splitter) medoid(m vector.Matrix, rows []uint32) uint32 {
	points := s.embed(m, rows)
	mean := quant.Mean(points, m.Dim)
	best, least := rows[0], float32(math.Inf(1))
	for i, row := range rows {
		if d := simd.L2(points[i*m.Dim:][:m.Dim], mean); d < least {
			best, least = row, d
		}
	}
	return best
}
