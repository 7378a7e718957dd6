// Package iouring reads files through a Linux io_uring, without cgo.
//
// A [Ring] belongs to one goroutine at a time. Queue reads with [Ring.Read],
// hand them all to the kernel with one [Ring.Submit], and collect them in any
// order with [Ring.Reap], which never waits. [Ring.Wait] parks the
// goroutine in the runtime's network poller, so a waiting ring holds no thread.
//
// [New] needs Linux 5.9. It fails on other systems and in most containers, so
// callers need another way to read; package pagecache has one.
package iouring

import "errors"

// MaxEntries is the most reads that a ring can hold.
const MaxEntries = 4096

// ErrFull means that a ring holds as many reads as it has entries.
var ErrFull = errors.New("io_uring is full")

// Completion is the outcome of one read.
type Completion struct {
	Tag uint64 // as given to Read
	N   int    // bytes read, which may be fewer than asked for
	Err error  // nil or a syscall.Errno
}
