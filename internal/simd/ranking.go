package simd

import "sort"

// RankedLanes divides the length of the arrays that InsertRanked takes.
const RankedLanes = 16

// rankedStride is how many entries take as long to pass over as a mispredicted branch.
const rankedStride = 2 * RankedLanes

// InsertRanked puts an entry with a zero mark into three parallel arrays, behind
// all whose scores are at most its own, and drops their last. It returns the
// entry's place, which is their length if it was itself dropped. The scores
// ascend, and none is NaN.
func InsertRanked(scores []float32, nodes, marks []uint32, score float32, node uint32) int {
	n := len(scores) &^ (RankedLanes - 1)
	from := 0 // what lies before it stays put
	for n-from > 2*rankedStride && scores[from+rankedStride-1] <= score {
		from += rankedStride
	}
	return from + insertRanked(scores[from:n], nodes[from:n], marks[from:n], score, node)
}

func insertRankedGo(scores []float32, nodes, marks []uint32, score float32, node uint32) int {
	rank := sort.Search(len(scores), func(i int) bool { return score < scores[i] })
	if rank < len(scores) {
		copy(scores[rank+1:], scores[rank:])
		copy(nodes[rank+1:], nodes[rank:])
		copy(marks[rank+1:], marks[rank:])
		scores[rank], nodes[rank], marks[rank] = score, node, 0
	}
	return rank
}
