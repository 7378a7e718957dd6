//go:build !linux

package iouring

import (
	"context"
	"errors"
	"fmt"
)

// Ring is an io_uring that reads files. Only Linux can make one.
type Ring struct{}

// New fails with errors.ErrUnsupported on this system.
func New(entries int) (*Ring, error) {
	return nil, fmt.Errorf("io_uring needs Linux: %w", errors.ErrUnsupported)
}

// Read queues a read.
func (*Ring) Read(fd int, buf []byte, offset int64, tag uint64) error { return errors.ErrUnsupported }

// Submit hands the queued reads to the kernel.
func (*Ring) Submit() error { return errors.ErrUnsupported }

// Pending returns the number of reads queued and not yet reaped.
func (*Ring) Pending() int { return 0 }

// Ready reports whether Reap has a read to return.
func (*Ring) Ready() bool { return false }

// Reap returns a finished read, if there is one.
func (*Ring) Reap() (Completion, bool) { return Completion{}, false }

// Wait blocks until Ready is true or ctx ends.
func (*Ring) Wait(ctx context.Context) error { return errors.ErrUnsupported }

// Close frees the ring.
func (*Ring) Close() error { return nil }
