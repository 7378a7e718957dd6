// Package quant compresses vectors: k-means, principal components and product
// quantisation. Matrices are flat slices of float32 rows.
package quant

import (
	"math/rand/v2"
	"slices"

	"github.com/sextant/sextant/internal/simd"
)

// KMeans returns k centroids for at least one row, the same ones for the same
// seed. They start at random rows, so that their clusters are of like size. If
// the rows have fewer than k distinct values, some centroids repeat.
func KMeans(rows []float32, dim, k, rounds int, seed uint64) []float32 {
	return kMeans(rows, dim, k, k, rounds, seed)
}

// kMeans starts only the first few centroids at random rows, and spreads the rest.
func kMeans(rows []float32, dim, k, few, rounds int, seed uint64) []float32 {
	n := len(rows) / dim
	random := rand.New(rand.NewPCG(seed, uint64(n)))
	centroids := make([]float32, k*dim)
	order := random.Perm(n)
	for c := range k {
		copy(row(centroids, dim, c), row(rows, dim, order[c%n]))
	}
	if n <= k {
		return centroids
	}

	spread(centroids, few, rows, dim, random)
	var panel simd.Panel
	nearest := make([]int32, n)
	sizes := make([]int, k)
	for round := range rounds {
		panel.Pack(centroids, dim)
		panel.Nearest(nearest, rows)
		average(centroids, sizes, rows, nearest)
		for c, size := range sizes {
			if size == 0 {
				copy(row(centroids, dim, c), row(rows, dim, outlier(rows, centroids, nearest, dim, random)))
			} else if size == 1 && round < rounds/2 && n > 16*k {
				// A centroid that serves only itself is wasted on new data.
				copy(row(centroids, dim, c), row(rows, dim, random.IntN(n)))
			}
		}
	}
	return centroids
}

// spread moves the centroids after the first few to rows that those before them
// serve badly, as k-means++ does, but in growing batches. Rounds alone take very
// long to draw centroids out of a crowd, and meanwhile the error stays high.
func spread(centroids []float32, few int, rows []float32, dim int, random *rand.Rand) {
	var panel simd.Panel
	nearest, sums := make([]int32, len(rows)/dim), make([]float64, len(rows)/dim)
	for placed, k := few, len(centroids)/dim; placed < k; {
		panel.Pack(centroids[:placed*dim], dim)
		panel.Nearest(nearest, rows)
		total := 0.0
		for i, c := range nearest {
			total += float64(simd.L2(row(rows, dim, i), row(centroids, dim, int(c))))
			sums[i] = total
		}
		for end := min(k, placed+placed/2+1); placed < end; placed++ {
			i, _ := slices.BinarySearch(sums[:len(sums)-1], random.Float64()*total)
			copy(row(centroids, dim, placed), row(rows, dim, i))
		}
	}
}

// average moves each centroid to the mean of its rows, and counts them.
func average(centroids []float32, sizes []int, rows []float32, nearest []int32) {
	dim := len(centroids) / len(sizes)
	clear(centroids)
	clear(sizes)
	for i, c := range nearest {
		sizes[c]++
		sum := row(centroids, dim, int(c))
		for j, x := range row(rows, dim, i) {
			sum[j] += x
		}
	}
	for c, size := range sizes {
		scale(row(centroids, dim, c), 1/float32(max(size, 1)))
	}
}

// outlier returns the worst served of a few random rows.
func outlier(rows, centroids []float32, nearest []int32, dim int, random *rand.Rand) int {
	worst, worstError := 0, float32(-1)
	for range 8 {
		i := random.IntN(len(nearest))
		if e := simd.L2(row(rows, dim, i), row(centroids, dim, int(nearest[i]))); e > worstError {
			worst, worstError = i, e
		}
	}
	return worst
}

// Mean returns the mean of at least one row.
func Mean(rows []float32, dim int) []float32 {
	n := len(rows) / dim
	sums := make([]float64, dim)
	for i := range n {
		for j, x := range row(rows, dim, i) {
			sums[j] += float64(x)
		}
	}
	mean := make([]float32, dim)
	for j, sum := range sums {
		mean[j] = float32(sum / float64(n))
	}
	return mean
}

// Centre subtracts mean from each row.
func Centre(rows, mean []float32) {
	for i := range len(rows) / len(mean) {
		simd.AddScaled(row(rows, len(mean), i), mean, -1)
	}
}

func row(rows []float32, dim, i int) []float32 { return rows[i*dim : (i+1)*dim] }

func scale(x []float32, by float32) {
	for i := range x {
		x[i] *= by
	}
}
