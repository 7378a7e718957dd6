package server

import (
	"context"
	"net/http"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"
)

// A gate bounds the requests in progress. A burst may wait briefly in a short
// queue; anything more is refused at once, before its body is read.
type gate struct {
	room       *semaphore.Weighted
	weigh      func(bodyBytes int64) int64
	maxWaiting int64
	maxWait    time.Duration

	running, waiting atomic.Int64
}

// newReadGate admits a number of reads.
func newReadGate(limit int) *gate {
	return &gate{
		room:       semaphore.NewWeighted(int64(limit)),
		weigh:      func(int64) int64 { return 1 },
		maxWaiting: 4 * int64(limit),
		maxWait:    time.Second,
	}
}

// newWriteGate admits writes by size: two of the largest, or enough small ones
// to share a sync.
func newWriteGate(maxBodyBytes int64) *gate {
	const smallWrites = 256
	room := 2 * maxBodyBytes
	return &gate{
		room:       semaphore.NewWeighted(room),
		weigh:      func(bodyBytes int64) int64 { return max(bodyBytes, room/smallWrites, 1) },
		maxWaiting: smallWrites,
		maxWait:    5 * time.Second,
	}
}

var errOverloaded = refuse(http.StatusTooManyRequests, "the server is overloaded; try again shortly")

func (g *gate) enter(ctx context.Context, bodyBytes int64) error {
	if weight := g.weigh(bodyBytes); !g.room.TryAcquire(weight) {
		if err := g.wait(ctx, weight); err != nil {
			return err
		}
	}
	g.running.Add(1)
	return nil
}

func (g *gate) wait(ctx context.Context, weight int64) error {
	defer g.waiting.Add(-1)
	if g.waiting.Add(1) > g.maxWaiting {
		return errOverloaded
	}
	ctx, cancel := context.WithTimeout(ctx, g.maxWait)
	defer cancel()
	if g.room.Acquire(ctx, weight) != nil {
		return errOverloaded
	}
	return nil
}

func (g *gate) leave(bodyBytes int64) {
	g.running.Add(-1)
	g.room.Release(g.weigh(bodyBytes))
}
