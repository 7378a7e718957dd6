package pagecache

import (
	"os"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/sextant/sextant/internal/offheap"
)

// region is aligned memory outside the Go heap, resident only where touched.
type region struct{ bytes, mapping []byte }

func newRegion(size int) (region, error) {
	const flags = unix.MAP_PRIVATE | unix.MAP_ANONYMOUS | unix.MAP_NORESERVE
	mapping, err := unix.Mmap(-1, 0, size+hugePageBytes, unix.PROT_READ|unix.PROT_WRITE, flags)
	if err != nil {
		return region{}, os.NewSyscallError("mmap", err)
	}
	skip := int(-uintptr(unsafe.Pointer(&mapping[0])) % hugePageBytes)
	bytes := mapping[skip : skip+size]
	offheap.AdviseHugePages(bytes)
	return region{bytes, mapping}, nil
}

func (r region) free() error { return os.NewSyscallError("munmap", unix.Munmap(r.mapping)) }

// inMemory detects tmpfs, which accepts O_DIRECT and has no device behind it.
func inMemory(f *os.File) bool {
	var stat unix.Statfs_t
	return unix.Fstatfs(int(f.Fd()), &stat) == nil && stat.Type == unix.TMPFS_MAGIC
}
