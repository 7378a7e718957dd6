package pagecache

import (
	"context"
	"sync/atomic"
)

// blockingReads bounds the threads that goroutine readers tie up in system calls.
var blockingReads = make(chan struct{}, 128)

// goroutineReader gives each read a goroutine. It works on any file, anywhere.
type goroutineReader struct {
	reads *[slots]read
	run   [slots]func() // made once, so that starting a goroutine allocates nothing
	done  atomic.Uint64 // a slotSet
	wake  chan struct{}
}

func newGoroutineReader() reader {
	g := &goroutineReader{wake: make(chan struct{}, 1)}
	for slot := range g.run {
		g.run[slot] = func() { g.read(slot) }
	}
	return g
}

func (g *goroutineReader) kind() readerKind { return goroutineKind }
func (g *goroutineReader) poll() bool       { return g.done.Load() != 0 }
func (g *goroutineReader) close() error     { return nil }

func (g *goroutineReader) start(reads *[slots]read, batch slotSet) error {
	if g.reads != reads { // only between queues, when no goroutine is looking
		g.reads = reads
	}
	for ; batch != 0; batch = batch.rest() {
		go g.run[batch.first()]()
	}
	return nil
}

func (g *goroutineReader) read(slot int) {
	r := &g.reads[slot]
	blockingReads <- struct{}{}
	r.err = r.file.readBlock(r.block, r.offset)
	<-blockingReads
	g.done.Or(1 << slot)
	select {
	case g.wake <- struct{}{}:
	default:
	}
}

func (g *goroutineReader) collect(*[slots]read) slotSet { return slotSet(g.done.Swap(0)) }

func (g *goroutineReader) wait(ctx context.Context) error {
	for !g.poll() {
		select {
		case <-g.wake:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}
