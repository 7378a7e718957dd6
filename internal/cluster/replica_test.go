package cluster

import (
	"archive/tar"
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sextant/sextant"
	"github.com/sextant/sextant/internal/server"
)

func logStart(t *testing.T, c *Collection) uint64 {
	return must(c.openLog(testContext(t), 0)).CachedInfo().State.FirstSeq
}

func TestReplicasStartFromSnapshots(t *testing.T) {
	t.Parallel()
	c := newTestCollection(t, testSchema, 1)
	r, want := newRouter(t, c, RouterOptions{}), model{}
	startReplica(t, c, 0, t.TempDir(), ReplicaOptions{SnapshotBytes: 1})
	behindDir := t.TempDir()
	behind := startReplica(t, c, 0, behindDir, ReplicaOptions{})
	version := int64(0)
	write := func() {
		version++
		items := makeItems(int(version), int(version)+50, version)
		put(t, r, items)
		want.put(items)
	}
	write()
	want.checkReplica(t, behind)
	check(t, behind.Close())
	must(r.Delete(testContext(t), &server.Session{}, []sextant.ID{sextant.IntID(1)}))
	delete(want, sextant.IntID(1))

	eventually(t, "snapshots have trimmed the log", func() bool { write(); return logStart(t, c) > 3 })
	write()
	want.checkReplica(t, startReplica(t, c, 0, t.TempDir(), ReplicaOptions{}))
	want.checkReplica(t, startReplica(t, c, 0, behindDir, ReplicaOptions{}))

	eventually(t, "only the latest snapshot is left", func() bool {
		objects, _ := must(c.openSnapshots(testContext(t))).List(testContext(t))
		return len(objects) == 1
	})
}

func TestGapIsNeverSkipped(t *testing.T) {
	t.Parallel()
	ctx := testContext(t)
	c := newTestCollection(t, testSchema, 1)
	dir := t.TempDir()
	replica := startReplica(t, c, 0, dir, ReplicaOptions{})
	put(t, newRouter(t, c, RouterOptions{}), makeItems(0, 1, 0))
	check(t, replica.Close())
	for id := 1; id < 4; id++ {
		must(c.appendLog(ctx, 0, must(encode(&entry{Put: makeItems(id, id+1, 0)})), ""))
	}
	stale := must(c.openLog(ctx, 0))
	check(t, c.trimLog(ctx, 0, 3)) // and no snapshot holds entry 2

	replica = must(c.StartReplica(0, dir, ReplicaOptions{}))
	defer func() { check(t, replica.Close()) }()
	eventually(t, "the replica reports the gap", func() bool { return strings.Contains(replica.describe().Problem, "gap") })
	replica.stop()
	replica.workers.Wait()
	// As if the log had been trimmed just after the replica looked at it.
	if err := replica.consume(ctx, stale); !errors.Is(err, errGap) {
		t.Errorf("consume: %v", err)
	}
	if status := replica.describe(); status.Serving || status.Position != 1 || status.Count != 1 {
		t.Errorf("the replica says %+v", status)
	}
}

func TestRefusedEntryIsPassedAndUnknownOneIsNot(t *testing.T) {
	t.Parallel()
	ctx := testContext(t)
	c := newTestCollection(t, testSchema, 1)
	replica := startShards(t, c)[0]
	for _, data := range [][]byte{
		must(encode(&entry{Put: []sextant.Item{{Vector: []float32{1}}}})),
		must(encode(&entry{Put: makeItems(0, 1, 0)})),
		{wireVersion + 1},
		must(encode(&entry{Put: makeItems(1, 2, 0)})),
	} {
		must(c.appendLog(ctx, 0, data, ""))
	}
	eventually(t, "the replica stops at entry 3", func() bool { return strings.Contains(replica.describe().Problem, "entry 3") })
	if status := replica.describe(); status.Position != 2 || status.Count != 1 {
		t.Errorf("the replica says %+v", status)
	}
}

func TestDamagedReplicaRebuildsItself(t *testing.T) {
	t.Parallel()
	c := newTestCollection(t, testSchema, 1)
	items := makeItems(0, 500, 0)
	must(c.Load(testContext(t), source(items), LoadOptions{WorkDir: t.TempDir()}))
	dir := t.TempDir()
	for name, damage := range map[string]func([]byte){
		"seen on opening": func(data []byte) { clear(data) },
		"seen by a read":  func(data []byte) { clear(data[4096:]) },
	} {
		check(t, startReplica(t, c, 0, dir, ReplicaOptions{}).Close())
		graph := must(filepath.Glob(filepath.Join(dir, indexDir, "*.graph")))[0]
		data := must(os.ReadFile(graph))
		damage(data)
		check(t, os.WriteFile(graph, data, 0o644))

		replica, r := startReplica(t, c, 0, dir, ReplicaOptions{}), newRouter(t, c, RouterOptions{})
		eventually(t, "damage "+name+" is repaired", func() bool {
			_, err := r.Get(testContext(t), &server.Session{}, items[0].ID)
			return err == nil
		})
		model{}.put(items).checkReplica(t, replica)
		check(t, replica.Close())
	}
}

func TestReplicaKeepsToItsOwnDirectory(t *testing.T) {
	t.Parallel()
	c := newTestCollection(t, testSchema, 2)
	dir, foreign := t.TempDir(), t.TempDir()
	replica := startReplica(t, c, 0, dir, ReplicaOptions{})
	if _, err := c.StartReplica(0, dir, ReplicaOptions{}); !errors.Is(err, sextant.ErrLocked) {
		t.Errorf("a directory in use: %v", err)
	}
	check(t, replica.Close())
	check(t, os.Mkdir(filepath.Join(foreign, indexDir), 0o755))
	for _, refused := range []struct {
		shard     int
		dir, says string
	}{{1, dir, "holds shard 0"}, {2, dir, "no shard 2"}, {0, foreign, "in the way"}} {
		if _, err := c.StartReplica(refused.shard, refused.dir, ReplicaOptions{}); err == nil || !strings.Contains(err.Error(), refused.says) {
			t.Errorf("got %v, want %q", err, refused.says)
		}
	}
}

func TestExtractStaysInItsDirectory(t *testing.T) {
	for _, header := range []tar.Header{{Name: "../outside"}, {Name: "a/b"}, {Name: "link", Typeflag: tar.TypeSymlink, Linkname: ".."}} {
		var data bytes.Buffer
		archive := tar.NewWriter(&data)
		check(t, errors.Join(archive.WriteHeader(&header), archive.Close()))
		if err := extract(&data, filepath.Join(t.TempDir(), "index")); err == nil {
			t.Errorf("%q is extracted", header.Name)
		}
	}
}
