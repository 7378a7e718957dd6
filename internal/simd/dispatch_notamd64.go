//go:build purego || !amd64

package simd

// These kernels have assembly only on amd64.

func addScaled(dst, x []float32, by float32)         { addScaledGo(dst, x, by) }
func mulBF16(out []float32, m []uint16, x []float32) { mulBF16Go(out, m, x) }
func widen(dst []float32, src []byte, c Cell)        { widenGo(dst, src, c) }
func smallest(out []int32, x []float32)              { smallestGo(out, x) }

type coarseTable struct{ step float32 }

func (t *CodeTable) quantise(float32) {}

func (t *CodeTable) score(out []float32, codes []byte, nodes []uint32) {
	scoreCodesGo(out, t.entries, codes, t.chunks, nodes)
}

func transpose([]float32, int, []float32, int) (doneRows, doneDim int) { return 0, 0 }

func insertRanked(scores []float32, nodes, marks []uint32, score float32, node uint32) int {
	return insertRankedGo(scores, nodes, marks, score, node)
}
