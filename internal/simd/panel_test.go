package simd

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestPanel(t *testing.T) {
	eachLevel(t, func(t *testing.T, r *rand.Rand) {
		var p Panel
		for _, dim := range []int{1, 2, 3, 4, 7, 16, 33} {
			for _, n := range []int{1, 5, 8, 16, 31, 32, 33, 100} {
				for _, count := range []int{0, 1, 3, 6, 8, 13} {
					checkPanel(t, &p, randomFloats(r, count*dim), randomFloats(r, n*dim), dim)
				}
			}
		}
		const long = 1500 // so that the tiles fall in several groups
		checkPanel(t, &p, randomFloats(r, 9*long), randomFloats(r, 70*long), long)
	})
}

func checkPanel(t *testing.T, p *Panel, a, rows []float32, dim int) {
	count, n := len(a)/dim, len(rows)/dim
	dots, checkDots := guarded(t, count*n)
	distances, checkDistances := guarded(t, count*n)
	nearest := make([]int32, count)
	p.Pack(rows, dim)
	p.Dots(dots, a)
	p.Distances(distances, a)
	p.Nearest(nearest, a)
	checkDots()
	checkDistances()
	scale := float64(dim + 10)
	for i := range count {
		want := make([]float64, n)
		for j := range n {
			row := rows[j*dim:][:dim]
			dot := exactDot(row, a[i*dim:])
			want[j] = exactDot(row, row) - 2*dot
			if !near(dots[i*n+j], dot, scale) || !near(distances[i*n+j], want[j], scale) {
				t.Fatalf("%d by %d of dimension %d, at %d,%d: got %v and %v, want %v and %v",
					count, n, dim, i, j, dots[i*n+j], distances[i*n+j], dot, want[j])
			}
		}
		if got := want[nearest[i]]; !near(float32(got), slices.Min(want), scale) {
			t.Fatalf("%d by %d of dimension %d: nearest to %d is at %v, want %v", count, n, dim, i, got, slices.Min(want))
		}
	}
}

func TestNearestTakesTheFirstOfEquals(t *testing.T) {
	rows := make([]float32, 100)
	for j := range rows {
		rows[j] = float32(j % 13)
	}
	eachLevel(t, func(t *testing.T, _ *rand.Rand) {
		var p Panel
		p.Pack(rows, 1)
		got := make([]int32, 7)
		p.Nearest(got, []float32{12, 0, 3, 3.5, 9, 100, -4})
		if want := []int32{12, 0, 3, 3, 9, 12, 0}; !slices.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	})
}

func TestPanelReusesItsMemory(t *testing.T) {
	var p Panel
	rows := make([]float32, 50*8)
	allocations := testing.AllocsPerRun(5, func() {
		var out [50 * 50]float32
		var least [4]int32
		p.Pack(rows, 8)
		p.Distances(out[:], rows)
		Smallest(least[:], out[:])
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}
