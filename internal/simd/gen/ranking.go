package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// insertRanked passes over whole arrays, a register at a time, and moves up a lane
// whatever lies behind the newcomer. No branch depends on where that is.
func (s isa) insertRanked() {
	function("insertRanked"+s.name, "func(scores []float32, nodes, marks []uint32, score float32, node uint32) (rank int)")
	score := s.broadcast(address(Param("score")))
	node := GP64()
	Load(Param("node"), node.As32())
	columns := []struct {
		array         reg.Register
		value, before vec
	}{
		{base("scores"), score, s.copy(score)},
		{base("nodes"), s.broadcastInt(node), s.zero()},
		{base("marks"), s.zero(), s.zero()},
	}
	i, rank, end := newInt(0), length("scores"), length("scores")
	while(i, end, func() {
		var behind, moved Op
		for n, c := range columns {
			at := Mem{Base: c.array, Index: i, Scale: 4}
			old := s.copy(at)
			shifted := s.shiftUp(old, c.before)
			VMOVAPS(old, c.before)
			if n == 0 {
				behind, moved = s.compare(score, less, old), s.compare(score, less, shifted)
			}
			s.blend(behind, c.value, old)
			s.blend(moved, shifted, old)
			VMOVUPS(old, at)
		}
		count := s.bits(behind)
		POPCNTL(count.As32(), count.As32())
		SUBQ(count, rank)
		ADDQ(U8(s.lanes), i)
	})
	Store(rank, ReturnIndex(0))
	ret()
}
