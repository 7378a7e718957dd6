package wal

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/sextant/sextant/internal/vfs"
	"github.com/sextant/sextant/internal/vfs/vfstest"
)

var testRef = Ref{Number: 1, Identity: 42}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// logOf returns a log whose first few records are synced, and where each ends.
func logOf(t testing.TB, synced int, records ...string) (data []byte, ends []int64) {
	fs := vfstest.New()
	w := must(CreateLog(fs, "log", testRef))
	for i, r := range records {
		ends = append(ends, must(w.Append([]byte(r))))
		if i < synced {
			check(t, w.SyncTo(ends[i]))
		}
	}
	return must(readFile(fs, "log")), ends
}

func replay(data []byte, synced int64, damaged func(*vfs.CorruptError) error) (records []string, err error) {
	l := Log{path: "log", ref: LogRef{testRef, synced}, data: data}
	err = l.Replay(func(r []byte) error {
		records = append(records, string(r))
		return nil
	}, damaged)
	return records, err
}

func TestTornTailIsDropped(t *testing.T) {
	data, ends := logOf(t, 2, "one", "two", "the torn one")
	for cut := ends[1]; cut < ends[2]; cut++ {
		for _, zeros := range []int{0, 4096} {
			got, err := replay(slices.Concat(data[:cut], make([]byte, zeros)), logHeaderBytes, nil)
			if err != nil || !slices.Equal(got, []string{"one", "two"}) {
				t.Fatalf("cut at %d, %d zeros: %q, %v", cut, zeros, got, err)
			}
		}
	}
}

func TestUnsyncedRecordsMayLandOutOfOrder(t *testing.T) {
	data, ends := logOf(t, 1, "synced", "lost", "landed")
	data[ends[1]-1] = 0
	if got, err := replay(data, logHeaderBytes, nil); err != nil || !slices.Equal(got, []string{"synced"}) {
		t.Fatalf("got %q, %v", got, err)
	}
}

// The manifest knows nothing here, as after a crash: the frames alone prove the damage.
func TestAnyFlipInSyncedDataIsCorruption(t *testing.T) {
	records := []string{"one", "two", "three"}
	data, ends := logOf(t, 3, records...)
	for bit := range int(ends[2]) * 8 {
		flipped := slices.Clone(data)
		flipped[bit/8] ^= 1 << (bit % 8)
		if _, err := replay(flipped, logHeaderBytes, nil); !errors.Is(err, vfs.ErrCorrupt) {
			t.Fatalf("bit %d: %v", bit, err)
		}
		reports := 0
		got, err := replay(flipped, logHeaderBytes, func(*vfs.CorruptError) error { reports++; return nil })
		if err != nil || reports != 1 || len(got) < len(records)-1 {
			t.Fatalf("bit %d: %d reports, rescued %q, %v", bit, reports, got, err)
		}
	}
}

func TestAnyCutBelowTheManifestsLengthIsCorruption(t *testing.T) {
	data, _ := logOf(t, 2, "one", "two")
	for cut := range data {
		if _, err := replay(data[:cut], int64(len(data)), nil); !errors.Is(err, vfs.ErrCorrupt) {
			t.Fatalf("cut at %d: %v", cut, err)
		}
	}
}

func TestRecordsAreTiedToFileAndOffset(t *testing.T) {
	data, ends := logOf(t, 0, "aaa", "bbb")
	swapped := slices.Concat(data[:logHeaderBytes], data[ends[0]:], data[logHeaderBytes:ends[0]])
	if _, err := replay(swapped, ends[1], nil); !errors.Is(err, vfs.ErrCorrupt) {
		t.Errorf("swapped records: %v", err)
	}
	other := Log{ref: LogRef{Ref{1, 43}, ends[1]}, data: data}
	if err := other.Replay(nil, nil); !errors.Is(err, vfs.ErrCorrupt) {
		t.Errorf("another file: %v", err)
	}
}

func TestWaitersShareOneSync(t *testing.T) {
	fs := vfstest.New()
	w := must(CreateLog(fs, "log", testRef))
	var syncs atomic.Int32
	fs.SetFault(func(op vfstest.Op, _ string) error {
		if op == vfstest.Sync {
			syncs.Add(1)
		}
		return nil
	})
	var appended, done sync.WaitGroup
	appended.Add(20)
	for i := range 20 {
		done.Go(func() {
			end := must(w.Append(fmt.Append(nil, i)))
			appended.Done()
			appended.Wait()
			if err := w.SyncTo(end); err != nil || w.Ref().Synced < end {
				t.Errorf("synced %d of %d: %v", w.Ref().Synced, end, err)
			}
		})
	}
	done.Wait()
	if syncs.Load() != 1 {
		t.Errorf("%d syncs", syncs.Load())
	}
}

func TestFailuresAreFinal(t *testing.T) {
	for _, op := range []vfstest.Op{vfstest.Write, vfstest.Sync} {
		fs := vfstest.New()
		w := must(CreateLog(fs, "log", testRef))
		fs.SetFault(vfstest.FailNth(1, syscall.ENOSPC, op))
		_, err := w.Append([]byte("record"))
		if err = errors.Join(err, w.Sync()); !errors.Is(err, syscall.ENOSPC) {
			t.Fatalf("%s: %v", op, err)
		}
		calls := fs.Calls()
		if _, err := w.Append([]byte("more")); err == nil || w.Sync() == nil || fs.Calls() != calls {
			t.Errorf("after a failed %s the writer tried again", op)
		}
	}
}

func FuzzLog(f *testing.F) {
	data, _ := logOf(f, 2, "one", "two", "three")
	f.Add(data, int64(len(data)))
	f.Add(data[:len(data)-2], int64(logHeaderBytes))
	f.Add(append(logHeader(testRef.Identity), bytes.Repeat([]byte{0xff}, 40)...), int64(64))
	f.Fuzz(func(t *testing.T, data []byte, synced int64) {
		strict, err := replay(data, synced, nil)
		reports := 0
		rescued, _ := replay(data, synced, func(*vfs.CorruptError) error { reports++; return nil })
		if errors.Is(err, vfs.ErrCorrupt) != (reports > 0) || len(rescued) < len(strict) {
			t.Fatalf("strict: %q, %v; lenient: %q, %d reports", strict, err, rescued, reports)
		}
	})
}
