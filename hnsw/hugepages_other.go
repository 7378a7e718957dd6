//go:build !linux

package hnsw

func adviseHugePages[T byte | uint32 | float32]([]T) {}
