//go:build !linux

package pagecache

import (
	"os"

	"github.com/ncw/directio"
)

// region is aligned memory. Here only goroutines read into it, so the heap will do.
type region struct{ bytes []byte }

func newRegion(size int) (region, error) { return region{directio.AlignedBlock(size)}, nil }

func (region) free() error { return nil }

func inMemory(*os.File) bool { return false }
