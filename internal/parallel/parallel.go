// Package parallel spreads the steps of a loop over goroutines.
package parallel

import (
	"context"
	"runtime"
	"sync/atomic"

	"golang.org/x/sync/errgroup"
)

// Threads returns n, or the number of usable cores if n is not positive.
func Threads(n int) int {
	if n > 0 {
		return n
	}
	return runtime.GOMAXPROCS(0)
}

// For calls step for each i below n, from workers numbered below
// Threads(threads). It stops at the first error or when ctx ends.
func For(ctx context.Context, threads, n int, step func(worker, i int) error) error {
	group, ctx := errgroup.WithContext(ctx)
	var next atomic.Int64
	for worker := range min(Threads(threads), n) {
		group.Go(func() error {
			for i := next.Add(1) - 1; i < int64(n); i = next.Add(1) - 1 {
				if err := ctx.Err(); err != nil {
					return err
				}
				if err := step(worker, int(i)); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return group.Wait()
}

// Ranges is For over the pieces of [0, n), each at most size long.
func Ranges(ctx context.Context, threads, n, size int, step func(worker, from, to int) error) error {
	return For(ctx, threads, (n+size-1)/size, func(worker, i int) error {
		return step(worker, i*size, min(n, (i+1)*size))
	})
}
