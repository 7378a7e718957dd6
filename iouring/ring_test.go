//go:build linux

package iouring

import (
	"bytes"
	"context"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"syscall"
	"testing"
	"time"
	"unsafe"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func testRing(t *testing.T, entries int) *Ring {
	r, err := New(entries)
	if errors.Is(err, syscall.EPERM) || errors.Is(err, syscall.ENOSYS) {
		t.Skip(err)
	}
	check(t, err)
	t.Cleanup(func() { check(t, r.Close()) })
	return r
}

func testFile(t *testing.T, size int) (fd int, data []byte) {
	data = make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	path := filepath.Join(t.TempDir(), "data")
	check(t, os.WriteFile(path, data, 0o600))
	f, err := os.Open(path)
	check(t, err)
	t.Cleanup(func() { check(t, f.Close()) })
	return int(f.Fd()), data
}

// slowFile is a pipe: a read of it stays in flight until the test calls land.
func slowFile(t *testing.T) (fd int, land func()) {
	var ends [2]int
	check(t, syscall.Pipe(ends[:]))
	t.Cleanup(func() { check(t, errors.Join(syscall.Close(ends[0]), syscall.Close(ends[1]))) })
	return ends[0], func() { _, _ = syscall.Write(ends[1], []byte("late")) }
}

func next(t *testing.T, r *Ring) Completion {
	t.Helper()
	check(t, r.Submit())
	check(t, r.Wait(t.Context()))
	c, ok := r.Reap()
	if !ok {
		t.Fatal("nothing to reap after Wait")
	}
	return c
}

func TestStructsHaveTheKernelsSizes(t *testing.T) {
	got := [3]uintptr{unsafe.Sizeof(params{}), unsafe.Sizeof(sqe{}), unsafe.Sizeof(cqe{})}
	if got != [3]uintptr{120, 64, 16} {
		t.Errorf("sizes %v", got)
	}
}

func TestReadsMatchTheFile(t *testing.T) {
	const entries, total = 7, 2000
	r := testRing(t, entries)
	fd, data := testFile(t, 1<<16)
	random := rand.New(rand.NewPCG(1, 1))
	buffers, offsets := map[uint64][]byte{}, map[uint64]int{}
	for tag := uint64(0); tag < total || r.Pending() > 0; {
		for ; tag < total && r.Pending() < entries; tag++ {
			buffers[tag], offsets[tag] = make([]byte, random.IntN(9000)), random.IntN(len(data))
			check(t, r.Read(fd, buffers[tag], int64(offsets[tag]), tag))
		}
		c := next(t, r)
		check(t, c.Err)
		buffer, rest := buffers[c.Tag], data[offsets[c.Tag]:]
		if !bytes.Equal(buffer[:c.N], rest[:min(len(buffer), len(rest))]) {
			t.Fatalf("read %d is wrong", c.Tag)
		}
		delete(buffers, c.Tag)
	}
	if len(buffers) > 0 {
		t.Errorf("%d reads never came back", len(buffers))
	}
}

func TestErrors(t *testing.T) {
	for _, entries := range []int{0, MaxEntries + 1} {
		if _, err := New(entries); err == nil {
			t.Errorf("made a ring of %d entries", entries)
		}
	}
	r := testRing(t, 1)
	if r.Wait(t.Context()) == nil || r.Read(0, nil, -1, 0) == nil {
		t.Error("accepted a wait for nothing or a negative offset")
	}
	check(t, r.Read(-1, make([]byte, 1), 0, 9))
	if err := r.Read(-1, nil, 0, 0); err != ErrFull {
		t.Errorf("second read: %v", err)
	}
	if c := next(t, r); c.Tag != 9 || c.Err != syscall.EBADF {
		t.Errorf("got %+v", c)
	}
}

func TestReadOutlivesACancelledWait(t *testing.T) {
	r := testRing(t, 2)
	fd, land := slowFile(t)
	buffer := make([]byte, 4)
	check(t, errors.Join(r.Read(fd, buffer, 0, 1), r.Submit()))
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	err := r.Wait(ctx)
	runtime.GC()
	time.AfterFunc(10*time.Millisecond, land)
	if err != context.DeadlineExceeded {
		t.Errorf("wait: %v", err)
	}
	if c := next(t, r); c.N != 4 || string(buffer) != "late" {
		t.Errorf("got %+v, %q", c, buffer)
	}
}

func TestCloseWaitsForReadsInFlight(t *testing.T) {
	r := testRing(t, 2)
	fd, land := slowFile(t)
	buffer := make([]byte, 4)
	check(t, errors.Join(r.Read(fd, buffer, 0, 1), r.Submit(), r.Read(fd, make([]byte, 4), 0, 2)))
	time.AfterFunc(10*time.Millisecond, land)
	check(t, r.Close())
	if string(buffer) != "late" {
		t.Errorf("closed with the buffer at %q", buffer)
	}
}
