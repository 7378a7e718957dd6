package cluster

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/sextant/sextant"
)

// LoadOptions configures a bulk load.
type LoadOptions struct {
	WorkDir string // where the shards are built; it needs room for all of them
	// Build applies to each shard, but for ExpectedItems, which counts them all.
	Build sextant.BuildOptions
}

// Load replaces the whole contents of the collection, and returns the number of
// items. It builds and uploads every shard before it changes any. Then an entry
// in each log orders the load among the other writes. A bad item gives a
// [*sextant.ItemError].
func (c *Collection) Load(ctx context.Context, items iter.Seq2[sextant.Item, error], o LoadOptions) (int64, error) {
	dir, err := os.MkdirTemp(o.WorkDir, "sextant-load-")
	if err != nil {
		return 0, err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	count, err := c.buildShards(ctx, items, dir, o)
	if err != nil {
		return 0, err
	}
	snapshots := make([]snapshot, c.Shards)
	for shard := range snapshots {
		if snapshots[shard], err = c.upload(ctx, shard, shardDir(dir, shard)); err != nil {
			for _, s := range snapshots[:shard] {
				c.abandon(ctx, s)
			}
			return 0, err
		}
	}
	// Once one shard has changed, an interrupt should not keep the rest as they were.
	for shard, s := range snapshots {
		if err := c.replaceShard(context.WithoutCancel(ctx), shard, s); err != nil {
			return 0, fmt.Errorf("%d of %d shards are loaded, so load again: %w", shard, c.Shards, err)
		}
	}
	return count, nil
}

func shardDir(dir string, shard int) string { return filepath.Join(dir, strconv.Itoa(shard)) }

func (c *Collection) replaceShard(ctx context.Context, shard int, s snapshot) error {
	data, err := encode(&entry{Replace: &s})
	if err != nil {
		return err
	}
	stream, err := c.openLog(ctx, shard)
	if err != nil {
		return err
	}
	position, err := c.appendLog(ctx, shard, data, "")
	if err != nil {
		return err
	}
	at, err := readCursor(ctx, stream, position)
	if err != nil {
		return err
	}
	return c.publish(ctx, shard, s.at(at))
}

// buildShards reads the items once, and deals them out to a build for each
// shard. Past their input, the builds take turns with the memory and the CPUs.
func (c *Collection) buildShards(ctx context.Context, items iter.Seq2[sextant.Item, error], dir string, o LoadOptions) (count int64, err error) {
	group, ctx := errgroup.WithContext(ctx)
	queues := make([]chan sextant.Item, c.Shards)
	var turn sync.Mutex
	for shard := range queues {
		queues[shard] = make(chan sextant.Item, 64)
		group.Go(func() error { return c.buildShard(ctx, shard, dir, queues[shard], &turn, o.Build) })
	}
	group.Go(func() (err error) {
		count, err = c.deal(ctx, items, queues)
		return err
	})
	err = group.Wait()
	return count, err
}

func (c *Collection) buildShard(ctx context.Context, shard int, dir string, queue <-chan sextant.Item, turn *sync.Mutex, o sextant.BuildOptions) error {
	hasTurn := false
	defer func() {
		if hasTurn {
			turn.Unlock()
		}
	}()
	o.ExpectedItems /= int64(c.Shards)
	if report := o.Progress; report != nil {
		o.Progress = func(p sextant.Progress) {
			if hasTurn || shard == 0 { // whose input stands for that of all
				p.Phase = fmt.Sprintf("shard %d: %s", shard, p.Phase)
				report(p)
			}
		}
	}
	source := func(yield func(sextant.Item, error) bool) {
		for {
			select {
			case <-ctx.Done():
				yield(sextant.Item{}, ctx.Err())
				return
			case item, more := <-queue:
				if !more {
					turn.Lock()
					hasTurn = true
				}
				if !more || !yield(item, nil) {
					return
				}
			}
		}
	}
	err := sextant.Build(ctx, shardDir(dir, shard), source, c.Schema, &o)
	if bad, ok := errors.AsType[*sextant.ItemError](err); ok {
		// Only a duplicate gets this far, and rows within a shard would mislead.
		return fmt.Errorf("%w: id %s appears more than once", sextant.ErrInvalid, bad.ID)
	}
	return err
}

// deal closes the queues only after the last item, so that no build takes an
// input that failed for a complete one.
func (c *Collection) deal(ctx context.Context, items iter.Seq2[sextant.Item, error], queues []chan sextant.Item) (count int64, err error) {
	for item, err := range items {
		if err != nil {
			return 0, err
		}
		if err := c.Schema.ValidateItem(item); err != nil {
			return 0, &sextant.ItemError{Index: count, ID: item.ID, Err: err}
		}
		select {
		case queues[c.ShardOf(item.ID)] <- item.Clone():
			count++
		case <-ctx.Done():
			return 0, ctx.Err()
		}
	}
	for _, queue := range queues {
		close(queue)
	}
	return count, nil
}

// Items yields every item, by rebuilding each shard in turn below workDir. It
// ends with an error if the collection was written to meanwhile, so a complete
// run is a consistent copy.
func (c *Collection) Items(ctx context.Context, workDir string, o ReplicaOptions) iter.Seq2[sextant.Item, error] {
	o.private = true
	return func(yield func(sextant.Item, error) bool) {
		before, err := c.positions(ctx)
		for shard := 0; err == nil && shard < c.Shards; shard++ {
			err = c.shardItems(ctx, shard, workDir, o, yield)
		}
		if err == nil {
			var after []uint64
			if after, err = c.positions(ctx); err == nil && !slices.Equal(before, after) {
				err = fmt.Errorf("collection %q was written to during the copy; stop its writers and try again", c.Name)
			}
		}
		if err = ignore(err, errStopped); err != nil {
			yield(sextant.Item{}, err)
		}
	}
}

var errStopped = errors.New("the caller wants no more items")

func (c *Collection) shardItems(ctx context.Context, shard int, workDir string, o ReplicaOptions, yield func(sextant.Item, error) bool) error {
	dir, err := os.MkdirTemp(workDir, "sextant-copy-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	r, err := c.StartReplica(shard, dir, o)
	if err != nil {
		return err
	}
	defer func() { _ = r.Close() }()
	if err := r.Ready(ctx); err != nil {
		return err
	}
	return r.withIndex(func(db *sextant.DB) error {
		for item, err := range db.Items(ctx) {
			if err != nil {
				return err
			}
			if !yield(item, nil) {
				return errStopped
			}
		}
		return nil
	})
}
