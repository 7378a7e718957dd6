package quant

import (
	"encoding/binary"
	"math"

	"github.com/sextant/sextant/internal/simd"
	"github.com/sextant/sextant/vector"
)

// An Encoder makes codes. It is safe for concurrent use.
type Encoder struct {
	book     *Codebook
	rotation *simd.Panel
	chunks   []chunkCentroids
}

type chunkCentroids struct {
	rows  []float32
	panel simd.Panel
}

// NewEncoder lays a codebook out for matrix products.
func NewEncoder(b *Codebook) *Encoder {
	e := &Encoder{book: b, rotation: rotationPanel(b.rotation, len(b.mean)), chunks: make([]chunkCentroids, b.chunks)}
	for j := range e.chunks {
		from, to := b.chunk(j)
		c := &e.chunks[j]
		c.rows = transposed(b.centroids[from*centroids:to*centroids], centroids)
		c.panel.Pack(c.rows, to-from)
	}
	return e
}

// Scratch is the working memory of one goroutine's calls to Encode.
type Scratch struct {
	rotated, chunk []float32
	nearest        []int32
	along, coded   []float32 // for each point: x·x̂ and |x̂|²
}

// Encode writes the codes of points, which it overwrites. It returns the sum
// of their squared coding errors.
func (e *Encoder) Encode(codes []byte, points []float32, s *Scratch) (squaredError float64) {
	b, dim := e.book, len(e.book.mean)
	n := len(points) / dim
	Centre(points, b.mean)
	rotated := points
	if e.rotation != nil {
		s.rotated = simd.Resize(s.rotated, len(points))
		e.rotation.Dots(s.rotated, points)
		rotated = s.rotated
	}
	s.nearest, s.along, s.coded = simd.Resize(s.nearest, n), simd.Resize(s.along, n), simd.Resize(s.coded, n)
	clear(s.along)
	clear(s.coded)
	for j := range e.chunks {
		e.encodeChunk(codes, rotated, j, s)
	}
	for i := range n {
		x := row(points, dim, i)
		squared := simd.Dot(x, x)
		binary.LittleEndian.PutUint32(codes[i*b.CodeBytes()+b.chunks:], b.correction(squared, s.along[i]))
		squaredError += float64(max(0, squared-2*s.along[i]+s.coded[i]))
	}
	return squaredError
}

func (e *Encoder) encodeChunk(codes []byte, points []float32, j int, s *Scratch) {
	from, to := e.book.chunk(j)
	width, stride := to-from, e.book.CodeBytes()
	s.chunk = columns(s.chunk, points, len(e.book.mean), from, to)
	e.chunks[j].panel.Nearest(s.nearest, s.chunk)
	for i, c := range s.nearest {
		codes[i*stride+j] = byte(c)
		x := row(s.chunk, width, i)
		var along, coded float32
		for k, y := range row(e.chunks[j].rows, width, int(c)) {
			along += x[k] * y
			coded += y * y
		}
		s.along[i] += along
		s.coded[i] += coded
	}
}

// correction returns a code's offset and scale, given |x|² and x·x̂ for the
// centred point x and its reconstruction x̂. Stretching x̂ until its error is
// at right angles to x removes the bias of the estimate, as RaBitQ does. The
// offset then makes the estimate exact for a query equal to x.
func (b *Codebook) correction(squared, along float32) (trailer uint32) {
	stretch := float32(1)
	if along > squared/4 && along < squared*2 {
		stretch = squared / along
	}
	if b.metric == vector.Dot {
		return simd.Trailer(-stretch, func(float32) float32 { return 0 })
	}
	return simd.Trailer(-2*stretch*b.unit(), func(scale float32) float32 { return -scale*along - squared*b.unit() })
}

// columns copies coordinates [from, to) of each row into dst.
func columns(dst, rows []float32, dim, from, to int) []float32 {
	n := len(rows) / dim
	dst = simd.Resize(dst, n*(to-from))
	for i := range n {
		copy(row(dst, to-from, i), rows[i*dim+from:i*dim+to])
	}
	return dst
}

func rotationPanel(rotation []uint16, dim int) *simd.Panel {
	if rotation == nil {
		return nil
	}
	var p simd.Panel
	p.Pack(transposed(rotation, dim), dim)
	return &p
}

// transposed widens a bfloat16 matrix whose rows are width long, and returns
// its columns as rows.
func transposed(m []uint16, width int) []float32 {
	height := len(m) / width
	out := make([]float32, len(m))
	for i, x := range m {
		out[i%width*height+i/width] = math.Float32frombits(uint32(x) << 16)
	}
	return out
}
