package offheap

import (
	"fmt"
	"unsafe"

	"golang.org/x/sys/unix"
)

func allocate(size int) (*Buffer, error) {
	data, err := unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_ANON|unix.MAP_PRIVATE)
	if err != nil {
		return nil, fmt.Errorf("allocating %d bytes: %w", size, err)
	}
	AdviseHugePages(data)
	return &Buffer{Bytes: data, mapped: true}, nil
}

// AdviseHugePages asks for huge pages wherever s covers a whole one, on the heap or
// off it. They spare random reads their TLB misses.
func AdviseHugePages[T byte | uint32 | float32](s []T) {
	start := unsafe.Pointer(unsafe.SliceData(s))
	bytes := unsafe.Slice((*byte)(start), len(s)*int(unsafe.Sizeof(s[0])))
	if skip := int(-uintptr(start) % HugePageBytes); len(bytes) >= skip+HugePageBytes {
		whole := (len(bytes) - skip) &^ (HugePageBytes - 1)
		_ = unix.Madvise(bytes[skip:][:whole], unix.MADV_HUGEPAGE) // small pages are only slower
	}
}

// unmap can fail only for memory that allocate did not return.
func unmap(data []byte) { _ = unix.Munmap(data) }
