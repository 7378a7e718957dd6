package cluster

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/sextant/sextant"
	"github.com/sextant/sextant/internal/vfs"
)

func syncDir(dir string) error { return vfs.OS.SyncDir(dir) }

// rebuild replaces the index with the latest snapshot, or with an empty one if
// there is none, provided that the log, which starts at first, continues it.
func (r *Replica) rebuild(ctx context.Context, first uint64) error {
	h, err := r.c.readHead(ctx, r.shard)
	if err != nil {
		return err
	}
	if !continues(first, h.Position) {
		return fmt.Errorf("%w: it starts at %d, and the latest snapshot ends at %d", errGap, first, h.Position)
	}
	return r.restore(ctx, h.snapshot)
}

// replace acts on the entry of a bulk load. Reads go on from the old index
// during the download. It publishes the snapshot in case the loader has crashed.
func (r *Replica) replace(ctx context.Context, s snapshot) error {
	if err := r.c.publish(ctx, r.shard, s); err != nil {
		return err
	}
	if err := r.rebuild(ctx, s.Position); err != nil {
		return err
	}
	return errRestart // the latest snapshot may be later than this entry
}

// restore prepares the new index on the side, so that a crash or a failed
// download leaves the old one, or none.
func (r *Replica) restore(ctx context.Context, s snapshot) error {
	incoming, old := r.path(scratchDir, "incoming"), r.path(scratchDir, "old")
	clean := func() error { return errors.Join(os.RemoveAll(incoming), os.RemoveAll(old)) }
	if err := clean(); err != nil {
		return err
	}
	defer func() { _ = clean() }()
	if err := r.stage(ctx, s, incoming); err != nil {
		return err
	}

	r.lockIndex()
	defer r.dbMu.Unlock()
	r.closeIndex()
	if err := ignore(os.Rename(r.path(indexDir), old), fs.ErrNotExist); err != nil {
		return err
	}
	if err := errors.Join(os.Rename(incoming, r.path(indexDir)), syncDir(r.dir)); err != nil {
		return err
	}
	r.damaged.Store(false)
	return r.openIndex()
}

func (r *Replica) stage(ctx context.Context, s snapshot, dir string) (err error) {
	var db *sextant.DB
	if s.Name == "" {
		db, err = sextant.Create(dir, r.c.Schema, nil)
	} else {
		r.log.Info("restoring a snapshot", "position", s.Position, "bytes", s.Bytes)
		if err = r.c.download(ctx, s, dir); err == nil {
			db, err = sextant.Open(dir, nil)
		}
	}
	if err != nil {
		return err
	}
	if cursorOf(db).position() < s.Position { // a bulk load learns its position after it is built
		_, err = db.Apply(ctx, &sextant.Batch{Position: uint64(s.Cursor)})
	}
	return errors.Join(err, db.Close())
}

// lockIndex takes dbMu in order to close the index. New reads queue behind a
// waiting writer, so it first stops the copy for a snapshot, which can take minutes.
func (r *Replica) lockIndex() {
	if r.db != nil {
		r.retire()
	}
	r.dbMu.Lock()
}

// closeIndex is for an index that has failed or is being replaced, so an error
// in closing it changes nothing.
func (r *Replica) closeIndex() {
	if r.db != nil {
		_ = r.db.Close()
		r.db = nil
	}
}

// reopen recovers an index that refuses all writes after one failed, as on a
// full disk. Until it has caught up again, reads go to other replicas.
func (r *Replica) reopen(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	r.reads.pause()
	r.lockIndex()
	defer r.dbMu.Unlock()
	r.closeIndex()
	return r.openIndex()
}

func (r *Replica) hintSnapshot() {
	select {
	case r.snapshotHint <- struct{}{}:
	default:
	}
}

// takeSnapshots keeps the log short. It runs beside the follower.
func (r *Replica) takeSnapshots(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-r.snapshotHint:
		}
		if !r.reads.serving() {
			continue
		}
		claimed, err := r.c.claimSnapshot(ctx, r.shard, r.options.SnapshotBytes)
		if claimed {
			err = r.takeSnapshot(ctx)
		}
		if err != nil && ctx.Err() == nil {
			r.log.Warn("cannot take a snapshot", "error", err)
		}
	}
}

func (r *Replica) takeSnapshot(ctx context.Context) error {
	dir := r.path(scratchDir, "outgoing")
	defer func() { _ = os.RemoveAll(dir) }()
	var at cursor
	err := r.withIndex(func(db *sextant.DB) error {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		defer context.AfterFunc(r.inUse, cancel)()
		at = cursorOf(db)          // the copy may be later, and then it knows so itself
		return db.Backup(ctx, dir) // which verifies it
	})
	if err != nil {
		return err
	}
	s, err := r.c.upload(ctx, r.shard, dir)
	if err != nil {
		return err
	}
	s = s.at(at)
	r.log.Info("took a snapshot", "position", s.Position, "bytes", s.Bytes)
	return r.c.publish(ctx, r.shard, s)
}
