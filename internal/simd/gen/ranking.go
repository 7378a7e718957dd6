package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// insertRanked passes over whole arrays, a register at a time, and moves up a lane
// whatever lies behind the newcomer. No branch depends on where that is.
func insertRanked() {
	function("insertRankedAVX512", "func(scores []float32, nodes, marks []uint32, score float32, node uint32) (rank int)")
	score := avx512.broadcast(Load(Param("score"), XMM()))
	node := GP64()
	Load(Param("node"), node.As32())
	columns := []struct {
		array         reg.Register
		value, before vec
	}{
		{base("scores"), score, avx512.copy(score)},
		{base("nodes"), avx512.broadcastInt(node), avx512.zero()},
		{base("marks"), avx512.zero(), avx512.zero()},
	}
	i, rank, end := newInt(0), length("scores"), length("scores")
	while(i, end, func() {
		var behind, moved Op
		for n, c := range columns {
			at := Mem{Base: c.array, Index: i, Scale: 4}
			old, shifted := avx512.copy(at), ZMM()
			VALIGND(U8(15), c.before, old, shifted)
			VMOVAPS(old, c.before)
			if n == 0 {
				behind, moved = avx512.compare(score, less, old), avx512.compare(score, less, shifted)
			}
			avx512.blend(behind, c.value, old)
			avx512.blend(moved, shifted, old)
			VMOVUPS(old, at)
		}
		count := GP64()
		KMOVW(behind, count.As32())
		POPCNTL(count.As32(), count.As32())
		SUBQ(count, rank)
		ADDQ(U8(avx512.lanes), i)
	})
	Store(rank, ReturnIndex(0))
	ret()
}
