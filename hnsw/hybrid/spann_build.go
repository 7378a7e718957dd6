package hybrid

import (
	"cmp"
	"context"
	"slices"

	"github.com/sextant/sextant/hnsw"
	"github.com/sextant/sextant/internal/parallel"
	"github.com/sextant/sextant/internal/vfs"
	"github.com/sextant/sextant/vector"
)

// boundaryRatio is how much farther than its nearest centroid another may be,
// for a vector to lie on the boundary between them.
const boundaryRatio = 2

// SPANNOptions say how to build a SPANN index. Zero values give the defaults.
type SPANNOptions struct {
	// CentroidShare is about the share of the vectors kept in memory, up to 1. Default 0.16.
	CentroidShare float64
	// Replicas is the most lists that a vector is in, up to 256. Default 8.
	Replicas int
	// ListLimit is the length past which a list drops its farthest replicas. A
	// vector always stays in its nearest list. Default 64.
	ListLimit int
	// Threads defaults to all the cores.
	Threads int
	Seed    uint64
}

// BuildSPANN makes a SPANN index of m in dir, which must not hold one already.
// The ids are distinct, one for each row; nil means the row numbers.
func BuildSPANN(ctx context.Context, dir string, m vector.Matrix, ids []uint64, o SPANNOptions) error {
	o.CentroidShare, o.Replicas, o.ListLimit = cmp.Or(o.CentroidShare, 0.16), cmp.Or(o.Replicas, 8), cmp.Or(o.ListLimit, 64)
	if o.ListLimit < 0 {
		return invalid("list limit %d is negative", o.ListLimit)
	}
	h := home{vfs.OS, dir}
	if err := cmp.Or(Options{CentroidShare: o.CentroidShare, Postings: o.Replicas}.check(), h.expect(0)); err != nil {
		return err
	}
	ids, err := checkInput(ctx, m, ids, o.Threads)
	if err != nil {
		return err
	}
	r, routed, err := trainRouter(ctx, m, 0, o.Threads)
	if err != nil {
		return err
	}
	b := spannBuilder{SPANNOptions: o, routed: routed}
	if err := b.fillLists(ctx); err != nil {
		return err
	}
	c := &spannCatalog{Router: r, Items: m.Len()}
	return h.publish(ctx, 1, c, b.graph, func(w *writer) error {
		c.Lists = listBounds{w.offset}
		var id [idBytes]byte
		for _, list := range b.lists {
			for _, member := range trim(list, o.ListLimit) {
				w.put(le.AppendUint64(id[:0], ids[member.row]))
				w.put(m.Row(int(member.row)))
			}
			c.Lists = append(c.Lists, w.offset)
		}
		return w.err
	})
}

type spannBuilder struct {
	SPANNOptions
	routed    vector.Matrix
	graph     *hnsw.Index
	centroids []uint32 // the row of each
	lists     [][]member
}

// member is a row's place in a list.
type member struct {
	row, list uint32
	distance  float32 // from the centroid; -1 in the row's nearest list, which must keep it
}

func (b *spannBuilder) row(row uint32) []byte { return b.routed.Row(int(row)) }

// fillLists clusters the rows, makes a centroid of each cluster's medoid, and assigns the rows to them.
func (b *spannBuilder) fillLists(ctx context.Context) error {
	leaves, err := clusterRows(ctx, b.routed, 1/b.CentroidShare, b.Threads, b.Seed)
	if err != nil {
		return err
	}
	medoids, splitters := make([]uint32, len(leaves)), make([]splitter, parallel.Threads(b.Threads))
	err = parallel.For(ctx, b.Threads, len(leaves), func(worker, i int) error {
		medoids[i] = splitters[worker].medoid(b.routed, leaves[i])
		return nil
	})
	if err != nil {
		return err
	}
	if b.graph, b.centroids, err = buildGraph(ctx, b.routed.Space, medoids, b.row, b.Threads, b.Seed); err != nil {
		return err
	}
	rows := slices.Concat(leaves...) // neighbours in turn, whose searches share the processor's cache
	batches := make([][]member, (len(rows)+batchRows-1)/batchRows)
	err = parallel.Ranges(ctx, b.Threads, len(rows), batchRows, func(_, from, to int) (err error) {
		batches[from/batchRows], err = b.assign(ctx, rows[from:to])
		return err
	})
	b.lists = make([][]member, len(b.centroids))
	for _, batch := range batches {
		for _, m := range batch {
			b.lists[m.list] = append(b.lists[m.list], m)
		}
	}
	return err
}

// assign puts each row in its nearest list, and in those across its boundaries.
// It skips a centroid that is nearer to one already chosen than to the row,
// since a query that reads that list would read the chosen one too.
func (b *spannBuilder) assign(ctx context.Context, rows []uint32) (members []member, err error) {
	score := b.routed.Scorer()
	var values []float32
	for _, row := range rows {
		values = b.routed.Decode(values[:0], b.row(row))
		near, err := nearest(ctx, b.graph, values, max(4*b.Replicas, minGraphEffort))
		if err != nil {
			return nil, err
		}
		first := len(members)
		members = append(members, member{row, uint32(near[0].ID), -1})
		for _, c := range near[1:] {
			if len(members)-first == b.Replicas || c.Distance > boundaryRatio*near[0].Distance {
				break
			}
			covers := func(chosen member) bool {
				return b.routed.Distance(score(b.row(b.centroids[chosen.list]), b.row(b.centroids[c.ID]))) < c.Distance
			}
			if !slices.ContainsFunc(members[first:], covers) {
				members = append(members, member{row, uint32(c.ID), c.Distance})
			}
		}
	}
	return members, nil
}

func trim(list []member, limit int) []member {
	slices.SortFunc(list, func(a, b member) int { return cmp.Compare(a.distance, b.distance) })
	for len(list) > limit && list[len(list)-1].distance >= 0 {
		list = list[:len(list)-1]
	}
	return list
}
