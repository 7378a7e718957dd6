package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

const (
	// claimTimeout is how long a replica that set out to take a snapshot keeps
	// others from doing the same. Two at once waste work and do no harm.
	claimTimeout = 30 * time.Minute
	// orphanAge is when the parts of an upload that was never published go.
	orphanAge = 48 * time.Hour
)

// A snapshot is a shard's index in the object store.
type snapshot struct {
	Name     string `json:"name"`
	Parts    int    `json:"parts"`
	Bytes    int64  `json:"bytes"`
	Position uint64 `json:"position"` // it holds every entry up to here
	Cursor   cursor `json:"cursor"`   // of that entry
}

func (s snapshot) at(c cursor) snapshot {
	s.Position, s.Cursor = c.position(), c
	return s
}

// A head is the catalog's record of a shard's latest snapshot.
type head struct {
	snapshot
	ClaimedAt time.Time `json:"claimed_at,omitzero"`
	revision  uint64
}

var errConflict = errors.New("another process changed the catalog")

func headKey(shard int) string { return "snapshot." + strconv.Itoa(shard) }

// readHead returns the zero head if there is no snapshot. Any copy of the
// catalog may answer, so the head may be an earlier one.
func (c *Collection) readHead(ctx context.Context, shard int) (h head, err error) {
	err = persist(ctx, func(ctx context.Context) error {
		entry, err := c.catalog.Get(ctx, headKey(shard))
		if err != nil {
			return ignore(err, jetstream.ErrKeyNotFound)
		}
		h.revision = entry.Revision()
		return json.Unmarshal(entry.Value(), &h)
	})
	return h, err
}

// writeHead fails with errConflict unless h.revision is still the latest.
func (c *Collection) writeHead(ctx context.Context, shard int, h head) error {
	value, err := json.Marshal(h)
	if err != nil {
		return err
	}
	const wrongSequence, wrongSequenceInFlight = 10071, 10164
	_, err = c.catalog.Update(ctx, headKey(shard), value, h.revision)
	if api, ok := errors.AsType[*jetstream.APIError](err); ok && (api.ErrorCode == wrongSequence || api.ErrorCode == wrongSequenceInFlight) {
		return errConflict
	}
	return err
}

// claimSnapshot reports whether a shard needs a snapshot and the caller is the
// one to take it. One is due when the log has grown by minBytes and by the size
// of the last snapshot, which keeps the cost in proportion to the writes.
func (c *Collection) claimSnapshot(ctx context.Context, shard int, minBytes int64) (bool, error) {
	stream, err := c.openLog(ctx, shard)
	if err != nil {
		return false, err
	}
	h, err := c.readHead(ctx, shard)
	log := stream.CachedInfo().State
	if err != nil || log.Msgs == 0 || log.LastSeq <= h.Position || time.Since(h.ClaimedAt) < claimTimeout {
		return false, err
	}
	grown := log.Bytes / log.Msgs * min(log.Msgs, log.LastSeq-h.Position)
	if int64(grown) < max(minBytes, h.Bytes) {
		return false, nil
	}
	h.ClaimedAt = time.Now()
	err = c.writeHead(ctx, shard, h)
	return err == nil, ignore(err, errConflict)
}

// publish makes an uploaded snapshot the shard's latest, unless there is a later
// one. The log is trimmed only to the snapshot before, so that a replica which
// is a little behind need not start again.
func (c *Collection) publish(ctx context.Context, shard int, s snapshot) error {
	var old head
	err := persist(ctx, func(ctx context.Context) (err error) {
		if old, err = c.readHead(ctx, shard); err != nil || old.Position >= s.Position {
			return err
		}
		return c.writeHead(ctx, shard, head{snapshot: s, revision: old.revision})
	})
	switch {
	case err != nil:
		return fmt.Errorf("publish the snapshot of shard %d: %w", shard, err)
	case old.Name == s.Name:
		return nil
	case old.Position >= s.Position:
		return c.discard(ctx, s)
	}
	return errors.Join(c.trimLog(ctx, shard, old.Position), c.discard(ctx, old.snapshot), c.discardOrphans(ctx, shard, s))
}

func (c *Collection) openSnapshots(ctx context.Context) (store jetstream.ObjectStore, err error) {
	err = persist(ctx, func(ctx context.Context) (err error) {
		store, err = c.js.ObjectStore(ctx, c.snapshotsName())
		return err
	})
	return store, err
}

func (c *Collection) discard(ctx context.Context, s snapshot) error {
	store, err := c.openSnapshots(ctx)
	for part := 0; err == nil && part < s.Parts; part++ {
		err = deleteObject(ctx, store, s.partName(part))
	}
	return err
}

func deleteObject(ctx context.Context, store jetstream.ObjectStore, name string) error {
	return persist(ctx, func(ctx context.Context) error {
		return ignore(store.Delete(ctx, name), jetstream.ErrObjectNotFound)
	})
}

// discardOrphans removes what uploads that crashed have left behind.
func (c *Collection) discardOrphans(ctx context.Context, shard int, latest snapshot) error {
	store, err := c.openSnapshots(ctx)
	if err != nil {
		return err
	}
	var objects []*jetstream.ObjectInfo
	err = persist(ctx, func(ctx context.Context) (err error) {
		objects, err = store.List(ctx)
		return ignore(err, jetstream.ErrNoObjectsFound)
	})
	for _, o := range objects {
		if err == nil && strings.HasPrefix(o.Name, snapshotPrefix(shard)) && !strings.HasPrefix(o.Name, latest.Name) && time.Since(o.ModTime) > orphanAge {
			err = deleteObject(ctx, store, o.Name)
		}
	}
	return err
}
