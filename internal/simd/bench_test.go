package simd

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
)

// measure times the function that setup returns, at every level. If work is not 0, it
// also reports that many operations a call as billions a second.
func measure(b *testing.B, name string, work int, setup func(*rand.Rand) func()) {
	b.Run(name, func(b *testing.B) {
		eachLevel(b, func(b *testing.B, r *rand.Rand) {
			call := setup(r)
			for b.Loop() {
				call()
			}
			if work > 0 {
				b.ReportMetric(float64(work)*float64(b.N)/float64(b.Elapsed().Nanoseconds()), "Gop/s")
			}
		})
	})
}

func BenchmarkDistance(b *testing.B) {
	ops, cells := []string{"l2", "cosine", "dot"}, []string{"f32", "bf16", "i8", "u8"}
	for _, s := range allShapes() {
		for _, n := range []int{128, 768} {
			measure(b, fmt.Sprintf("%s-%s-%s-%d", ops[s.op], cells[s.a], cells[s.b], n), 0, func(r *rand.Rand) func() {
				kernel := Distance(s.op, s.a, s.b)
				x, _ := randomCells(r, s.a, n)
				y, _ := randomCells(r, s.b, n)
				x, y = append([]byte(nil), x...), append([]byte(nil), y...)
				return func() { kernel(x, y) }
			})
		}
	}
	measure(b, "hamming-1024", 0, func(*rand.Rand) func() {
		kernel, x := Hamming(), make([]byte, 128)
		return func() { kernel(x, x) }
	})
}

func BenchmarkPanel(b *testing.B) {
	const n = 256
	for _, dim := range []int{4, 16, 128, 768} {
		rows := randomFloats(rand.New(rand.NewPCG(1, 2)), n*dim)
		var p Panel
		measure(b, fmt.Sprint("pack-", dim), n*dim, func(*rand.Rand) func() {
			return func() { p.Pack(rows, dim) }
		})
		measure(b, fmt.Sprint("distances-", dim), 2*n*n*dim, func(*rand.Rand) func() {
			p.Pack(rows, dim)
			out := make([]float32, n*n)
			return func() { p.Distances(out, rows) }
		})
		measure(b, fmt.Sprint("nearest-", dim), 2*n*n*dim, func(*rand.Rand) func() {
			p.Pack(rows, dim)
			out := make([]int32, n)
			return func() { p.Nearest(out, rows) }
		})
	}
}

func BenchmarkSmallest(b *testing.B) {
	const inputs = 500 // too many for the branch predictor to learn
	for _, c := range []struct{ k, n int }{{2, 200}, {8, 500}, {16, 1000}} {
		measure(b, fmt.Sprintf("%d-of-%d", c.k, c.n), 0, func(r *rand.Rand) func() {
			x, out := randomFloats(r, inputs*c.n), make([]int32, c.k)
			return func() { Smallest(out, x[r.IntN(len(x)-c.n):][:c.n]) }
		})
	}
}

func BenchmarkMulBF16(b *testing.B) {
	for _, c := range []struct{ rows, columns int }{{4, 256}, {768, 768}} {
		measure(b, fmt.Sprintf("%dx%d", c.rows, c.columns), 0, func(r *rand.Rand) func() {
			out, m, x := make([]float32, c.columns), randomBF16(r, c.rows*c.columns), randomFloats(r, c.rows)
			return func() { MulBF16(out, m, x) }
		})
	}
}

// BenchmarkCodeTable scores 32 random nodes a call, out of codes that fit in the
// processor's cache and out of codes that do not.
func BenchmarkCodeTable(b *testing.B) {
	for _, kib := range []int{256, 40 << 10} {
		for _, m := range []int{32, 64, 128} {
			measure(b, fmt.Sprintf("%dKiB-m%d", kib, m), 0, func(r *rand.Rand) func() {
				table, out, nodes := randomFloats(r, m*256), make([]float32, 32), make([]uint32, 1<<20)
				codes := make([]byte, kib<<10)
				_, _ = rand.NewChaCha8([32]byte{}).Read(codes)
				count := len(codes) / (m + TrailerBytes)
				for i := range count {
					copy(codes[i*(m+TrailerBytes)+m:], Bytes([]float32{1}))
				}
				for i := range nodes {
					nodes[i] = r.Uint32N(uint32(count))
				}
				var t CodeTable
				t.Set(table, 1)
				t.ExactBelow = -math.MaxFloat32
				at := 0
				return func() {
					t.Score(out, codes, nodes[at:][:len(out)])
					at = (at + len(out)) % len(nodes)
				}
			})
		}
	}
}
