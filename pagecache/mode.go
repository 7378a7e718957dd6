package pagecache

import (
	"fmt"
	"slices"
)

// Mode chooses the system calls that read.
type Mode uint8

const (
	// Auto uses io_uring if the kernel allows it, and otherwise pread.
	Auto Mode = iota
	// Uring insists on io_uring. Queues past the supply of rings still use pread.
	Uring
	// Pread never touches io_uring.
	Pread
)

var modeNames = []string{Auto: "auto", Uring: "uring", Pread: "pread"}

// ParseMode is the inverse of String.
func ParseMode(name string) (Mode, error) {
	i := slices.Index(modeNames, name)
	if i < 0 {
		return Auto, fmt.Errorf("unknown I/O mode %q: want auto, uring or pread", name)
	}
	return Mode(i), nil
}

// String returns "auto", "uring" or "pread".
func (m Mode) String() string {
	if m > Pread {
		return fmt.Sprintf("Mode(%d)", uint8(m))
	}
	return modeNames[m]
}

// MarshalText implements encoding.TextMarshaler.
func (m Mode) MarshalText() ([]byte, error) { return []byte(m.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (m *Mode) UnmarshalText(text []byte) (err error) {
	*m, err = ParseMode(string(text))
	return err
}
