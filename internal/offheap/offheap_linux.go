package offheap

import (
	"fmt"

	"golang.org/x/sys/unix"
)

func allocate(size int) (*Buffer, error) {
	data, err := unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_ANON|unix.MAP_PRIVATE)
	if err != nil {
		return nil, fmt.Errorf("allocating %d bytes: %w", size, err)
	}
	// Huge pages spare random reads their TLB misses. They are only a hint.
	_ = unix.Madvise(data, unix.MADV_HUGEPAGE)
	return &Buffer{Bytes: data, mapped: true}, nil
}

// unmap can fail only for memory that allocate did not return.
func unmap(data []byte) { _ = unix.Munmap(data) }
