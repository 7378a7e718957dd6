package filtered

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/sextant/sextant"
	"github.com/sextant/sextant/filter"
	"github.com/sextant/sextant/internal/dataset"
	"github.com/sextant/sextant/internal/parallel"
	"github.com/sextant/sextant/vector"
)

// shares are the parts of the items that the labels select.
var shares = []float64{0.5, 0.1, 0.01, 0.001, 0.00001}

// farGroups is how many places in the data the far queries come from.
const farGroups = 8

// topics is how many regions the data is cut into.
const topics = 256

// A labelling is one attribute, and the queries that are asked against it.
// The labels are nested: the attribute is the number of shares that a row is in.
type labelling struct {
	field   string
	levels  []uint8 // by row
	queries [][]float32
}

// newLabelling labels the rows with the highest scores, at least one in each share.
func newLabelling(field string, scores []float32, queries [][]float32) labelling {
	rows := make([]uint32, len(scores))
	for i := range rows {
		rows[i] = uint32(i)
	}
	slices.SortFunc(rows, func(a, b uint32) int { return cmp.Or(cmp.Compare(scores[b], scores[a]), cmp.Compare(a, b)) })
	l := labelling{field, make([]uint8, len(scores)), queries}
	for _, share := range shares {
		for _, row := range rows[:matching(share, len(rows))] {
			l.levels[row]++
		}
	}
	return l
}

func matching(share float64, rows int) int { return max(1, int(math.Round(share*float64(rows)))) }

// label returns a filter for shares[i], and the same test on rows.
func (l labelling) label(i int) (sextant.Filter, func(row int) bool) {
	return filter.Gt(l.field, sextant.Int(int64(i))), func(row int) bool { return int(l.levels[row]) > i }
}

func randomLabelling(set *dataset.Set, searches int) labelling {
	r, scores := rand.New(rand.NewPCG(1, 1)), make([]float32, set.Len)
	for i := range scores {
		scores[i] = r.Float32()
	}
	return newLabelling("random", scores, set.Queries[:searches])
}

// farLabellings takes groups of queries that lie together, and labels for each
// what is farthest from the nearest of its queries. One index can then hold
// labels that are far from every query that is asked against them.
//
// byRow labels the farthest rows. That is the hardest case: the nearest matches
// all lie on the edge of the label, at almost equal distances. byTopic labels
// the farthest whole topics, as tenants and subjects do.
func farLabellings(ctx context.Context, set *dataset.Set, searches int) (byRow, byTopic []labelling, err error) {
	leaders, err := topicLeaders(ctx, set)
	if err != nil {
		return nil, nil, err
	}
	groups := min(farGroups, searches)
	byRow, byTopic = make([]labelling, groups), make([]labelling, groups)
	return byRow, byTopic, parallel.For(ctx, 0, groups, func(_, group int) error {
		queries := queriesNear(set, set.Queries[group], (searches+group)/groups)
		scores, _, err := nearestOf(ctx, set, queries)
		if err != nil {
			return err
		}
		topicScores := make([]float32, len(scores))
		for row, leader := range leaders {
			topicScores[row] = scores[leader]
		}
		byRow[group] = newLabelling(fmt.Sprint("far", group), scores, queries)
		byTopic[group] = newLabelling(fmt.Sprint("topic", group), topicScores, queries)
		return nil
	})
}

// topicLeaders returns, for each row, the nearest of a few rows spread over the
// set. The rows that share a leader are a topic.
func topicLeaders(ctx context.Context, set *dataset.Set) ([]int, error) {
	vectors := make([][]float32, min(topics, set.Len))
	rowOf := func(topic int) int { return topic * set.Len / len(vectors) }
	for topic := range vectors {
		var err error
		if vectors[topic], err = set.Vector(nil, rowOf(topic)); err != nil {
			return nil, err
		}
	}
	_, leaders, err := nearestOf(ctx, set, vectors)
	for row, topic := range leaders {
		leaders[row] = rowOf(topic)
	}
	return leaders, err
}

// queriesNear returns the n queries of the set that are nearest to centre in space.
func queriesNear(set *dataset.Set, centre []float32, n int) [][]float32 {
	type scored struct {
		query    []float32
		distance float64
	}
	all := make([]scored, len(set.Queries))
	from, _ := dataset.AppendPoint(nil, set.Space.Metric, centre)
	var to []float32
	for i, query := range set.Queries {
		all[i].query = query
		to, _ = dataset.AppendPoint(to[:0], set.Space.Metric, query)
		for j := range from {
			all[i].distance += float64(from[j]-to[j]) * float64(from[j]-to[j])
		}
	}
	slices.SortStableFunc(all, func(a, b scored) int { return cmp.Compare(a.distance, b.distance) })
	queries := make([][]float32, n)
	for i := range queries {
		queries[i] = all[i].query
	}
	return queries
}

// nearestOf returns which of the vectors is nearest to each row, and its score.
func nearestOf(ctx context.Context, set *dataset.Set, vectors [][]float32) (least []float32, nearest []int, err error) {
	queries := make([]vector.Query, len(vectors))
	for i, v := range vectors {
		if err := queries[i].Set(set.Space, v); err != nil {
			return nil, nil, err
		}
	}
	least, nearest = slices.Repeat([]float32{math.MaxFloat32}, set.Len), make([]int, set.Len)
	return least, nearest, set.Scan(ctx, func(first int, block vector.Matrix) error {
		for row := range block.Len() {
			for i := range queries {
				if score := queries[i].Score(block.Row(row)); score < least[first+row] {
					least[first+row], nearest[first+row] = score, i
				}
			}
		}
		return nil
	})
}
