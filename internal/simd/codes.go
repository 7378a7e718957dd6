package simd

import (
	"encoding/binary"
	"math"
)

// A product code is one byte for each chunk and then a trailer, a little-endian
// word. Its top three bytes are those of a float32, the offset, and its low byte
// picks the scale, from -0.5 to almost -8.
const (
	TrailerBytes = 4

	leastScale = 0xbf000000 // the bits of -0.5
	scaleShift = 17
)

// Trailer returns the trailer with the scale nearest to the one given, and the
// offset nearest to what offset gives for that scale.
func Trailer(scale float32, offset func(scale float32) float32) uint32 {
	pick := min((math.Float32bits(min(scale, -0.5))-leastScale+1<<(scaleShift-1))>>scaleShift, 0xff)
	_, scale = splitTrailer(pick)
	return (math.Float32bits(offset(scale))+0x80)&^0xff | pick
}

func splitTrailer(trailer uint32) (offset, scale float32) {
	return math.Float32frombits(trailer &^ 0xff), math.Float32frombits(leastScale + trailer&0xff<<scaleShift)
}

func trailerAt(codes []byte, at int) (offset, scale float32) {
	return splitTrailer(binary.LittleEndian.Uint32(codes[at:]))
}

// The wide kernel scores this many codes at once. It and the coarse kernels take
// this many chunks at a time.
const (
	wideCodes     = 64
	wideChunks    = 16
	maxWideChunks = 256 // more would overflow their sums
)

// A CodeTable scores product codes for one query. It can be Set again and again
// without allocating, and is not safe for concurrent use.
type CodeTable struct {
	// ExactBelow keeps coarse rounding out of the scores that are less.
	ExactBelow float32

	entries []float32
	chunks  int

	// With AVX-512's byte permutes, entries are also held as 16-bit multiples of
	// step: for each chunk, 256 low bytes and then 256 high. The last 16 chunks
	// stand together, behind rows of zeros if they overlap the 16 before.
	planes []byte
	step   float32
	scores [wideCodes]float32

	coarse coarseTable // without them
}

// Set takes 256 entries for each chunk, and keeps the slice. Where it is faster,
// it rounds them coarsely, so that a sum's standard error is at most tolerance
// if 16 bits allow that.
func (t *CodeTable) Set(entries []float32, tolerance float32) {
	t.entries, t.chunks, t.step, t.coarse.step = entries, len(entries)/256, 0, 0
	if t.chunks >= wideChunks && t.chunks <= maxWideChunks {
		t.quantise(tolerance)
	}
}

// Rounding returns the standard errors that rounding adds to a sum of entries:
// the fine one to all, and the coarse one to those that score ExactBelow or more.
func (t *CodeTable) Rounding() (fine, coarse float32) {
	return roundingOf(t.step, t.chunks), roundingOf(t.coarse.step, t.chunks)
}

func roundingOf(step float32, chunks int) float32 {
	return step * float32(math.Sqrt(float64(chunks)/12))
}

// Score sets out[i] to offset + scale * the sum over j of entries[j*256+code[j]],
// for code number nodes[i].
func (t *CodeTable) Score(out []float32, codes []byte, nodes []uint32) {
	size := t.chunks + TrailerBytes
	for _, node := range nodes {
		_ = codes[(int(node)+1)*size-1]
	}
	t.score(out[:len(nodes)], codes, nodes)
}

func scoreCodesGo(out []float32, table []float32, codes []byte, m int, nodes []uint32) {
	size := m + TrailerBytes
	for _, node := range nodes {
		prefetch(codes[int(node)*size:][:size])
	}
	for i, node := range nodes {
		code := codes[int(node)*size:][:size]
		offset, scale := trailerAt(code, m)
		out[i] = offset + scale*sumEntries(table, code[:m])
	}
}

func sumEntries(table []float32, code []byte) float32 {
	var s0, s1, s2, s3 float32
	for ; len(code) >= 4 && len(table) >= 1024; code, table = code[4:], table[1024:] {
		s0 += table[code[0]]
		s1 += table[256+int(code[1])]
		s2 += table[512+int(code[2])]
		s3 += table[768+int(code[3])]
	}
	for j, c := range code {
		s0 += table[j*256+int(c)]
	}
	return s0 + s1 + s2 + s3
}
