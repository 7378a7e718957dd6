//go:build !purego

package simd

import (
	"math"
	"slices"

	"golang.org/x/sys/cpu"
)

// quantise rounds the entries for the fastest kernel that can run.
func (t *CodeTable) quantise(tolerance float32) {
	switch {
	case active == avx512 && cpu.X86.HasAVX512VBMI:
		t.quantiseWide()
	case active != plain:
		t.coarse.set(t.entries, tolerance)
	}
}

func (t *CodeTable) quantiseWide() {
	step := greatestMagnitudeAVX512(t.entries) / math.MaxInt16
	if !(step > 1e-35 && step < math.MaxFloat32) {
		return
	}
	const rowBytes = 2 * 256
	whole := t.chunks &^ (wideChunks - 1)
	size := (t.chunks + wideChunks - 1) &^ (wideChunks - 1) * rowBytes
	tail := size - (t.chunks-whole)*rowBytes
	t.planes, t.step = slices.Grow(t.planes[:0], size)[:size], step
	splitEntriesAVX512(t.planes, t.entries[:whole*256], 1/step)
	clear(t.planes[whole*rowBytes : tail])
	splitEntriesAVX512(t.planes[tail:], t.entries[whole*256:], 1/step)
}

// scalarLead is how many codes the scalar kernel fetches ahead of the one it scores.
const scalarLead = 12

func (t *CodeTable) score(out []float32, codes []byte, nodes []uint32) {
	switch {
	case active == plain:
		scoreCodesGo(out, t.entries, codes, t.chunks, nodes)
	case t.step != 0:
		t.scoreWide(out, codes, nodes)
	case t.coarse.step != 0:
		t.scoreCoarsely(out, codes, nodes)
	default:
		lead := min(len(nodes), scalarLead)
		prefetchCodes(codes, t.chunks, nodes[:lead])
		scoreCodesAVX2(out, t.entries, codes, t.chunks, nodes, nodes[lead:])
	}
}

func (t *CodeTable) scoreWide(out []float32, codes []byte, nodes []uint32) {
	first := func(nodes []uint32) []uint32 { return nodes[:min(len(nodes), wideCodes)] }
	prefetchCodes(codes, t.chunks, first(nodes))
	for len(nodes) > 0 {
		now := first(nodes)
		nodes = nodes[len(now):]
		scoreCodesAVX512(&t.scores, t.planes, codes, t.chunks, now, first(nodes), t.step)
		copy(out, t.scores[:len(now)])
		out = out[len(now):]
	}
}
