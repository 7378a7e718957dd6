package vfs

import (
	"errors"
	"fmt"
)

var (
	// ErrLocked means that someone else holds a lock.
	ErrLocked = errors.New("locked by another writer")
	// ErrCorrupt is matched by every *CorruptError.
	ErrCorrupt = errors.New("corrupt data")
	// ErrVersion means that a file is in a format version this code does not know.
	ErrVersion = errors.New("unsupported format version")
)

// CorruptError says where a file is damaged.
type CorruptError struct {
	File   string
	Offset int64
	What   string
}

func (e *CorruptError) Error() string {
	return fmt.Sprintf("%s: corrupt at byte %d: %s", e.File, e.Offset, e.What)
}

// Is makes errors.Is(err, ErrCorrupt) true.
func (e *CorruptError) Is(target error) bool { return target == ErrCorrupt }
