package hnsw

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// adviseHugePages asks for huge pages behind s, which spares a walk of the page tables
// at nearly every node that a search visits.
func adviseHugePages[T byte | uint32 | float32](s []T) {
	const page = 2 << 20
	start := unsafe.Pointer(unsafe.SliceData(s))
	bytes := unsafe.Slice((*byte)(start), len(s)*int(unsafe.Sizeof(s[0])))
	if skip := int(-uintptr(start) % page); len(bytes) >= skip+page {
		_ = unix.Madvise(bytes[skip:][:(len(bytes)-skip)&^(page-1)], unix.MADV_HUGEPAGE) // small pages are only slower
	}
}
