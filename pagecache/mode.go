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

// String returns "auto", "uring" or "pread".
func (m Mode) String() string {
	if m > Pread {
		return fmt.Sprintf("Mode(%d)", uint8(m))
	}
	return modeNames[m]
}

// MarshalText implements encoding.TextMarshaler.
func (m Mode) MarshalText() ([]byte, error) { return []byte(m.String()), nil }

// UnmarshalText accepts the names that String returns.
func (m *Mode) UnmarshalText(text []byte) error {
	i := slices.Index(modeNames, string(text))
	if i < 0 {
		return fmt.Errorf("unknown I/O mode %q: want auto, uring or pread", text)
	}
	*m = Mode(i)
	return nil
}
