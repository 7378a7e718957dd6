//go:build !linux || !(amd64 || arm64) || purego || race || msan || asan

package pagecache

import "errors"

// crew needs Linux and uninstrumented code. Here goroutines do its work.
type crew struct{}

func startCrew() *crew                   { return new(crew) }
func (*crew) stop()                      {}
func (*crew) newReader() (reader, error) { return nil, errors.ErrUnsupported }
