package eventfd

import (
	"context"
	"errors"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// cancelCheck is how often Wait looks at its context. A standing deadline costs
// a wait nothing, where context.AfterFunc would allocate.
const cancelCheck = 5 * time.Millisecond

// Event is an eventfd with one waiter.
type Event struct {
	Fd     int // write to it, or have the kernel do so, once the condition holds
	file   *os.File
	poller syscall.RawConn
	ready  func(uintptr) bool
}

// New returns an event whose Wait ends when the condition holds.
func New(condition func() bool) (*Event, error) {
	fd, err := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	if err != nil {
		return nil, os.NewSyscallError("eventfd", err)
	}
	e := &Event{Fd: fd, file: os.NewFile(uintptr(fd), "eventfd"), ready: func(uintptr) bool { return condition() }}
	if e.poller, err = e.file.SyscallConn(); err == nil {
		err = e.renewDeadline()
	}
	if err != nil {
		return nil, errors.Join(err, e.Close())
	}
	return e, nil
}

// Wait blocks until the condition holds, or until just after ctx ends.
func (e *Event) Wait(ctx context.Context) error {
	for ctx.Err() == nil {
		// The poller is edge-triggered, so the counter never needs reading.
		if err := e.poller.Read(e.ready); !errors.Is(err, os.ErrDeadlineExceeded) {
			return err
		}
		if err := e.renewDeadline(); err != nil {
			return err
		}
	}
	return ctx.Err()
}

func (e *Event) renewDeadline() error {
	return e.file.SetReadDeadline(time.Now().Add(cancelCheck))
}

// Close closes the descriptor.
func (e *Event) Close() error { return e.file.Close() }
