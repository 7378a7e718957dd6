package iouring

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/sextant/sextant/internal/eventfd"
)

// New makes a ring that holds up to entries reads, queued or in flight. Its
// error wraps the kernel's: EPERM where io_uring is forbidden, ENOSYS where it
// is missing, ENOMEM past the limit on locked memory.
func New(entries int) (*Ring, error) {
	if entries < 1 || entries > MaxEntries {
		return nil, fmt.Errorf("io_uring of %d entries: want 1 to %d", entries, MaxEntries)
	}
	// The thread that submits a read also posts its completion. COOP_TASKRUN has
	// it do so when it next enters the kernel, which spares an interrupt between
	// processors, and at worst waits for a timer tick. SINGLE_ISSUER and
	// DEFER_TASKRUN are no use, since they tie a ring to one thread.
	p := params{flags: setupCoopTaskrun | setupTaskrunFlag}
	fd, errno := setup(entries, &p)
	if errno == unix.EINVAL {
		p = params{}
		fd, errno = setup(entries, &p)
	}
	if errno != 0 {
		return nil, os.NewSyscallError("io_uring_setup", errno)
	}
	r := &Ring{fd: int(fd), reads: make([]read, entries), free: make([]uint32, entries)}
	for i := range r.free {
		r.free[i] = uint32(i)
	}
	err := r.mapQueues(&p)
	if err == nil {
		err = r.attachEvent()
	}
	if err != nil {
		return nil, errors.Join(err, r.release())
	}
	return r, nil
}

func setup(entries int, p *params) (uintptr, unix.Errno) {
	fd, _, errno := unix.Syscall(unix.SYS_IO_URING_SETUP, uintptr(entries), uintptr(unsafe.Pointer(p)), 0)
	return fd, errno
}

func (r *Ring) mapQueues(p *params) error {
	if p.features&featSingleMmap == 0 || p.features&featPoll32Bits == 0 {
		return fmt.Errorf("io_uring needs Linux 5.9: %w", unix.ENOSYS)
	}
	rings, err := r.mmap(offsetRings, max(p.sq.array+4*p.sqEntries, p.cq.cqes+uint32(unsafe.Sizeof(cqe{}))*p.cqEntries))
	if err != nil {
		return err
	}
	entries, err := r.mmap(offsetEntries, uint32(unsafe.Sizeof(sqe{}))*p.sqEntries)
	if err != nil {
		return err
	}
	r.sqTail = at[atomic.Uint32](rings, p.sq.tail)
	r.sqFlags = at[atomic.Uint32](rings, p.sq.flags)
	r.cqHead = at[atomic.Uint32](rings, p.cq.head)
	r.cqTail = at[atomic.Uint32](rings, p.cq.tail)
	r.cqFlags = at[atomic.Uint32](rings, p.cq.flags)
	r.sqes = unsafe.Slice(at[sqe](entries, 0), p.sqEntries)
	r.cqes = unsafe.Slice(at[cqe](rings, p.cq.cqes), p.cqEntries)
	order := unsafe.Slice(at[uint32](rings, p.sq.array), p.sqEntries)
	for i := range order {
		order[i] = uint32(i)
	}
	return nil
}

func at[T sqe | cqe | uint32 | atomic.Uint32](mapping []byte, offset uint32) *T {
	return (*T)(unsafe.Pointer(&mapping[offset]))
}

func (r *Ring) mmap(offset int64, size uint32) ([]byte, error) {
	mapping, err := unix.Mmap(r.fd, offset, int(size), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED|unix.MAP_POPULATE)
	if err != nil {
		return nil, os.NewSyscallError("mmap io_uring", err)
	}
	r.mappings = append(r.mappings, mapping)
	return mapping, nil
}

// attachEvent gives the poller an eventfd to watch. Watching the ring itself
// would wake the poller's thread on every completion; the eventfd is silent
// except during Wait.
func (r *Ring) attachEvent() (err error) {
	if r.event, err = eventfd.New(r.Ready); err != nil {
		return err
	}
	r.cqFlags.Store(cqEventfdDisabled)
	fd := int32(r.event.Fd)
	_, _, errno := unix.Syscall6(unix.SYS_IO_URING_REGISTER, uintptr(r.fd), registerEventfd, uintptr(unsafe.Pointer(&fd)), 1, 0, 0)
	if errno != 0 {
		return os.NewSyscallError("io_uring_register", errno)
	}
	return nil
}

// Close drops the reads not yet submitted, waits for those that were, since a
// disk read cannot be called back, and frees the ring. Only Close may be
// called afterwards.
func (r *Ring) Close() error {
	if r.fd < 0 {
		return nil
	}
	for r.Pending() > r.queued {
		if err := r.Wait(context.Background()); err != nil {
			return err
		}
		r.Reap()
	}
	return r.release()
}

func (r *Ring) release() error {
	var err error
	for _, mapping := range r.mappings {
		err = errors.Join(err, unix.Munmap(mapping))
	}
	if r.event != nil {
		err = errors.Join(err, r.event.Close())
	}
	err = errors.Join(err, unix.Close(r.fd))
	*r = Ring{fd: -1}
	return err
}
