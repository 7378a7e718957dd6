package cluster

import (
	"context"
	"slices"

	"github.com/sextant/sextant"
	"github.com/sextant/sextant/internal/server"
)

// idsPerAsk of the longest ids fit NATS's default message.
const idsPerAsk = 256

// A fetcher goes back to the shards for more about the merged hits. It drops
// those that have been deleted since the search.
type fetcher struct {
	*Router
	after   []uint64
	partial bool
	result  *server.Result
}

// attach fills in attributes and payloads.
func (f fetcher) attach(ctx context.Context, q sextant.Query) error {
	answers, err := f.ask(ctx, fetch{Attrs: q.WithAttrs, Payload: q.WithPayload})
	items := make(map[sextant.ID]sextant.Item, len(f.result.Hits))
	for _, a := range answers {
		for _, item := range a.Items {
			items[item.ID] = item
		}
	}
	f.keep(func(hit *sextant.Hit) bool {
		item, ok := items[hit.ID]
		hit.Attrs, hit.Payload = item.Attrs, item.Payload
		return ok
	})
	return err
}

// measure fills in the distances of fused hits, which keywords alone may have found.
func (f fetcher) measure(ctx context.Context, q sextant.Query) error {
	if q.MaxDistance == nil {
		f.result.Hits = f.result.Hits[:min(q.K, len(f.result.Hits))]
	}
	answers, err := f.ask(ctx, fetch{From: q.Vector})
	distances := make(map[sextant.ID]float32, len(f.result.Hits))
	for _, a := range answers {
		for i, id := range a.IDs {
			distances[id] = a.Ranks[i]
		}
	}
	f.keep(func(hit *sextant.Hit) (ok bool) {
		hit.Distance, ok = distances[hit.ID]
		return ok && (q.MaxDistance == nil || hit.Distance <= *q.MaxDistance)
	})
	return err
}

func (f fetcher) keep(fill func(*sextant.Hit) bool) {
	kept := f.result.Hits[:0]
	for _, hit := range f.result.Hits {
		if fill(&hit) {
			kept = append(kept, hit)
		}
	}
	f.result.Hits = kept
}

// ask sends each shard the fetch, for its share of the hits.
func (f fetcher) ask(ctx context.Context, what fetch) (answers []answer, err error) {
	byShard := make([][]sextant.ID, f.c.Shards)
	for _, hit := range f.result.Hits {
		shard := f.c.ShardOf(hit.ID)
		byShard[shard] = append(byShard[shard], hit.ID)
	}
	var asks []ask
	for shard, ids := range byShard {
		for what.IDs = range slices.Chunk(ids, idsPerAsk) {
			asks = append(asks, ask{shard: shard, request: request{Fetch: new(what)}})
		}
	}
	if err := f.gather(ctx, f.after, asks, f.partial); err != nil {
		return nil, err
	}
	for _, a := range asks {
		if a.missing {
			f.result.MissingShards = addShard(f.result.MissingShards, a.shard)
		}
		answers = append(answers, a.answer)
	}
	return answers, nil
}
