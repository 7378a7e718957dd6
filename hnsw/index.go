package hnsw

import (
	"cmp"
	"fmt"
	"hash/maphash"
	"math/rand/v2"
	"sync"
	"sync/atomic"

	"github.com/sextant/sextant/vector"
)

const (
	maxM      = 256
	maxEffort = 1 << 20
	maxNodes  = 1<<31 - 1
)

// Options shape the graph. The zero value gives the defaults.
type Options struct {
	// M is the number of neighbours that a new node is linked to, from 2 to 256. A node
	// keeps up to twice as many on the bottom layer. The default is 16.
	M int
	// BuildEffort is the number of candidates for those neighbours (efConstruction in
	// the paper), up to 2^20. The default is 200.
	BuildEffort int
	// Seed decides the layers of the nodes. On one thread, the same seed and the same
	// calls give the same graph.
	Seed uint64
}

// An Index holds up to 2^31 - 1 distinct vectors, each under any number of ids.
type Index struct {
	options Options
	graph   atomic.Pointer[graph]
	items   atomic.Int64  // len(byID), for those who take no lock
	added   atomic.Uint64 // counts the times that an id was given a vector
	walkers sync.Pool

	// Writers share writing. Holding it alone permits a sweep or a move to a larger graph.
	writing sync.RWMutex
	// lists[node%len] guards the node's neighbour lists against other writers.
	lists [512]sync.Mutex

	mu       sync.Mutex // guards the rest, and writes to the graph's items
	byID     map[uint64]*item
	byVector map[uint64]uint32 // hash of the vector to its live node
	hashSeed maphash.Seed
	random   *rand.Rand
	slots    slots
}

// New returns an empty index.
func New(space vector.Space, o Options) (*Index, error) {
	if err := space.Validate(); err != nil {
		return nil, err
	}
	o.M, o.BuildEffort = cmp.Or(o.M, 16), cmp.Or(o.BuildEffort, 200)
	if o.M < 2 || o.M > maxM {
		return nil, fmt.Errorf("%w: M is %d, want 2 to %d", vector.ErrInvalid, o.M, maxM)
	}
	if o.BuildEffort < 1 || o.BuildEffort > maxEffort {
		return nil, fmt.Errorf("%w: BuildEffort is %d, want 1 to %d", vector.ErrInvalid, o.BuildEffort, maxEffort)
	}
	x := &Index{
		options:  o,
		byID:     map[uint64]*item{},
		byVector: map[uint64]uint32{},
		hashSeed: maphash.MakeSeed(),
		random:   rand.New(rand.NewPCG(o.Seed, 0)),
	}
	x.graph.Store(newGraph(space, o.M))
	x.walkers.New = func() any { return new(walker) }
	return x, nil
}

// Space returns the space of the vectors.
func (x *Index) Space() vector.Space { return x.graph.Load().space }

// Len returns the number of ids.
func (x *Index) Len() int { return int(x.items.Load()) }

// Get returns a copy of the id's vector, as [vector.Space.Decode] gives it.
func (x *Index) Get(id uint64) ([]float32, bool) {
	x.mu.Lock()
	defer x.mu.Unlock()
	it := x.byID[id]
	if it == nil {
		return nil, false
	}
	g := x.graph.Load()
	return g.space.Decode(nil, g.vector(it.node)), true
}

// MemoryBytes estimates the memory that the index holds, room for growth included.
func (x *Index) MemoryBytes() int64 {
	const (
		perSlot  = 24 + 8 + 4 // upper, items, parent
		perEntry = 32         // of a map, at its usual load
		perItem  = 32 + perEntry
	)
	g := x.graph.Load()
	bytes := int64(len(g.vectors)) + 4*int64(len(g.bottom)+len(g.squares)) + perSlot*int64(g.capacity())
	upperPerNode := 4 * (g.m + 1) / (g.m - 1)
	return bytes + int64(g.used.Load())*int64(upperPerNode+perEntry) + x.items.Load()*perItem
}
