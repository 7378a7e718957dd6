package store

import (
	"sync"
	"time"
)

// A pacer makes background builds take turns, so that together they use no more
// cores than one does, and a long merge holds up a flush only briefly.
type pacer struct {
	turn  chan struct{}
	mu    sync.Mutex
	held  bool
	since time.Time
}

const (
	turnLength   = 20 * time.Millisecond
	turnPatience = 500 * time.Millisecond // the holder may be stuck on the disk
)

func (p *pacer) yield() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if time.Since(p.since) < turnLength {
		return
	}
	p.stop()
	select {
	case p.turn <- struct{}{}:
		p.held = true
	case <-time.After(turnPatience):
	}
	p.since = time.Now()
}

func (p *pacer) stop() {
	if p.held {
		<-p.turn
		p.held = false
	}
}
