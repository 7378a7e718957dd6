package vamana

import (
	"bytes"
	"cmp"
	"hash/crc32"
	"math"
	"slices"

	"github.com/sextant/sextant/internal/quant"
	"github.com/sextant/sextant/internal/simd"
	"github.com/sextant/sextant/vector"
)

// geometry presents vectors as points whose scores are squared Euclidean
// distances, or a fixed multiple of them, which is what pruning needs.
//
// Inner products are not distances, so under Dot each vector gains a
// coordinate that lifts it onto a sphere. A query lies at height 0, and its
// nearest lifted points are those of the greatest inner product.
type geometry struct {
	data    []byte
	space   vector.Space // of the points: L2 in place of Dot
	size    int
	scorer  func(a, b []byte) float32
	lifted  bool
	heights []float32
	radius2 float32
}

func newGeometry(m vector.Matrix) *geometry {
	g := &geometry{data: m.Data, space: m.Space, size: m.Size(), lifted: m.Metric == vector.Dot}
	if g.lifted {
		g.space.Metric = vector.L2
		g.lift()
	}
	g.scorer = g.space.Scorer()
	return g
}

func (g *geometry) len() int { return len(g.data) / g.size }

func (g *geometry) row(node uint32) []byte {
	at := int(node) * g.size
	return g.data[at : at+g.size]
}

func (g *geometry) score(a, b uint32) float32 {
	score := g.scorer(g.row(a), g.row(b))
	if g.lifted {
		rise := g.heights[a] - g.heights[b]
		score += rise * rise
	}
	return score
}

// Only the heads of a batch of vectors are loaded at once. A long one is loaded
// up to a page while the one before it is scored, and the processor follows on.
const headBytes, restBytes = 256, 4096

// prefetch starts loading the heads of the nodes' vectors.
func (g *geometry) prefetch(nodes []uint32) {
	for _, node := range nodes {
		simd.Prefetch(g.row(node)[:min(g.size, headBytes)])
	}
}

func (g *geometry) prefetchRest(node uint32) {
	if g.size > headBytes {
		simd.Prefetch(g.row(node)[headBytes:min(g.size, restBytes)])
	}
}

// dim is the number of coordinates of a point.
func (g *geometry) dim() int {
	if g.lifted {
		return g.space.Dim + 1
	}
	return g.space.Dim
}

// points returns the nodes' points as rows, less origin, reusing dst. A near
// origin keeps matrix products precise.
func (g *geometry) points(dst []float32, nodes []uint32, origin []float32) []float32 {
	dim := g.dim()
	dst = slices.Grow(dst[:0], len(nodes)*dim)[:len(nodes)*dim]
	for i, node := range nodes {
		if ahead := i + 4; ahead < len(nodes) {
			g.prefetch(nodes[ahead : ahead+1])
		}
		point := dst[i*dim : (i+1)*dim]
		quant.Point(g.space, point, g.row(node))
		if g.lifted {
			point[dim-1] = g.heights[node]
		}
		if origin != nil {
			simd.AddScaled(point, origin, -1)
		}
	}
	return dst
}

// add appends a stored vector.
func (g *geometry) add(stored []byte) {
	g.data = append(g.data, stored...)
	if g.lifted {
		g.lift()
	}
}

// lift gives heights to the nodes that lack them. If one lies outside the
// sphere, the sphere grows with room to spare and all heights change.
func (g *geometry) lift() {
	dot := vector.Space{Dim: g.space.Dim, Metric: vector.Dot, Cell: g.space.Cell}.Scorer()
	squaredLength := func(node int) float32 { return -dot(g.row(uint32(node)), g.row(uint32(node))) }
	longest := float32(0)
	for node := len(g.heights); node < g.len(); node++ {
		longest = max(longest, squaredLength(node))
	}
	if longest > g.radius2 {
		g.radius2, g.heights = longest*1.05, g.heights[:0]
	}
	for node := len(g.heights); node < g.len(); node++ {
		g.heights = append(g.heights, float32(math.Sqrt(float64(g.radius2-squaredLength(node)))))
	}
}

// distinct returns one node for each distinct vector, in order, and the sets
// of two or more equal vectors, each led by that node. Copies would fill each
// other's edges and cut the graph, so builds leave them out until the end.
func (g *geometry) distinct() (originals []uint32, copies [][]uint32) {
	table := crc32.MakeTable(crc32.Castagnoli)
	keys := make([]uint64, g.len())
	for node := range keys {
		keys[node] = uint64(crc32.Checksum(g.row(uint32(node)), table))<<32 | uint64(node)
	}
	compare := func(a, b uint64) int {
		if a>>32 != b>>32 {
			return cmp.Compare(a, b)
		}
		return bytes.Compare(g.row(uint32(a)), g.row(uint32(b)))
	}
	slices.SortFunc(keys, func(a, b uint64) int { return cmp.Or(compare(a, b), cmp.Compare(a, b)) })
	originals = make([]uint32, 0, len(keys))
	for from, to := 0, 0; from < len(keys); from = to {
		for to = from + 1; to < len(keys) && compare(keys[from], keys[to]) == 0; {
			to++
		}
		originals = append(originals, uint32(keys[from]))
		if to-from > 1 {
			set := make([]uint32, to-from)
			for i := range set {
				set[i] = uint32(keys[from+i])
			}
			copies = append(copies, set)
		}
	}
	slices.Sort(originals)
	return originals, copies
}

// ringCopies joins each set of equal vectors in a ring, and gives every member
// the edges of the first. A node's first edge is its link in the ring.
func (g *Graph) ringCopies(copies [][]uint32) {
	var edges []uint32
	for _, set := range copies {
		edges = append(append(edges[:0], 0), g.Neighbours(set[0])...)
		for i, node := range set {
			edges[0] = set[(i+1)%len(set)]
			g.SetNeighbours(node, edges)
		}
	}
}
