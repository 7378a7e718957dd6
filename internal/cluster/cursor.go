package cluster

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/sextant/sextant"
)

// A cursor names an entry by its position, in the low bits, and by a stamp made
// from its time. If JetStream loses the end of a log, it gives the positions out
// again, and only the stamp tells the new entries from the old. A cursor is an
// index's Position, so it changes atomically with the data and is in snapshots.
type cursor uint64

const (
	positionBits = 44      // 55 years of 10,000 entries a second
	stampModulus = 1048573 // the largest prime that fits the rest, as clocks tick in round numbers
)

var errLost = errors.New("JetStream has lost entries")

func newCursor(position uint64, at time.Time) cursor {
	return cursor(uint64(at.UnixNano())%stampModulus<<positionBits | position)
}

func cursorOf(db *sextant.DB) cursor { return cursor(db.Position()) }

func (c cursor) position() uint64 { return uint64(c) & (1<<positionBits - 1) }

// readCursor asks the log's leader. The state of a stream will not do, as any
// copy may give its own while there is no leader.
func readCursor(ctx context.Context, stream jetstream.Stream, position uint64) (c cursor, err error) {
	err = persist(ctx, func(ctx context.Context) error {
		msg, err := stream.GetMsg(ctx, position)
		if err == nil {
			c = newCursor(position, msg.Time)
		}
		return err
	})
	return c, err
}

// checkCursor makes sure that a shard's log still holds the very entry at a cursor.
func (c *Collection) checkCursor(ctx context.Context, shard int, at cursor) error {
	if at == 0 {
		return nil
	}
	stream, err := c.openLog(ctx, shard)
	if err != nil {
		return err
	}
	if first := stream.CachedInfo().State.FirstSeq; first > at.position() {
		return fmt.Errorf("%w: it starts at %d, and the replica is at %d", errGap, first, at.position())
	}
	switch logged, err := readCursor(ctx, stream, at.position()); {
	case errors.Is(err, jetstream.ErrMsgNotFound):
		return fmt.Errorf("%w: the log lacks entry %d, which the replica has applied", errLost, at.position())
	case err == nil && logged != at:
		return fmt.Errorf("%w: entry %d is not the one that the replica applied", errLost, at.position())
	default:
		return err
	}
}
