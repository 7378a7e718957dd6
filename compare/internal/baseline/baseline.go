// Package baseline holds the simple indexes that a comparison needs beside the
// serious ones: an exact scan, a forest of random-split trees, and two kinds of
// bit sketch. They use the kernels and the I/O layer of the rest, cannot be
// changed once built, and are safe for concurrent searches.
package baseline

import (
	"cmp"
	"math"
	"slices"
)

// An Answer is the rows nearest to a query, nearest first, and the device reads that found them.
type Answer struct {
	Rows      []uint32
	Reads     int
	ReadBytes int64
}

type hit struct {
	row   uint32
	score float32
}

// best keeps the k rows of lowest score among those offered.
type best struct {
	k     int
	worst float32
	hits  []hit
}

func (b *best) reset(k int) {
	b.k, b.worst, b.hits = k, float32(math.Inf(1)), b.hits[:0]
}

func (b *best) offer(row uint32, score float32) {
	if score < b.worst {
		b.add(hit{row, score})
	}
}

// add sorts only once in k calls.
func (b *best) add(h hit) {
	if b.hits = append(b.hits, h); len(b.hits) == 2*b.k {
		b.trim()
		b.worst = b.hits[b.k-1].score
	}
}

func (b *best) trim() {
	slices.SortFunc(b.hits, func(x, y hit) int {
		return cmp.Or(cmp.Compare(x.score, y.score), cmp.Compare(x.row, y.row))
	})
	b.hits = b.hits[:min(b.k, len(b.hits))]
}

func (b *best) rows() []uint32 {
	b.trim()
	rows := make([]uint32, len(b.hits))
	for i, h := range b.hits {
		rows[i] = h.row
	}
	return rows
}
