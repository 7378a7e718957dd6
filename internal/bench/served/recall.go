package served

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/sextant/sextant/internal/dataset"
)

// Recall compares one index with a cluster, under one filter.
type Recall struct {
	Filter  string  `json:"filter"`
	Share   float64 `json:"share"` // of the items that the filter keeps
	Index   Quality `json:"index"`
	Cluster Quality `json:"cluster"`
}

// Quality is a mean over the queries.
type Quality struct {
	Recall float64 `json:"recall"`
	Reads  float64 `json:"reads"`
}

func (b *bench) measureRecall(ctx context.Context, single string) ([]Recall, error) {
	router, err := b.startCluster(ctx, b.Shards)
	if err != nil {
		return nil, err
	}
	b.Progress("measuring recall")
	var rows []Recall
	for _, buckets := range []int64{1000, 500, 100, 10} {
		row := Recall{Share: float64(buckets) / 1000}
		if buckets < 1000 {
			row.Filter = fmt.Sprint("bucket < ", buckets)
		}
		truth, err := b.set.Exact(ctx, b.set.Queries, b.K, func(row int) bool { return bucket(row) < buckets })
		if err != nil {
			return nil, err
		}
		requests, err := b.searches(row.Filter)
		if err != nil {
			return nil, err
		}
		if row.Index, err = quality(single, requests, truth); err != nil {
			return nil, err
		}
		if row.Cluster, err = quality(router, requests, truth); err != nil {
			return nil, err
		}
		rows = append(rows, row)
	}
	return rows, nil
}

func quality(url string, requests [][]byte, truth *dataset.Truth) (sum Quality, err error) {
	c, err := dial(url)
	if err != nil {
		return sum, err
	}
	defer c.close()
	for query, request := range requests {
		if err := c.ask(request); err != nil {
			return sum, err
		}
		var result struct {
			Hits  []struct{ ID uint32 }
			Reads float64
		}
		if err := json.Unmarshal(c.body.Bytes(), &result); err != nil {
			return sum, err
		}
		rows := make([]uint32, len(result.Hits))
		for i, hit := range result.Hits {
			rows[i] = hit.ID
		}
		recall, err := truth.Recall(query, rows)
		if err != nil {
			return sum, err
		}
		sum.Recall += recall
		sum.Reads += result.Reads
	}
	n := float64(len(requests))
	return Quality{sum.Recall / n, sum.Reads / n}, nil
}
