package segment

import (
	"math"
	"slices"

	"github.com/sextant/sextant/vector"
)

// At evenEffort the margin is nil. Each unit of effort adds these shares of an
// estimate's standard error and of the k-th score.
const (
	evenEffort      = 24
	errorsPerEffort = 0.1
	sharePerEffort  = 0.003
)

// Reading a little beyond the expected k-th score often spares a round trip, so
// that margin leads the other by hedgeLead standard errors, up to hedgeErrors.
const hedgeLead, hedgeErrors = 1.8, 0.75

// A margin is how far beyond the k-th score a search still looks.
type margin struct {
	errors float32 // standard errors of an estimate, for what the codes get wrong
	share  float32 // of the k-th score, for what the search has yet to come upon
}

func marginOf(effort int) margin {
	steps := float32(effort - evenEffort)
	return margin{steps * errorsPerEffort, max(steps, 0) * sharePerEffort}
}

// bound returns the greatest estimate that is worth a read: within a margin of
// the k-th hit, and near the k-th score that the search expects to end with.
func (s *searcher) bound(m margin) float32 {
	hedged := margin{max(m.errors, min(m.errors+hedgeLead, hedgeErrors)), m.share}
	return min(s.beyond(s.best.limit, m), s.beyond(s.expected, hedged))
}

func (s *searcher) beyond(kth float32, m margin) float32 {
	if kth > math.MaxFloat32 {
		return kth
	}
	aboveLeast := kth
	if s.Segment.header.Metric == vector.Dot {
		aboveLeast += s.table.Length * s.Segment.Radius
	}
	return kth + m.errors*s.table.Noise(kth) + m.share*max(aboveLeast, 0)
}

// expect works out what the k-th score will be if the candidates that have not
// arrived turn out as their estimates promise. The hits alone would give a loose
// bound, and so a wave of needless reads.
func (s *searcher) expect() {
	k, scores := s.best.k, s.ranking[:0]
	for rank := 0; rank < s.list.Len() && len(scores) < k; rank++ {
		c := s.list.At(rank)
		if c.Score+s.table.Base > s.best.limit {
			break
		}
		if !s.arrived.has(c.Node / s.perBlock) {
			scores = append(scores, c.Score+s.table.Base)
		}
	}
	for _, h := range s.best.hits {
		scores = append(scores, h.Score)
	}
	s.ranking, s.expected = scores, s.best.limit
	if len(scores) >= k {
		slices.Sort(scores)
		s.expected = scores[k-1]
	}
}
