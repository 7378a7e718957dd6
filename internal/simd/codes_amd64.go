//go:build !purego

package simd

import (
	"math"
	"slices"

	"golang.org/x/sys/cpu"
)

// quantise fills the planes and sets step, if the wide kernel can run.
func (t *CodeTable) quantise() {
	if active != avx512 || !cpu.X86.HasAVX512VBMI {
		return
	}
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

func (t *CodeTable) score(out []float32, codes []byte, nodes []uint32) {
	if active == plain {
		scoreCodesGo(out, t.entries, codes, t.chunks, nodes)
		return
	}
	first := func(nodes []uint32) []uint32 { return nodes[:min(len(nodes), wideCodes)] }
	prefetchCodes(codes, t.chunks, first(nodes))
	for len(nodes) > 0 {
		now := first(nodes)
		if nodes = nodes[len(now):]; t.step == 0 {
			prefetchCodes(codes, t.chunks, first(nodes))
			scoreCodesAVX2(out, t.entries, codes, t.chunks, now)
		} else {
			scoreCodesAVX512(&t.scores, t.planes, codes, t.chunks, now, first(nodes), t.step)
			copy(out, t.scores[:len(now)])
		}
		out = out[len(now):]
	}
}
