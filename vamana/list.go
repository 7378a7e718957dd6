package vamana

import (
	"cmp"
	"math"
	"slices"
	"sort"

	"github.com/sextant/sextant/internal/simd"
)

// From this capacity on, a batch is merged in with one pass over the array.
const mergeCapacity = 1024

// A Candidate is a node and its score. Smaller scores are nearer.
type Candidate struct {
	Node  uint32
	Score float32
}

// A List holds the best candidates that a greedy search has met, in a sorted
// array, and remembers which of them the search has taken. It does not look
// for repeated nodes. Reset readies the zero List.
type List struct {
	// The arrays are parallel, and until the list is full, padded with infinite scores.
	scores       []float32
	nodes, taken []uint32

	len, capacity int
	open          int // no candidate before this one is open
	batch         []Candidate
}

// Reset empties the list and sets how many candidates it keeps, at least one.
func (l *List) Reset(capacity int) {
	l.scores, l.len, l.capacity, l.open = l.scores[:0], 0, max(capacity, 1), 0
}

// Len returns the number of candidates, taken or not.
func (l *List) Len() int { return l.len }

// At returns the candidate of a rank, where 0 is the best.
func (l *List) At(rank int) Candidate {
	return Candidate{l.nodes[rank], l.scores[:l.len][rank]}
}

// Limit returns the score that a newcomer must beat: +Inf until the list is full.
func (l *List) Limit() float32 {
	if l.len < l.capacity {
		return float32(math.Inf(1))
	}
	return l.scores[l.len-1]
}

// Offer inserts those of the nodes that score well enough. A node goes behind
// others of the same score. NaN and +Inf count as the greatest finite score.
func (l *List) Offer(nodes []uint32, scores []float32) {
	if l.capacity >= mergeCapacity {
		l.merge(nodes, scores)
		return
	}
	l.reserve(min(l.len+len(nodes), l.capacity))
	for ; len(nodes) > 0 && l.len < l.capacity; nodes, scores = nodes[1:], scores[1:] {
		l.insert(nodes[0], finite(scores[0]))
		l.len++
	}
	for len(nodes) > 0 {
		limit := l.Limit()
		i := slices.IndexFunc(scores[:len(nodes)], func(score float32) bool { return score < limit })
		if i < 0 {
			return
		}
		l.insert(nodes[i], scores[i])
		nodes, scores = nodes[i+1:], scores[i+1:]
	}
}

func finite(score float32) float32 {
	if score < math.MaxFloat32 {
		return score
	}
	return math.MaxFloat32
}

// reserve pads the arrays to hold at least size candidates.
func (l *List) reserve(size int) {
	for len(l.scores) < size || len(l.scores)%simd.RankedLanes != 0 {
		l.scores = append(l.scores, float32(math.Inf(1)))
	}
	for len(l.nodes) < len(l.scores) {
		l.nodes, l.taken = append(l.nodes, 0), append(l.taken, 0)
	}
}

func (l *List) insert(node uint32, score float32) {
	l.open = min(l.open, simd.InsertRanked(l.scores, l.nodes, l.taken, score, node))
}

func (l *List) merge(nodes []uint32, scores []float32) {
	limit := l.Limit()
	l.batch = l.batch[:0]
	for i, score := range scores[:len(nodes)] {
		if score < limit || l.len < l.capacity {
			l.batch = append(l.batch, Candidate{nodes[i], finite(score)})
		}
	}
	slices.SortStableFunc(l.batch, func(a, b Candidate) int { return cmp.Compare(a.Score, b.Score) })
	l.reserve(l.len + len(l.batch))
	end := l.len // of the old candidates that have not moved yet
	for before, c := range slices.Backward(l.batch) {
		at := sort.Search(end, func(i int) bool { return c.Score < l.scores[i] })
		to := at + before
		copy(l.scores[to+1:], l.scores[at:end])
		copy(l.nodes[to+1:], l.nodes[at:end])
		copy(l.taken[to+1:], l.taken[at:end])
		l.scores[to], l.nodes[to], l.taken[to], end = c.Score, c.Node, 0, at
	}
	l.len, l.open = min(l.len+len(l.batch), l.capacity), min(l.open, end)
}

// Peek returns the best candidate that has not been taken.
func (l *List) Peek() (c Candidate, ok bool) {
	for ; l.open < l.len; l.open++ {
		if l.taken[l.open] == 0 {
			return l.At(l.open), true
		}
	}
	return Candidate{}, false
}

// Take is Peek, and marks the candidate as taken.
func (l *List) Take() (c Candidate, ok bool) {
	if c, ok = l.Peek(); ok {
		l.taken[l.open] = 1
	}
	return c, ok
}
