package hnsw

import (
	"fmt"

	"github.com/sextant/sextant/vector"
)

// slots follows the nodes that have lost their items. A sweep unlinks the dead ones,
// which are then retired until every search that might reach them has ended, and then free.
type slots struct {
	dead    []uint32
	retired []retirement // oldest first
	free    []uint32
	unused  int // retired or free
}

// A retirement is the nodes that searches of a graph, or of an older one, can still reach.
type retirement struct {
	graph *graph
	nodes []uint32
}

// take returns an empty slot, or noNode if the graph is full.
func (s *slots) take(g *graph) uint32 {
	for len(s.retired) > 0 && s.retired[0].graph.searches.Load() == 0 {
		s.freeOldest()
	}
	if last := len(s.free) - 1; last >= 0 {
		node := s.free[last]
		s.free, s.unused = s.free[:last], s.unused-1
		return node
	}
	if int(g.used.Load()) == g.capacity() {
		return noNode
	}
	return g.used.Add(1) - 1
}

func (s *slots) freeOldest() {
	s.free = append(s.free, s.retired[0].nodes...)
	s.retired[0] = retirement{}
	s.retired = s.retired[1:]
}

func (s *slots) retireDead(g *graph) {
	s.retired = append(s.retired, retirement{g, s.dead})
	s.dead, s.unused = nil, s.unused+len(s.dead)
}

// needSweep waits for a sixteenth of the nodes to die, so that a sweep's pass over the
// graph costs each removal a constant.
func (s *slots) needSweep(g *graph) bool { return 16*len(s.dead) > int(g.used.Load())-s.unused }

// reserve makes room for n more nodes.
func (x *Index) reserve(n int) error {
	x.writing.Lock()
	defer x.writing.Unlock()
	g := x.graph.Load()
	need := int(g.used.Load()) - len(x.slots.free) + n
	if need <= g.capacity() {
		return nil
	}
	if need > maxNodes {
		return fmt.Errorf("%w: an index holds at most %d distinct vectors", vector.ErrInvalid, maxNodes)
	}
	x.graph.Store(g.grown(min(max(need, g.capacity()+g.capacity()/2+16), maxNodes)))
	for len(x.slots.retired) > 0 { // the searches that held them read the old arrays
		x.slots.freeOldest()
	}
	return nil
}
