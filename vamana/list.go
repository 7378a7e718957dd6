package vamana

import (
	"cmp"
	"math"
	"slices"
	"sort"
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
	entries  []entry
	capacity int
	open     int // no entry before this one is open
	batch    []entry
}

type entry struct {
	Candidate
	taken bool
}

// Reset empties the list and sets how many candidates it keeps, at least one.
func (l *List) Reset(capacity int) {
	l.entries, l.capacity, l.open = l.entries[:0], max(capacity, 1), 0
}

// Len returns the number of candidates, taken or not.
func (l *List) Len() int { return len(l.entries) }

// At returns the candidate of a rank, where 0 is the best.
func (l *List) At(rank int) Candidate { return l.entries[rank].Candidate }

// Offer inserts those of the nodes that score well enough. A node goes behind
// others of the same score.
func (l *List) Offer(nodes []uint32, scores []float32) {
	if l.capacity >= mergeCapacity {
		l.merge(nodes, scores)
		return
	}
	for ; len(nodes) > 0 && len(l.entries) < l.capacity; nodes, scores = nodes[1:], scores[1:] {
		l.insert(Candidate{nodes[0], scores[0]})
	}
	for len(nodes) > 0 {
		i := firstBelow(scores[:len(nodes)], l.Limit())
		if i < 0 {
			return
		}
		l.insert(Candidate{nodes[i], scores[i]})
		nodes, scores = nodes[i+1:], scores[i+1:]
	}
}

func firstBelow(scores []float32, limit float32) int {
	return slices.IndexFunc(scores, func(score float32) bool { return score < limit })
}

// Limit returns the score that a newcomer must beat: +Inf until the list is full.
func (l *List) Limit() float32 {
	if len(l.entries) < l.capacity {
		return float32(math.Inf(1))
	}
	return l.entries[len(l.entries)-1].Score
}

func (l *List) insert(c Candidate) {
	if len(l.entries) < l.capacity {
		l.entries = append(l.entries, entry{})
	}
	entries := l.entries
	low, high := 0, len(entries)-1 // the last entry is free or falls off
	for low < high {
		if middle := int(uint(low+high) / 2); c.Score < entries[middle].Score {
			high = middle
		} else {
			low = middle + 1
		}
	}
	copy(entries[low+1:], entries[low:])
	entries[low] = entry{Candidate: c}
	l.open = min(l.open, low)
}

func (l *List) merge(nodes []uint32, scores []float32) {
	limit := l.Limit()
	l.batch = l.batch[:0]
	for i, score := range scores[:len(nodes)] {
		if score < limit || len(l.entries) < l.capacity {
			l.batch = append(l.batch, entry{Candidate: Candidate{nodes[i], score}})
		}
	}
	slices.SortStableFunc(l.batch, func(a, b entry) int { return cmp.Compare(a.Score, b.Score) })
	end := len(l.entries) // of the old entries that have not moved yet
	l.entries = append(l.entries, l.batch...)
	for before, e := range slices.Backward(l.batch) {
		at := sort.Search(end, func(i int) bool { return e.Score < l.entries[i].Score })
		copy(l.entries[at+before+1:], l.entries[at:end])
		l.entries[at+before], end = e, at
	}
	l.entries, l.open = l.entries[:min(len(l.entries), l.capacity)], min(l.open, end)
}

// Peek returns the best candidate that has not been taken.
func (l *List) Peek() (c Candidate, ok bool) {
	for ; l.open < len(l.entries); l.open++ {
		if e := l.entries[l.open]; !e.taken {
			return e.Candidate, true
		}
	}
	return Candidate{}, false
}

// Take is Peek, and marks the candidate as taken.
func (l *List) Take() (c Candidate, ok bool) {
	if c, ok = l.Peek(); ok {
		l.entries[l.open].taken = true
	}
	return c, ok
}
