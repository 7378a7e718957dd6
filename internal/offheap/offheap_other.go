//go:build !linux

package offheap

func allocate(size int) (*Buffer, error) { return onHeap(size), nil }

// AdviseHugePages does nothing on this system.
func AdviseHugePages[T byte | uint32 | float32]([]T) {}

func unmap([]byte) {}
