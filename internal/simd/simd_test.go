package simd

import (
	"cmp"
	"encoding/binary"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

// eachLevel runs a test or benchmark at every level that the processor has, the plain
// twins included.
func eachLevel[T interface{ Run(string, func(T)) bool }](t T, run func(T, *rand.Rand)) {
	defer func(best level) { active = best }(active)
	for _, active = range supported() {
		t.Run(Level(), func(t T) { run(t, rand.New(rand.NewPCG(1, 2))) })
	}
}

// lengths reaches every loop and every size of tail.
func lengths() []int {
	all := []int{191, 255, 256, 257, 300, 784, 1025}
	for n := range 132 {
		all = append(all, n)
	}
	return all
}

// randomFloats returns values that are not aligned to a register.
func randomFloats(r *rand.Rand, n int) []float32 {
	x := make([]float32, n+1)
	for i := range x {
		x[i] = float32(r.NormFloat64())
	}
	return x[1:]
}

// randomCells returns stored cells at an odd address, followed in memory by bytes that
// would spoil any result, and their values.
func randomCells(r *rand.Rand, c Cell, n int) (stored []byte, values []float32) {
	stored, values = make([]byte, 1, n*c.size()+65), randomFloats(r, n)
	for i, v := range values {
		switch b := byte(r.Uint32()); c {
		case F32:
			stored = binary.LittleEndian.AppendUint32(stored, math.Float32bits(v))
		case BF16:
			stored, values[i] = binary.LittleEndian.AppendUint16(stored, ToBF16(v)), fromBF16(ToBF16(v))
		case I8:
			stored, values[i] = append(stored, b), float32(int8(b))
		case U8:
			stored, values[i] = append(stored, b), float32(b)
		}
	}
	_ = append(stored, slices.Repeat([]byte{0x7f}, 64)...)
	return stored[1:], values
}

// guarded returns an output slice, and a check that nothing was written around it.
func guarded(t *testing.T, n int) (out []float32, check func()) {
	const margin, guard = 33, 12345
	all := slices.Repeat([]float32{guard}, n+2*margin)
	return all[margin : margin+n], func() {
		t.Helper()
		if slices.ContainsFunc(slices.Concat(all[:margin], all[margin+n:]), func(v float32) bool { return v != guard }) {
			t.Fatalf("wrote outside an output of %d values", n)
		}
	}
}

func exactDot(a, b []float32) (sum float64) {
	for i := range a {
		sum += float64(a[i]) * float64(b[i])
	}
	return sum
}

// near allows the rounding of float32 sums whose terms add up to about scale.
func near(got float32, want, scale float64) bool { return math.Abs(float64(got)-want) <= 1e-5*scale }

func TestWiden(t *testing.T) {
	eachLevel(t, func(t *testing.T, r *rand.Rand) {
		for c := range cellCount {
			for _, n := range lengths() {
				stored, want := randomCells(r, c, n)
				got, check := guarded(t, n)
				if Widen(got, stored, c); !slices.Equal(got, want) {
					t.Fatalf("cell %d, length %d: got %v, want %v", c, n, got, want)
				}
				check()
			}
		}
	})
}

func TestToBF16RoundsToNearestEven(t *testing.T) {
	for bits, want := range map[uint32]uint16{0x3f807fff: 0x3f80, 0x3f808000: 0x3f80, 0x3f808001: 0x3f81, 0x3f818000: 0x3f82, 0xbfffffff: 0xc000} {
		if got := ToBF16(math.Float32frombits(bits)); got != want {
			t.Errorf("%#x: got %#x, want %#x", bits, got, want)
		}
	}
}

func TestAddScaled(t *testing.T) {
	eachLevel(t, func(t *testing.T, r *rand.Rand) {
		for _, n := range lengths() {
			before, x := randomFloats(r, n), randomFloats(r, n)
			got, check := guarded(t, n)
			copy(got, before)
			AddScaled(got, x, -1.5)
			check()
			for i := range got {
				if want := float64(before[i]) - 1.5*float64(x[i]); !near(got[i], want, 1) {
					t.Fatalf("length %d, at %d: got %v, want %v", n, i, got[i], want)
				}
			}
		}
	})
}

func randomBF16(r *rand.Rand, n int) (m []uint16) {
	for _, v := range randomFloats(r, n) {
		m = append(m, ToBF16(v))
	}
	return m
}

func TestMulBF16(t *testing.T) {
	eachLevel(t, func(t *testing.T, r *rand.Rand) {
		for _, n := range lengths() {
			x := randomFloats(r, r.IntN(12))
			m := randomBF16(r, n*len(x))
			got, check := guarded(t, n)
			MulBF16(got, m, x)
			check()
			for j := range got {
				want := 0.0
				for k := range x {
					want += float64(x[k]) * float64(fromBF16(m[k*n+j]))
				}
				if !near(got[j], want, 10) {
					t.Fatalf("%d by %d, at %d: got %v, want %v", len(x), n, j, got[j], want)
				}
			}
		}
	})
}

func TestCodeTable(t *testing.T) {
	eachLevel(t, func(t *testing.T, r *rand.Rand) {
		var table CodeTable
		for _, m := range []int{0, 1, 3, 7, 8, 9, 16, 17, 32, 47, 128, 131, 256, 257} {
			entries := randomFloats(r, m*256)
			for i := range entries { // so that only some chunks need high bytes
				entries[i] /= float32(1 + i/256%3*4)
			}
			var codes []byte
			var scores []float64
			for range 50 {
				code, _ := randomCells(r, U8, m)
				trailer := Trailer(-8*r.Float32(), func(float32) float32 { return float32(r.NormFloat64()) })
				offset, scale := splitTrailer(trailer)
				sum := 0.0
				for j, c := range code {
					sum += float64(entries[j*256+int(c)])
				}
				codes, scores = slices.Concat(codes, code, Bytes([]uint32{trailer})), append(scores, float64(offset)+float64(scale)*sum)
			}
			for _, tolerance := range []float32{0, 0.02, 100} {
				table.Set(entries, tolerance)
				if _, coarse := table.Rounding(); tolerance > 0 && coarse > 1.001*tolerance {
					t.Fatalf("m %d: rounding %v is over %v", m, coarse, tolerance)
				}
				checkScores(t, &table, codes, scores)
			}
		}
	})
}

func checkScores(t *testing.T, table *CodeTable, codes []byte, want []float64) {
	for _, count := range []int{0, 1, 7, 12, 16, 17, 33, 48, 49, 64, 65, 150} {
		nodes := make([]uint32, count)
		for i := range nodes {
			nodes[i] = uint32(49 - i*7%50)
		}
		got, check := guarded(t, count)
		table.Score(got, codes, nodes)
		check()
		for i, node := range nodes {
			rounding, coarse := table.Rounding()
			if want[node] > float64(table.ExactBelow-8*5*coarse) {
				rounding += coarse
			}
			if math.Abs(float64(got[i])-want[node]) > 1e-3+8*5*float64(rounding) {
				t.Fatalf("m %d, node %d of %d: got %v, want %v", table.chunks, i, count, got[i], want[node])
			}
		}
	}
}

func TestTrailerKeepsScaleAndOffset(t *testing.T) {
	for want := float32(-0.5); want > -7.9; want *= 1.013 {
		offset, scale := splitTrailer(Trailer(want, func(scale float32) float32 { return 1000 * scale }))
		if math.Abs(float64(scale/want-1)) > 1.0/128 || math.Abs(float64(offset/scale/1000-1)) > 1.0/(1<<16) {
			t.Fatalf("scale %v: got scale %v and offset %v", want, scale, offset)
		}
	}
}

func TestCodeTableChecksNodes(t *testing.T) {
	defer func() {
		if recover() == nil {
			t.Error("scored a node past the end of the codes")
		}
	}()
	var table CodeTable
	table.Set(make([]float32, 256), 0)
	table.Score(make([]float32, 1), make([]byte, 10, 100), []uint32{2})
}

func TestInsertRanked(t *testing.T) {
	eachLevel(t, func(t *testing.T, r *rand.Rand) {
		for _, n := range []int{0, RankedLanes, 11 * RankedLanes} {
			scores, nodes, marks := slices.Repeat([]float32{40}, n), make([]uint32, n), make([]uint32, n)
			for node := range uint32(300) {
				for i := range marks {
					marks[i] = r.Uint32()
				}
				score, rank := float32(r.IntN(50)), 0
				for rank < n && scores[rank] <= score {
					rank++
				}
				wantScores := slices.Insert(slices.Clone(scores), rank, score)[:n]
				wantNodes := slices.Insert(slices.Clone(nodes), rank, node)[:n]
				wantMarks := slices.Insert(slices.Clone(marks), rank, 0)[:n]
				got := InsertRanked(scores, nodes, marks, score, node)
				if got != rank || !slices.Equal(scores, wantScores) || !slices.Equal(nodes, wantNodes) || !slices.Equal(marks, wantMarks) {
					t.Fatalf("%v went to place %d, and not %d, of %v", score, got, rank, scores)
				}
			}
		}
	})
}

func TestSmallest(t *testing.T) {
	inf := float32(math.Inf(1))
	shapes := map[string]func(i int, v float32) float32{
		"random":     func(_ int, v float32) float32 { return v },
		"ties":       func(_ int, v float32) float32 { return float32(int(v)) },
		"descending": func(i int, _ float32) float32 { return float32(-i) },
		"one lane":   func(i int, v float32) float32 { return v + float32(i%32)*10 },
		"infinities": func(_ int, v float32) float32 { return []float32{inf, v, -inf}[min(int(max(v, 0)/1.3), 2)] },
	}
	eachLevel(t, func(t *testing.T, r *rand.Rand) {
		for name, shape := range shapes {
			for _, n := range lengths() {
				x, want := randomFloats(r, n), make([]int32, n)
				for i := range x {
					x[i], want[i] = shape(i, x[i]), int32(i)
				}
				slices.SortStableFunc(want, func(a, b int32) int { return cmp.Compare(x[a], x[b]) })
				for _, k := range []int{0, 1, 2, 8, 9, 16, 17} {
					if got := Smallest(make([]int32, k), x); !slices.Equal(got, want[:min(k, n)]) {
						t.Fatalf("%s, %d of %d: got %v, want %v", name, k, n, got, want[:min(k, n)])
					}
				}
			}
		}
	})
}
