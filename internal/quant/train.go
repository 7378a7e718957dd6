package quant

import (
	"context"
	"math"
	"slices"

	"github.com/sextant/sextant/internal/parallel"
	"github.com/sextant/sextant/internal/simd"
	"github.com/sextant/sextant/vector"
)

const (
	// MaxRotatedDim bounds the rotation's cost, which for each query grows
	// with the square of the dimension.
	MaxRotatedDim = 1024

	// rotationGain is the share of the coding error that a rotation must save
	// to be worth that cost.
	rotationGain = 0.1

	trialPoints, trialRounds = 4096, 4
	finalRounds              = 10
	heldOutPoints            = 256
	randomCentroids          = 8
)

// Training says how to make a codebook.
type Training struct {
	Space     vector.Space
	Chunks    int  // from 1 to Space.Dim
	MayRotate bool // try a rotation, if the dimension and the sample allow
	Threads   int
	Progress  func(done, total int) // called from any goroutine; may be nil
}

// Train learns a codebook from at least one point, in random order. It
// overwrites the points.
func (t Training) Train(ctx context.Context, points []float32) (*Codebook, error) {
	dim := t.Space.Dim
	n := len(points) / dim
	b := &Codebook{metric: t.Space.Metric, chunks: t.Chunks, mean: Mean(points, dim)}
	heldOut := slices.Clone(points[max(0, n-heldOutPoints)*dim:])
	if n > 8*heldOutPoints {
		points = points[:len(points)-len(heldOut)]
	}
	Centre(points, b.mean)

	if t.MayRotate && dim <= MaxRotatedDim && t.Chunks < dim && n >= max(4*dim, 8*heldOutPoints) {
		if err := t.chooseRotation(ctx, b, points, heldOut); err != nil {
			return nil, err
		}
	}
	rotate(points, b.rotation, dim)
	return b, t.fit(ctx, b, points, heldOut, finalRounds)
}

// chooseRotation gives b a rotation if a quick trial shows that it pays.
func (t Training) chooseRotation(ctx context.Context, b *Codebook, points, heldOut []float32) error {
	dim := t.Space.Dim
	components, err := PCA(points, dim)
	if err != nil {
		return nil //nolint:nilerr // such data is coded as it lies
	}
	plain, turned := *b, *b
	turned.rotation = b.balance(components)
	trial := slices.Clone(points[:min(len(points)/2/dim, trialPoints)*dim])
	t.Progress = nil
	if err := t.fit(ctx, &plain, trial, heldOut, trialRounds); err != nil {
		return err
	}
	rotate(trial, turned.rotation, dim)
	if err := t.fit(ctx, &turned, trial, heldOut, trialRounds); err != nil {
		return err
	}
	if turned.error*turned.error < (1-rotationGain)*plain.error*plain.error {
		b.rotation = turned.rotation
	}
	return nil
}

// balance deals the principal axes to the chunks so that the products of their
// variances are about equal, which is best for Gaussian data (as in optimised
// product quantisation). It returns the rotation.
func (b *Codebook) balance(c Components) []uint16 {
	dim := len(b.mean)
	rotation := make([]uint16, dim*dim)
	floor := max(c.Variances[dim-1], c.Variances[0]*1e-9, math.SmallestNonzeroFloat32)
	volumes := make([]float64, b.chunks)
	filled := make([]int, b.chunks)
	for axis, variance := range c.Variances {
		least, column := -1, 0
		for j := range b.chunks {
			if from, to := b.chunk(j); from+filled[j] < to && (least < 0 || volumes[j] < volumes[least]) {
				least, column = j, from+filled[j]
			}
		}
		volumes[least] += math.Log(max(variance, floor) / floor)
		filled[least]++
		for k, x := range row(c.Axes, dim, axis) {
			rotation[k*dim+column] = simd.ToBF16(x)
		}
	}
	return rotation
}

// fit learns b's centroids from centred and rotated points, and measures its
// error on the raw points heldOut.
func (t Training) fit(ctx context.Context, b *Codebook, points, heldOut []float32, rounds int) error {
	dim := t.Space.Dim
	b.centroids = make([]uint16, dim*centroids)
	buffers := make([][]float32, parallel.Threads(t.Threads))
	err := parallel.For(ctx, t.Threads, b.chunks, func(worker, j int) error {
		from, to := b.chunk(j)
		buffers[worker] = columns(buffers[worker], points, dim, from, to)
		for i, x := range kMeans(buffers[worker], to-from, centroids, randomCentroids, rounds, uint64(j)) {
			b.centroids[(from+i%(to-from))*centroids+i/(to-from)] = simd.ToBF16(x)
		}
		if t.Progress != nil {
			t.Progress(j+1, b.chunks)
		}
		return nil
	})
	if err != nil {
		return err
	}
	b.measure(heldOut)
	return nil
}

// measure sets the codebook's error and noise from raw points. For the noise,
// a few of them query the rest.
func (b *Codebook) measure(points []float32) {
	const queries = 32
	dim := len(b.mean)
	n := len(points) / dim
	codes := make([]byte, n*b.CodeBytes())
	b.error = float32(math.Sqrt(NewEncoder(b).Encode(codes, slices.Clone(points), new(Scratch)) / float64(n)))

	var table Table
	var squares, pairs float64
	for q := range min(n, queries) {
		query := row(points, dim, q)
		table.Set(b, vector.Space{Dim: dim}, query)
		for i := range n {
			var estimate [1]float32
			table.Estimate(estimate[:], codes, []uint32{uint32(i)})
			score := b.unit() * simd.L2(query, row(points, dim, i))
			if b.metric == vector.Dot {
				score = -simd.Dot(query, row(points, dim, i))
			}
			if lever := table.lever(score); lever > 0 {
				squares += math.Pow(float64((estimate[0]+table.Base-score)/lever), 2)
				pairs++
			}
		}
	}
	// Between points that almost coincide, rounding would pass for noise.
	b.noise = min(float32(math.Sqrt(squares/max(pairs, 1))), 2*b.error)
}

// rotate turns the points in place. A nil rotation leaves them alone.
func rotate(points []float32, rotation []uint16, dim int) {
	panel := rotationPanel(rotation, dim)
	if panel == nil {
		return
	}
	buffer := make([]float32, 128*dim)
	for batch := range slices.Chunk(points, len(buffer)) {
		panel.Dots(buffer[:len(batch)], batch)
		copy(batch, buffer)
	}
}
