package churn

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/sextant/sextant"
	"github.com/sextant/sextant/internal/meter"
)

const (
	warmUpQueries = 200
	feedingPause  = 5 * time.Millisecond // between searches, so that they take little CPU from the puts
)

func (r *run) search(ctx context.Context, db *sextant.DB, query int) (sextant.Result, time.Duration, error) {
	q := sextant.Query{Vector: r.set.Queries[query%len(r.set.Queries)], K: r.K, Recall: r.Recall}
	start := time.Now()
	result, err := db.Search(ctx, q)
	return result, time.Since(start), err
}

// measure asks every query of an idle index in which so many tenths are replaced.
func (r *run) measure(ctx context.Context, db *sextant.DB, replaced int, state *State) error {
	info, n := db.Info(), len(r.set.Queries)
	if info.Count != int64(r.set.Len) {
		return fmt.Errorf("the index has %d items, not %d", info.Count, r.set.Len)
	}
	state.Segments, state.DiskBytes = len(info.Segments), info.DiskBytes
	for query := range min(n, warmUpQueries) {
		if _, _, err := r.search(ctx, db, query); err != nil {
			return err
		}
	}
	times, answers := make([]time.Duration, n), make([][]uint32, n)
	for query := range n {
		r.Progress("searching", int64(query), int64(n))
		result, took, err := r.search(ctx, db, query)
		if err != nil {
			return err
		}
		for _, hit := range result.Hits {
			id, _ := hit.ID.Int()
			answers[query] = append(answers[query], uint32(r.rowOf(int(id), replaced)))
		}
		times[query] = took
		state.Reads += float64(result.Reads) / float64(n)
	}
	state.Latency = meter.Summarize(times)
	for query, rows := range answers {
		recall, err := r.truth.Recall(query, rows)
		if err != nil {
			return err
		}
		state.Recall += recall / float64(n)
	}
	return nil
}

// searchDuring searches, with a pause after each query, for as long as work runs.
func (r *run) searchDuring(ctx context.Context, db *sextant.DB, pause time.Duration, searches *Searches, work func() error) error {
	done := make(chan error, 1)
	go func() { done <- work() }()
	var times []time.Duration
	for len(done) == 0 {
		_, took, err := r.search(ctx, db, len(times))
		if err != nil {
			return errors.Join(err, <-done)
		}
		times = append(times, took)
		time.Sleep(pause)
	}
	*searches = Searches{len(times), meter.Summarize(times)}
	return <-done
}
