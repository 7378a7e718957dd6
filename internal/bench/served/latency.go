package served

import (
	"context"
	"time"

	"github.com/sextant/sextant"
	"github.com/sextant/sextant/internal/meter"
)

// Latency is the time of one query at a time, by one path: "library", "http",
// or "router", which is HTTP, a router, NATS and the one replica of one shard.
type Latency struct {
	Path string `json:"path"`
	meter.Latency
}

const (
	latencyRounds = 5   // over all queries, after one that warms up
	latencyTurn   = 100 // queries on one path before the next has its turn
)

// measureLatency lets the paths take turns, so that a drift of the disk or of
// the machine falls on all of them alike.
func (b *bench) measureLatency(ctx context.Context, single string) ([]Latency, error) {
	router, err := b.startCluster(ctx, 1)
	if err != nil {
		return nil, err
	}
	db, err := sextant.Open(b.path("index"), &sextant.Options{ReadOnly: true})
	if err != nil {
		return nil, err
	}
	defer func() { _ = db.Close() }()
	requests, err := b.searches("")
	if err != nil {
		return nil, err
	}
	paths := []func(query int) error{func(query int) error {
		_, err := db.Search(ctx, sextant.Query{Vector: b.set.Queries[query], K: b.K, Recall: b.Recall})
		return err
	}}
	for _, url := range []string{single, router} {
		c, err := dial(url)
		if err != nil {
			return nil, err
		}
		defer c.close()
		paths = append(paths, func(query int) error { return c.ask(requests[query]) })
	}

	b.Progress("timing queries")
	times := make([][]time.Duration, len(paths))
	for first := 0; first < (1+latencyRounds)*len(requests); first += latencyTurn {
		for path, search := range paths {
			for i := first; i < first+latencyTurn; i++ {
				start := time.Now()
				if err := search(i % len(requests)); err != nil {
					return nil, err
				}
				times[path] = append(times[path], time.Since(start))
			}
		}
	}
	var result []Latency
	for path, name := range []string{"library", "http", "router"} {
		result = append(result, Latency{name, meter.Summarize(times[path][len(requests):])})
	}
	return result, nil
}
