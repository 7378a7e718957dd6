package churn

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/sextant/sextant"
)

// Crash is how an index opened after its writer was killed.
type Crash struct {
	Acknowledged uint64  `json:"acknowledged"` // puts before the kill, all of which survived
	Replayed     int64   `json:"replayed"`     // items that were only in the logs
	OpenSeconds  float64 `json:"open_seconds"`
}

// Feed puts an index's own items back, again and again, until it is killed or
// fails. After each durable batch it prints the running total, which is also the
// batch's position.
func Feed(ctx context.Context, dir string, batchSize int, acks io.Writer) (err error) {
	db, err := sextant.Open(dir, nil)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	var batch sextant.Batch
	for count := db.Info().Count; count > 0; {
		for item, err := range db.Items(ctx) {
			if err != nil {
				return err
			}
			batch.Put(item)
			if batch.Position++; int64(batch.Len()) < min(int64(batchSize), count) {
				continue
			}
			if _, err := db.Apply(ctx, &batch); err != nil {
				return err
			}
			if _, err := fmt.Fprintln(acks, batch.Position); err != nil {
				return err
			}
			batch = sextant.Batch{Position: batch.Position}
		}
	}
	return nil
}

func (r *run) crash(ctx context.Context, dir string) (c Crash, err error) {
	if c.Acknowledged, err = r.feedAndKill(ctx, dir); err != nil {
		return c, err
	}
	start := time.Now()
	db, err := sextant.Open(dir, &sextant.Options{IO: r.IO})
	if err != nil {
		return c, err
	}
	c.OpenSeconds = time.Since(start).Seconds()
	info := db.Info()
	if c.Replayed = info.Fresh; info.Position < c.Acknowledged || info.Count != int64(r.set.Len) {
		err = fmt.Errorf("after the crash the index has %d items of %d, and %d puts of %d", info.Count, r.set.Len, info.Position, c.Acknowledged)
	}
	return c, errors.Join(err, db.Close())
}

// feedAndKill lets the feeder put a tenth of the items, and run on until it is
// as far ahead of the flushes as it may get. It returns the last acknowledgement.
func (r *run) feedAndKill(ctx context.Context, dir string) (acked uint64, err error) {
	const runOn = 200 * time.Millisecond
	var complaint strings.Builder
	feeder := r.Feeder(dir)
	feeder.Stderr = &complaint
	acks, err := feeder.StdoutPipe()
	if err == nil {
		err = feeder.Start()
	}
	if err != nil {
		return 0, err
	}
	killed, kill := context.WithCancel(ctx)
	defer kill()
	context.AfterFunc(killed, func() { _ = feeder.Process.Kill() }) // it may have died already
	enough := uint64(r.set.Len / tenths)
	for lines := bufio.NewScanner(acks); lines.Scan(); {
		total, _ := strconv.ParseUint(lines.Text(), 10, 64)
		if acked < enough && total >= enough {
			time.AfterFunc(runOn, kill)
		}
		acked = max(acked, total)
		r.Progress("feeding, to be killed", int64(min(acked, enough)), int64(enough))
	}
	if err := feeder.Wait(); killed.Err() == nil {
		return 0, fmt.Errorf("the feeder ended by itself: %w: %s", err, complaint.String())
	}
	return acked, ctx.Err()
}
