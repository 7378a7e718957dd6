package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/nats-io/nats.go"

	"github.com/sextant/sextant"
)

// DefaultSnapshotBytes is the least growth of a log that earns a snapshot.
const DefaultSnapshotBytes = 256 << 20

// The contents of a replica's directory.
const (
	indexDir     = "index"
	scratchDir   = "scratch" // snapshots on their way in or out
	identityFile = "identity"
)

// ReplicaOptions configures a replica. The zero value gives good defaults.
type ReplicaOptions struct {
	Name          string // in the status; by default the host and the directory
	Index         sextant.Options
	SnapshotBytes int64
	Log           *slog.Logger

	private bool // follow the log, unseen by the rest of the cluster
}

// A Replica keeps a local index of one shard up to date, and answers reads.
type Replica struct {
	c       *Collection
	shard   int
	dir     string
	options ReplicaOptions
	log     *slog.Logger
	lock    io.Closer

	// Only the goroutine that follows the log sets these, and it reads them unlocked.
	dbMu   sync.RWMutex
	db     *sextant.DB     // nil until there is an index
	inUse  context.Context // ends when db is about to be closed
	retire context.CancelFunc

	applied watermark
	damaged atomic.Bool // a read met corruption

	reads        *responder
	status       *nats.Subscription
	problem      atomic.Pointer[string] // why the log is not being followed
	ready        chan struct{}          // closed on first catching up
	markReady    func()
	snapshotHint chan struct{}

	stop    context.CancelFunc
	workers sync.WaitGroup
}

// StartReplica starts a replica in dir, which may be new or may hold an earlier
// one of the same shard. It serves reads once it has caught up with the log.
func (c *Collection) StartReplica(shard int, dir string, o ReplicaOptions) (*Replica, error) {
	if shard < 0 || shard >= c.Shards {
		return nil, fmt.Errorf("%w: collection %q has the shards 0 to %d, and no shard %d", sextant.ErrInvalid, c.Name, c.Shards-1, shard)
	}
	if o.Name == "" {
		host, _ := os.Hostname()
		o.Name = host + ":" + dir
	}
	o.SnapshotBytes = cmp.Or(o.SnapshotBytes, DefaultSnapshotBytes)
	// The log is the durable copy. What a crash takes from the index, it takes
	// together with its position, and so it is applied again.
	o.Index.NoSync = true
	r := &Replica{
		c: c, shard: shard, dir: dir, options: o, log: orSilent(o.Log).With("shard", shard, "replica", o.Name),
		ready: make(chan struct{}), snapshotHint: make(chan struct{}, 1),
	}
	r.markReady = sync.OnceFunc(func() { close(r.ready) })
	r.reads = newResponder(c, shard, r.answer)
	var ctx context.Context
	ctx, r.stop = context.WithCancel(context.Background())
	if err := r.open(); err != nil {
		return nil, errors.Join(fmt.Errorf("replica %s: %w", dir, err), r.Close())
	}
	r.workers.Go(func() { r.follow(ctx) })
	if !o.private {
		r.workers.Go(func() { r.takeSnapshots(ctx) })
	}
	return r, nil
}

func (r *Replica) path(names ...string) string {
	return filepath.Join(append([]string{r.dir}, names...)...)
}

func (r *Replica) open() (err error) {
	if r.lock, err = lockDir(r.dir); err != nil {
		return err
	}
	if err := r.checkIdentity(); err != nil {
		return err
	}
	if err := errors.Join(os.RemoveAll(r.path(scratchDir)), os.Mkdir(r.path(scratchDir), 0o755)); err != nil {
		return err
	}
	if _, err := os.Stat(r.path(indexDir)); err == nil {
		if err := r.openIndex(); beyondRepair(err) {
			r.log.Warn("the index is damaged, and will be rebuilt", "error", err)
		} else if err != nil {
			return err
		}
	}
	if !r.options.private {
		r.status, err = r.c.nc.Subscribe(r.c.subject(statusSubject, r.shard), r.reportStatus)
	}
	return err
}

// checkIdentity keeps a replica from serving, or overwriting, other data.
func (r *Replica) checkIdentity() error {
	want := fmt.Sprintf("shard %d of collection %s (%s)", r.shard, r.c.Name, r.c.ID)
	data, err := os.ReadFile(r.path(identityFile))
	if err = ignore(err, fs.ErrNotExist); err != nil {
		return err
	}
	if got := strings.TrimSpace(string(data)); got == want {
		return nil
	} else if got != "" {
		return fmt.Errorf("the directory holds %s, not %s", got, want)
	}
	for _, name := range []string{indexDir, scratchDir} {
		if _, err := os.Stat(r.path(name)); err == nil {
			return fmt.Errorf("the directory is not a replica's, and %s is in the way", r.path(name))
		}
	}
	return errors.Join(writeSynced(r.path(identityFile), strings.NewReader(want+"\n")), syncDir(r.dir))
}

func (r *Replica) openIndex() error {
	db, err := sextant.Open(r.path(indexDir), &r.options.Index)
	if err == nil {
		r.db = db
		r.inUse, r.retire = context.WithCancel(context.Background())
		r.applied.set(cursorOf(db).position())
	}
	return err
}

// beyondRepair reports whether an index that failed to open has to be rebuilt.
func beyondRepair(err error) bool {
	return errors.Is(err, sextant.ErrCorrupt) || errors.Is(err, sextant.ErrNotFound)
}

// withIndex keeps the index from being replaced while use runs.
func (r *Replica) withIndex(use func(*sextant.DB) error) error {
	r.dbMu.RLock()
	defer r.dbMu.RUnlock()
	if r.db == nil {
		return errors.New("the replica has no index yet")
	}
	err := use(r.db)
	if errors.Is(err, sextant.ErrCorrupt) {
		r.damaged.Store(true)
	}
	return err
}

// Ready waits until the replica has caught up with the log for the first time.
func (r *Replica) Ready(ctx context.Context) error {
	select {
	case <-r.ready:
		return nil
	case <-ctx.Done():
	}
	if problem := r.problem.Load(); problem != nil {
		return fmt.Errorf("shard %d is not ready: %s: %w", r.shard, *problem, ctx.Err())
	}
	return ctx.Err()
}

// Close leaves the cluster, lets brief reads finish, and closes the index.
func (r *Replica) Close() (err error) {
	r.stop()
	r.workers.Wait()
	r.reads.close()
	if r.status != nil {
		_ = r.status.Unsubscribe() // fails only if the connection is closed
	}
	r.dbMu.Lock()
	defer r.dbMu.Unlock()
	if r.db != nil {
		err, r.db = r.db.Close(), nil
	}
	if r.lock != nil {
		err, r.lock = errors.Join(err, r.lock.Close()), nil
	}
	return err
}

// Replicas are the replicas that one process runs.
type Replicas []*Replica

// StartReplicas starts count replicas of each of the shards, below dir.
func (c *Collection) StartReplicas(dir string, shards []int, count int, o ReplicaOptions) (Replicas, error) {
	var all Replicas
	for _, shard := range shards {
		for i := range count {
			r, err := c.StartReplica(shard, filepath.Join(dir, c.Name, fmt.Sprintf("shard-%d-%d", shard, i)), o)
			if err != nil {
				return nil, errors.Join(err, all.Close())
			}
			all = append(all, r)
		}
	}
	return all, nil
}

// Ready waits for all of the replicas.
func (all Replicas) Ready(ctx context.Context) error {
	for _, r := range all {
		if err := r.Ready(ctx); err != nil {
			return err
		}
	}
	return nil
}

// Close closes all of the replicas.
func (all Replicas) Close() (err error) {
	for _, r := range all {
		err = errors.Join(err, r.Close())
	}
	return err
}
