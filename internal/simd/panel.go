package simd

// A Panel is the right side of a matrix product.
type Panel struct {
	rows, norms []float32
	dim         int
}

// Pack loads the len(rows)/dim row vectors.
func (p *Panel) Pack(rows []float32, dim int) {
	p.rows, p.norms, p.dim = append(p.rows[:0], rows...), p.norms[:0], dim
	for ; len(rows) > 0; rows = rows[dim:] {
		p.norms = append(p.norms, Dot(rows[:dim], rows))
	}
}

// Dots sets out[i*n+j] to the inner product of row i of a and packed row j.
func (p *Panel) Dots(out, a []float32) {
	for i := range len(a) / p.dim {
		for j := range p.norms {
			out[i*len(p.norms)+j] = Dot(a[i*p.dim:][:p.dim], p.rows[j*p.dim:])
		}
	}
}

// Distances sets out[i*n+j] to |row_j|² - 2 a_i·row_j.
func (p *Panel) Distances(out, a []float32) {
	p.Dots(out, a)
	for i := range len(a) / p.dim {
		for j, norm := range p.norms {
			out[i*len(p.norms)+j] = norm - 2*out[i*len(p.norms)+j]
		}
	}
}

// Nearest sets out[i] to the packed row that is nearest to row i of a.
func (p *Panel) Nearest(out []int32, a []float32) {
	for i := range len(a) / p.dim {
		var best float32
		for j, norm := range p.norms {
			if d := norm - 2*Dot(a[i*p.dim:][:p.dim], p.rows[j*p.dim:]); j == 0 || d < best {
				best, out[i] = d, int32(j)
			}
		}
	}
}
