package cli

import (
	"fmt"
	"os"
	"strings"

	"golang.org/x/sys/unix"
)

// releaseStartupPages unmaps the pages of the executable that starting up touched.
// Package initialisation pulls in most of a large binary, servers included, and
// one command needs little of that again. What it does need faults back in.
func releaseStartupPages() {
	self, _ := os.Executable()
	smaps, err := os.ReadFile("/proc/self/smaps")
	if err != nil || self == "" {
		return
	}
	var start, end uintptr
	for line := range strings.Lines(string(smaps)) {
		switch fields := strings.Fields(line); {
		case strings.HasSuffix(line, " "+self+"\n") && !strings.Contains(fields[1], "w"):
			_, _ = fmt.Sscanf(fields[0], "%x-%x", &start, &end)
		case len(fields) > 1 && fields[0] == "Anonymous:":
			if start < end && fields[1] == "0" { // else a loader or a debugger has changed it
				_, _, _ = unix.Syscall(unix.SYS_MADVISE, start, end-start, unix.MADV_DONTNEED)
			}
			start, end = 0, 0
		}
	}
}
