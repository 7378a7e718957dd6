// Package hybrid has two indexes that keep some of the vectors in memory, as
// the centroids of an HNSW graph, and the rest in lists on disk.
//
// [Index] is HNSW-IF. Its lists hold only node numbers and closenesses. A query
// ranks the members of its nearest lists by those, and reads the vectors of the
// best. It takes inserts, updates, deletes and filters. With
// [Options.ReducedDim], its centroids and a first re-rank use short PCA vectors.
//
// [SPANN] keeps whole vectors in its lists, several copies of each, so a query
// makes one round of reads and the index takes several times the disk. It is
// built once and then only searched.
//
// An index is one file in a directory of its own, replaced atomically. Each
// sector has a checksum, which is verified on every read.
//
// Errors about a vector or an option match [vector.ErrInvalid], and those of a
// closed index match [io/fs.ErrClosed].
package hybrid

import (
	"github.com/sextant/sextant/hnsw"
	"github.com/sextant/sextant/internal/vfs"
)

// MaxItems is the most vectors that an index can hold.
const MaxItems = 1<<31 - 1

var (
	// ErrCorrupt is matched by every error about a damaged file.
	ErrCorrupt = vfs.ErrCorrupt
	// ErrVersion means that a file is in a format that this code does not know.
	ErrVersion = vfs.ErrVersion
)

// Result is the answer to a query, and what it cost.
type Result struct {
	Hits      []hnsw.Hit // nearest first, with exact distances
	Reads     int        // requests to the device; the cache's hits are not counted
	ReadBytes int64
}
