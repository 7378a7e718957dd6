package hybrid

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/sextant/sextant/hnsw"
	"github.com/sextant/sextant/internal/parallel"
	"github.com/sextant/sextant/internal/vfs"
	"github.com/sextant/sextant/vector"
)

// maxCopies bounds the lists that one vector is in.
const maxCopies = 256

// Options say how to build an HNSW-IF index. Zero values give the defaults.
type Options struct {
	// CentroidShare is the share of the vectors kept in memory, up to 1. Default 0.2.
	CentroidShare float64
	// Postings is the number of lists that each other vector is in, up to 256. Default 12.
	Postings int
	// ReducedDim, if not 0, is the number of principal components in the
	// centroids and in a first re-rank. Recall is only as good as the share of
	// the variance that they hold.
	ReducedDim int
	// Threads defaults to all the cores.
	Threads int
	Seed    uint64
}

func (o Options) check() error {
	switch {
	case !(o.CentroidShare > 0 && o.CentroidShare <= 1):
		return invalid("a centroid share of %v is not between 0 and 1", o.CentroidShare)
	case o.Postings < 1 || o.Postings > maxCopies:
		return invalid("%d lists for each vector is not from 1 to %d", o.Postings, maxCopies)
	case o.ReducedDim < 0:
		return invalid("reduced dimension %d is negative", o.ReducedDim)
	}
	return nil
}

// Build makes an HNSW-IF index of m in dir, which must not hold one already.
// The ids are distinct, one for each row; nil means the row numbers. Without
// ReducedDim, m may be empty.
func Build(ctx context.Context, dir string, m vector.Matrix, ids []uint64, o Options) error {
	return build(ctx, home{vfs.OS, dir}, m, ids, o)
}

// build makes a state in which every node is fresh, and saves that.
func build(ctx context.Context, h home, m vector.Matrix, ids []uint64, o Options) error {
	o.CentroidShare, o.Postings = cmp.Or(o.CentroidShare, 0.2), cmp.Or(o.Postings, 12)
	if err := cmp.Or(o.check(), h.expect(0)); err != nil {
		return err
	}
	ids, err := checkInput(ctx, m, ids, o.Threads)
	if err != nil {
		return err
	}
	if o.ReducedDim > 0 && m.Len() == 0 {
		return invalid("principal components need at least one vector")
	}
	r, routed, err := trainRouter(ctx, m, o.ReducedDim, o.Threads)
	if err != nil {
		return err
	}
	// Numbering the nodes by place puts a query's vectors, and its lists, in few sectors.
	const leafRows = 4
	leaves, err := clusterRows(ctx, routed, leafRows, o.Threads, o.Seed)
	if err != nil {
		return err
	}
	rows := slices.Concat(leaves...)
	routedNode := func(node uint32) []byte { return routed.Row(int(rows[node])) }
	graph, centroids, err := buildGraph(ctx, routed.Space, sampleNodes(len(rows), o), routedNode, o.Threads, o.Seed)
	if err != nil {
		return err
	}

	var s state
	s.install(0, nil, indexCatalog{Router: r, CentroidShare: o.CentroidShare, Postings: o.Postings, Centroids: centroids}, graph)
	for _, row := range rows {
		s.addNode(ids[row], m.Row(int(row)), routed.Row(int(row)))
	}
	if err := s.postAll(ctx, routedNode, o.Threads); err != nil {
		return err
	}
	_, err = s.write(ctx, h)
	return err
}

// sampleNodes draws one node from each of equal stretches, which covers the
// space more evenly than independent draws.
func sampleNodes(nodes int, o Options) []uint32 {
	random := newRandom(o.Seed)
	sample := make([]uint32, int(math.Ceil(o.CentroidShare*float64(nodes))))
	bound := func(i int) int64 { return int64(i) * int64(nodes) / int64(len(sample)) }
	for i := range sample {
		sample[i] = uint32(bound(i) + random.Int64N(bound(i+1)-bound(i)))
	}
	return sample
}

// postAll posts every node that is not a centroid, a stretch at a time so that
// the lists stay in node order.
func (s *state) postAll(ctx context.Context, routed func(node uint32) []byte, threads int) error {
	const stretch = 1 << 14
	nodes, space := len(s.catalog.IDs), s.graph.Space()
	sampled := slices.Clone(s.catalog.Centroids)
	near := make([][]hnsw.Hit, min(stretch, nodes))
	remote := make([]bool, len(near))
	for first := 0; first < nodes; first += stretch {
		count := min(stretch, nodes-first)
		err := parallel.Ranges(ctx, threads, count, batchRows, func(_, from, to int) (err error) {
			var values []float32
			for i := from; i < to && err == nil; i++ {
				near[i], remote[i] = nil, false
				if _, isCentroid := slices.BinarySearch(sampled, uint32(first+i)); !isCentroid {
					values = space.Decode(values[:0], routed(uint32(first+i)))
					near[i], remote[i], err = s.locate(ctx, values)
				}
			}
			return err
		})
		for i := 0; i < count && err == nil; i++ {
			if node := uint32(first + i); remote[i] {
				err = s.place(ctx, node, space.Decode(nil, routed(node)), false)
			} else {
				s.post(node, near[i])
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}
