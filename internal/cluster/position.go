package cluster

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"sync"

	"github.com/sextant/sextant"
)

// A watermark is a position in a log that others can wait for.
type watermark struct {
	mu       sync.Mutex
	position uint64
	moved    chan struct{} // nil while nobody waits
}

func (w *watermark) get() uint64 {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.position
}

func (w *watermark) set(position uint64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.position = position
	if w.moved != nil {
		close(w.moved)
		w.moved = nil
	}
}

func (w *watermark) await(ctx context.Context, position uint64) error {
	for {
		w.mu.Lock()
		at := w.position
		if at < position && w.moved == nil {
			w.moved = make(chan struct{})
		}
		moved := w.moved
		w.mu.Unlock()
		if at >= position {
			return nil
		}
		select {
		case <-moved:
		case <-ctx.Done():
			return fmt.Errorf("the replica is at position %d, and the read needs %d", at, position)
		}
	}
}

// A session's token is the collection's id and a position for each shard, such
// as "K3JQ7ZP2AB:17.0.42".
func (d Definition) formatToken(positions []uint64) string {
	out := append([]byte(d.ID), ':')
	for _, position := range positions {
		out = append(strconv.AppendUint(out, position, 10), '.')
	}
	return string(out[:len(out)-1])
}

// parseToken returns zeros for an empty token.
func (d Definition) parseToken(token string) ([]uint64, error) {
	positions := make([]uint64, d.Shards)
	if token == "" {
		return positions, nil
	}
	list, ok := strings.CutPrefix(token, d.ID+":")
	fields := strings.SplitN(list, ".", d.Shards+1)
	ok = ok && len(fields) == d.Shards
	for shard := 0; ok && shard < d.Shards; shard++ {
		var err error
		positions[shard], err = strconv.ParseUint(fields[shard], 10, 64)
		ok = err == nil
	}
	if !ok {
		return nil, fmt.Errorf("%w: the position was not given out by this collection", sextant.ErrInvalid)
	}
	return positions, nil
}
