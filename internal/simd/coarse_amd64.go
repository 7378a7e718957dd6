//go:build !purego

package simd

import "math"

const (
	// coarseCodes is how many codes the coarse kernels score at once. For fewer
	// than coarseWorth, the scalar kernel is faster.
	coarseCodes, coarseWorth = 32, 12
	// Two bytes hold this many steps, with room for rounding.
	mostSteps = 65000
)

// A coarseTable holds a CodeTable's entries as bytes, which AVX2 looks up in its
// registers. They count steps from the least entry of their chunk. A chunk whose
// entries span more than 255 steps has a second plane, of high bytes.
type coarseTable struct {
	planes     []byte
	chunks     []byte // of each plane: all of them, and then those with high bytes
	base, step float32

	least, spans []float32 // of each chunk
	columns      []byte
}

// set takes the greatest step that the tolerance allows, and no greater than
// one plane needs. It leaves the step 0 if the entries cannot be rounded.
func (c *coarseTable) set(entries []float32, tolerance float32) {
	m := len(entries) / 256
	row := func(j int) *[256]float32 { return (*[256]float32)(entries[j*256:]) }
	c.least, c.spans, c.chunks = Resize(c.least, m), Resize(c.spans, m), c.chunks[:0]
	var widest, base float32
	for j := range m {
		least, greatest := rowRangeAVX2(row(j))
		c.least[j], c.spans[j], c.chunks = least, greatest-least, append(c.chunks, byte(j))
		widest, base = max(widest, c.spans[j]), base+least
	}
	step := max(min(tolerance/roundingOf(1, m), widest/255), widest/mostSteps)
	if !(step > 1e-35 && step < math.MaxFloat32) {
		return
	}
	c.base, c.step = base, step
	c.planes, c.columns = Resize(c.planes, 2*m*256), Resize(c.columns, m*coarseCodes)
	for j, span := range c.spans {
		cutPlaneAVX2((*[256]byte)(c.planes[j*256:]), row(j), c.least[j], 1/step, 0)
		if span > 255.4*step {
			cutPlaneAVX2((*[256]byte)(c.planes[len(c.chunks)*256:]), row(j), c.least[j], 1/step, 8)
			c.chunks = append(c.chunks, byte(j))
		}
	}
}

// scoreCoarsely scores nodes in batches, and then exactly those below ExactBelow.
func (t *CodeTable) scoreCoarsely(out []float32, codes []byte, nodes []uint32) {
	c, m := &t.coarse, t.chunks
	first := func(nodes []uint32) []uint32 { return nodes[:min(len(nodes), coarseCodes)] }
	prefetchCodes(codes, m, first(nodes))
	for len(nodes) >= coarseWorth {
		var batch [coarseCodes]uint32
		var low, high [coarseCodes]uint16
		n := copy(batch[:], nodes)
		transposeCodesAVX2(c.columns, codes, m, batch[:])
		sumPlanesAVX2(&low, c.planes, c.columns, c.chunks[:m], codes, m, first(nodes[n:]))
		sumPlanesAVX2(&high, c.planes[m*256:], c.columns, c.chunks[m:], nil, m, nil)
		for i, node := range batch[:n] {
			offset, scale := trailerAt(codes, int(node)*(m+TrailerBytes)+m)
			steps := int32(low[i]) + int32(high[i])<<8
			if out[i] = offset + scale*(c.base+c.step*float32(steps)); out[i] < t.ExactBelow {
				scoreCodesAVX2(out[i:], t.entries, codes, m, nodes[i:i+1], nil)
			}
		}
		out, nodes = out[n:], nodes[n:]
	}
	scoreCodesAVX2(out, t.entries, codes, m, nodes, nil)
}
