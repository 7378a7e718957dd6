package quant

import (
	"errors"
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/sextant/sextant/internal/simd"
)

// Components are the principal components of a set of rows.
type Components struct {
	Mean      []float32
	Axes      []float32 // one unit row for each dimension, by falling variance
	Variances []float64 // along each axis
}

// PCA finds the principal components of at least one row.
func PCA(rows []float32, dim int) (Components, error) {
	c := Components{Mean: Mean(rows, dim), Axes: make([]float32, dim*dim), Variances: make([]float64, dim)}
	sums := covariance(rows, c.Mean)
	if trace := mat.Trace(sums); math.IsInf(trace, 0) || math.IsNaN(trace) {
		return Components{}, errors.New("principal components: the values are too large")
	}
	var eigen mat.EigenSym
	if !eigen.Factorize(sums, true) {
		return Components{}, errors.New("principal components: the decomposition did not converge")
	}
	values, vectors := eigen.RawValues(), eigen.RawQ()
	for i := range dim {
		rank := dim - 1 - i // gonum lists the least first
		c.Variances[i] = max(values[rank], 0)
		for j := range dim {
			c.Axes[i*dim+j] = float32(vectors.At(j, rank))
		}
	}
	return c, nil
}

// covariance multiplies the rows by themselves a batch at a time, so that it
// needs no copy of them all.
func covariance(rows, mean []float32) *mat.SymDense {
	const batchRows = 512
	dim := len(mean)
	n := len(rows) / dim
	sums := make([]float64, dim*dim)
	product := make([]float32, dim*dim)
	buffer := make([]float32, dim*batchRows)
	var panel simd.Panel
	for from := 0; from < n; from += batchRows {
		count := min(batchRows, n-from)
		columns := buffer[:dim*count]
		for i := range count {
			for j, x := range row(rows, dim, from+i) {
				columns[j*count+i] = x - mean[j]
			}
		}
		panel.Pack(columns, count)
		panel.Dots(product, columns)
		for i, x := range product {
			sums[i] += float64(x) / float64(n)
		}
	}
	return mat.NewSymDense(dim, sums)
}
