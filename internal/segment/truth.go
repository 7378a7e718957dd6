package segment

import (
	"context"
	"slices"

	"github.com/sextant/sextant/internal/parallel"
	"github.com/sextant/sextant/internal/simd"
	"github.com/sextant/sextant/layout"
	"github.com/sextant/sextant/vector"
)

// findTruth finds the probes' exact neighbours in one pass over the graph file,
// and leaves them sorted.
func (j *job) findTruth(ctx context.Context, s *Segment, probes []probe) error {
	const batchBytes = 256 << 10 // stays in a core's cache while every probe reads it
	queries := make([]vector.Query, len(probes))
	for i, p := range probes {
		if err := queries[i].Set(j.shape.Space, p.vector); err != nil {
			return err
		}
	}
	size := j.shape.Size()
	scores := make([][]float32, j.threads)
	var batch []byte
	first := uint32(0)
	err := s.Blocks(ctx, func(block *layout.Block) error {
		batch = append(batch, block.Vectors()...)
		end := block.First + uint32(block.Len)
		if len(batch) < batchBytes && int64(end) < j.rows {
			return nil
		}
		j.report("finding exact neighbours", int64(first), j.rows)
		err := parallel.Ranges(ctx, j.threads, len(probes), 16, func(worker, from, to int) error {
			scores[worker] = simd.Resize(scores[worker], len(batch)/size)
			for i := from; i < to; i++ {
				queries[i].ScoreRows(scores[worker], batch, size)
				probes[i].consider(first, scores[worker])
			}
			return nil
		})
		batch, first = batch[:0], end
		return err
	}, nil)
	for _, p := range probes {
		slices.SortFunc(p.truth.hits, compareHits)
	}
	return err
}

// consider takes the scores of a run of nodes.
func (p *probe) consider(first uint32, scores []float32) {
	for i, score := range scores {
		if score < p.truth.limit && first+uint32(i) != p.node {
			p.truth.offer(Hit{Node: first + uint32(i), Score: score})
		}
	}
}
