package simd

import (
	"encoding/binary"
	"math"
)

// codeTrailer is the size of the offset and the scale that end a code.
const codeTrailer = 8

// ScoreCodes estimates the distance to each of nodes from its product code.
//
// A code is m bytes and then two little-endian float32, offset and scale. For code
// number nodes[i], out[i] = offset + scale * the sum over j of table[j*256+code[j]].
func ScoreCodes(out []float32, table []float32, codes []byte, m int, nodes []uint32) {
	for _, node := range nodes {
		_ = codes[(int(node)+1)*(m+codeTrailer)-1]
	}
	scoreCodes(out[:len(nodes)], table[:m*256], codes, m, nodes)
}

func scoreCodesGo(out []float32, table []float32, codes []byte, m int, nodes []uint32) {
	size := m + codeTrailer
	for _, node := range nodes {
		prefetch(codes[int(node)*size:][:size])
	}
	for i, node := range nodes {
		code := codes[int(node)*size:][:size]
		offset := math.Float32frombits(binary.LittleEndian.Uint32(code[m:]))
		scale := math.Float32frombits(binary.LittleEndian.Uint32(code[m+4:]))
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
