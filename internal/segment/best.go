package segment

import (
	"cmp"
	"slices"
)

// best keeps the k nearest hits in a heap, with the worst on top.
type best struct {
	k     int
	limit float32 // no hit that scores above this can enter
	hits  []Hit
}

func (b *best) reset(k int, maxScore float32) { b.k, b.limit, b.hits = k, maxScore, b.hits[:0] }

// compareHits breaks ties by label, so that results do not depend on the order
// in which reads land.
func compareHits(a, b Hit) int {
	if a.Score != b.Score {
		return cmp.Compare(a.Score, b.Score)
	}
	return cmp.Or(cmp.Compare(a.Label, b.Label), cmp.Compare(a.Source, b.Source), cmp.Compare(a.Node, b.Node))
}

func (b *best) full() bool { return len(b.hits) == b.k }

func (b *best) offer(h Hit) {
	switch {
	case !(h.Score <= b.limit):
		return
	case !b.full():
		b.hits = append(b.hits, h)
		for i := len(b.hits) - 1; i > 0 && compareHits(b.hits[(i-1)/2], h) < 0; i = (i - 1) / 2 {
			b.hits[i], b.hits[(i-1)/2] = b.hits[(i-1)/2], h
		}
	case compareHits(h, b.hits[0]) < 0:
		b.replaceWorst(h)
	}
	if b.full() {
		b.limit = b.hits[0].Score
	}
}

func (b *best) replaceWorst(h Hit) {
	i := 0
	for child := 1; child < len(b.hits); i, child = child, 2*child+1 {
		if child+1 < len(b.hits) && compareHits(b.hits[child+1], b.hits[child]) > 0 {
			child++
		}
		if compareHits(b.hits[child], h) <= 0 {
			break
		}
		b.hits[i] = b.hits[child]
	}
	b.hits[i] = h
}

// sorted returns a copy of the hits, nearest first.
func (b *best) sorted() []Hit {
	hits := slices.Clone(b.hits)
	slices.SortFunc(hits, compareHits)
	return hits
}
