package pagecache

import (
	"context"
	"errors"

	"github.com/sextant/sextant/iouring"
)

// A reader carries out the reads of one queue at a time.
type reader interface {
	kind() readerKind
	// start begins the given reads and does not wait.
	start(reads *[slots]read, batch slotSet) error
	// collect returns the reads that have ended since the last call, with their errors set.
	collect(reads *[slots]read) slotSet
	// poll is one turn of a busy wait. It reports whether there is anything to collect.
	poll() bool
	// wait blocks until there is something to collect.
	wait(ctx context.Context) error
	// close returns once nothing can write to a buffer any more.
	close() error
}

// readerKind lists the readers from best to worst. When the supply of one runs
// out, a queue takes the next.
type readerKind int

const (
	ringKind readerKind = iota
	threadKind
	goroutineKind
	readerKinds
)

// errRetry marks a raw read that failed or came back short. An ordinary ReadAt
// then gets past what was transient, and gives a proper error for what was not.
var errRetry = errors.New("read must be repeated")

const firstPortion = 2

// newRing is a variable so that tests can play a kernel that refuses.
var newRing = iouring.New

// ringReader reads through io_uring. It registers neither files nor buffers:
// with buffers in huge pages that gains no time, and it spends locked memory.
type ringReader struct{ ring *iouring.Ring }

func newRingReader() (reader, error) {
	ring, err := newRing(Depth)
	return ringReader{ring}, err
}

func (r ringReader) kind() readerKind               { return ringKind }
func (r ringReader) poll() bool                     { return r.ring.Ready() }
func (r ringReader) wait(ctx context.Context) error { return r.ring.Wait(ctx) }
func (r ringReader) close() error                   { return r.ring.Close() }

// start hands the kernel its reads in growing portions while a core is spare, so
// that the device works on the first while the kernel prepares the rest. That
// takes more calls, which busy cores cannot afford.
func (r ringReader) start(reads *[slots]read, batch slotSet) error {
	portion := firstPortion
	if shared.spareCores.Load() <= 0 {
		portion = Depth
	}
	for ; batch != 0; portion *= 2 {
		if batch.len() == portion+1 {
			portion++
		}
		for range min(portion, batch.len()) {
			read := &reads[batch.first()]
			if err := r.ring.Read(read.file.fd, read.block, read.offset, uint64(batch.first())); err != nil {
				return err
			}
			batch = batch.rest()
		}
		if err := r.ring.Submit(); err != nil {
			return err
		}
	}
	return nil
}

func (r ringReader) collect(reads *[slots]read) (done slotSet) {
	for c, ok := r.ring.Reap(); ok; c, ok = r.ring.Reap() {
		if read := &reads[c.Tag]; c.N != len(read.block) {
			read.err = errRetry
		}
		done |= 1 << c.Tag
	}
	return done
}
