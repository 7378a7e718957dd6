//go:build !linux

package offheap

func allocate(size int) (*Buffer, error) { return onHeap(size), nil }

func unmap([]byte) {}
