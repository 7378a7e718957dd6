package vfstest

import (
	"slices"
	"sync/atomic"
)

// Op is a kind of call.
type Op string

// The kinds of call that a Fault sees.
const (
	Create   Op = "create"
	Open     Op = "open" // and OpenWrite
	Remove   Op = "remove"
	Rename   Op = "rename"
	Mkdir    Op = "mkdir"
	SyncDir  Op = "syncdir"
	List     Op = "list"
	Lock     Op = "lock"
	Stat     Op = "stat" // Size and FreeBytes
	Read     Op = "read"
	Write    Op = "write"
	Sync     Op = "sync"
	Truncate Op = "truncate"
	Close    Op = "close"
)

// Mutations are the calls that change what is on the disk.
var Mutations = []Op{Create, Remove, Rename, Mkdir, SyncDir, Write, Sync, Truncate}

// A Fault runs before each call, and fails it by returning an error. A failed
// write stores half of its bytes. No lock is held, so a Fault may block or call
// CrashClone, and it must be safe for concurrent use.
type Fault func(op Op, name string) error

type faults struct {
	fault atomic.Pointer[Fault]
	calls atomic.Int64
}

// SetFault replaces the file system's fault. Nil removes it.
func (f *faults) SetFault(fault Fault) { f.fault.Store(&fault) }

// Calls returns the number of calls made so far, failed ones included.
func (f *faults) Calls() int { return int(f.calls.Load()) }

func (f *faults) inject(op Op, name string) error {
	f.calls.Add(1)
	if fault := f.fault.Load(); fault != nil && *fault != nil {
		return (*fault)(op, name)
	}
	return nil
}

// FailNth fails only the n-th call, counting from 1, among those of the given
// kinds. No kinds means all.
func FailNth(n int, err error, ops ...Op) Fault {
	return failWhen(func(call int) bool { return call == n }, err, ops)
}

// FailFrom is like FailNth, but fails every later call of those kinds too.
func FailFrom(n int, err error, ops ...Op) Fault {
	return failWhen(func(call int) bool { return call >= n }, err, ops)
}

func failWhen(due func(call int) bool, err error, ops []Op) Fault {
	var calls atomic.Int64
	return func(op Op, _ string) error {
		if among(op, ops) && due(int(calls.Add(1))) {
			return err
		}
		return nil
	}
}

func among(op Op, ops []Op) bool { return len(ops) == 0 || slices.Contains(ops, op) }
