package hybrid

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"math/rand/v2"
	"sync"

	"github.com/bits-and-blooms/bitset"

	"github.com/sextant/sextant/hnsw"
	"github.com/sextant/sextant/internal/vfs"
	"github.com/sextant/sextant/pagecache"
	"github.com/sextant/sextant/vector"
)

// noNode stands for the node of a centroid that was deleted.
const noNode = math.MaxUint32

var errClosed = fmt.Errorf("hybrid index: %w", fs.ErrClosed)

// Index is an open HNSW-IF index. It is safe for concurrent use.
//
// Changes are searchable at once, and stay in memory until Save or Close.
// Centroids do not move, so build again when the data has grown severalfold.
type Index struct {
	home  home
	cache *pagecache.Cache
	space vector.Space

	// Changing the state takes both locks and reading it takes either, so
	// searches go on during a save.
	writing sync.Mutex
	mu      sync.RWMutex
	state
}

// state is one generation of an index and the changes since. A node is one
// version of an item: an update kills a node and adds another.
type state struct {
	catalog    indexCatalog
	generation int
	file       *file // nil once closed
	graph      *hnsw.Index

	full, reduced table
	freshLists    map[uint64][]posting // by centroid
	dead          bitset.BitSet
	deadCount     int
	random        *rand.Rand

	mapping sync.Mutex        // for readers that fill nodeOf
	nodeOf  map[uint64]uint32 // live ids; nil until something looks one up
}

// indexCatalog describes a body of full vectors, reduced vectors and lists.
type indexCatalog struct {
	Router        router
	CentroidShare float64
	Postings      int
	IDs           []uint64 // by node
	Centroids     []uint32 // the node of each
	Lists         listBounds
}

func (*indexCatalog) magic() string { return indexMagic }

func (c *indexCatalog) tables() (full, reduced table) {
	full = newTable(payloadBytes, c.Router.Space.Size(), len(c.IDs))
	if !c.Router.reduces() {
		return full, newTable(full.end(), 1, 0)
	}
	return full, newTable(full.end(), c.Router.target().Size(), len(c.IDs))
}

func (c *indexCatalog) check(bodyEnd int64, graph *hnsw.Index) error {
	if err := c.Router.check(); err != nil {
		return err
	}
	if err := c.Lists.check(bodyEnd, graph, c.Router.target()); err != nil {
		return err
	}
	if _, reduced := c.tables(); reduced.end() != c.Lists[0] || len(c.Centroids) != graph.Len() {
		return errors.New("the counts do not fit the body")
	}
	for _, node := range c.Centroids {
		if node != noNode && int64(node) >= int64(len(c.IDs)) {
			return fmt.Errorf("a centroid is node %d of %d", node, len(c.IDs))
		}
	}
	return Options{CentroidShare: c.CentroidShare, Postings: c.Postings}.check()
}

// Open opens the index that Build made in dir. The cache must outlive it.
func Open(dir string, cache *pagecache.Cache) (*Index, error) { return open(home{vfs.OS, dir}, cache) }

func open(h home, cache *pagecache.Cache) (*Index, error) {
	generation, err := h.latest()
	if err != nil {
		return nil, err
	}
	var c indexCatalog
	f, graph, err := openFile(h.fs, cache, h.path(generation), &c)
	if err != nil {
		return nil, err
	}
	x := &Index{home: h, cache: cache, space: c.Router.Space}
	x.install(generation, f, c, graph)
	return x, nil
}

func (s *state) install(generation int, f *file, c indexCatalog, graph *hnsw.Index) {
	*s = state{
		catalog: c, generation: generation, file: f, graph: graph,
		freshLists: map[uint64][]posting{}, random: newRandom(uint64(generation)),
	}
	s.full, s.reduced = c.tables()
}

// Space returns the dimension, metric and cell type of the vectors.
func (x *Index) Space() vector.Space { return x.space }

// Len returns the number of items.
func (x *Index) Len() int {
	x.mu.RLock()
	defer x.mu.RUnlock()
	return x.live()
}

func (s *state) live() int { return len(s.catalog.IDs) - s.deadCount }

func (s *state) alive(node uint32) bool { return node != noNode && !s.dead.Test(uint(node)) }

// MemoryBytes estimates the memory that the index holds, apart from the cache.
func (x *Index) MemoryBytes() int64 {
	const mapEntryBytes, sliceBytes = 32, 24
	x.mu.RLock()
	defer x.mu.RUnlock()
	if x.file == nil {
		return 0
	}
	x.mapping.Lock()
	defer x.mapping.Unlock()
	c := &x.catalog
	bytes := 8*len(c.IDs) + 4*len(c.Centroids) + 8*len(c.Lists) + 4*(len(c.Router.Axes)+len(c.Router.Mean))
	bytes += mapEntryBytes*len(x.nodeOf) + x.dead.BinaryStorageSize()
	bytes += len(x.full.fresh)*(sliceBytes+x.full.rowBytes+8*c.Postings) + len(x.reduced.fresh)*(sliceBytes+x.reduced.rowBytes)
	return x.graph.MemoryBytes() + int64(bytes)
}

// DiskBytes returns the size of the index as last saved.
func (x *Index) DiskBytes() int64 {
	x.mu.RLock()
	defer x.mu.RUnlock()
	if x.file == nil {
		return 0
	}
	return x.file.Size()
}

// Close saves any changes and closes the index. If the save fails they are
// lost, so call Save first for a chance to try again.
func (x *Index) Close() error {
	x.writing.Lock()
	defer x.writing.Unlock()
	if x.file == nil {
		return nil
	}
	err := x.save(context.Background())
	x.mu.Lock()
	defer x.mu.Unlock()
	err = errors.Join(err, x.file.Close())
	x.state = state{}
	return err
}
