package simd

import (
	"math"
	"slices"
	"unsafe"
)

const (
	maxTileWidth = 32
	maxBlockRows = 8
	// groupFloats is how much of a panel is multiplied by every row before moving on.
	// It stays in the second-level cache meanwhile.
	groupFloats = 64 << 10
)

// A Panel is the right side of a matrix product, packed for speed. The zero value is
// ready to Pack, and packing again reuses its memory. The other methods are safe for
// concurrent use.
//
// The packed rows become the columns of tiles. A tile is a line of biases, -|row|²/2,
// and then a line for each coordinate. Columns past the last row have a bias of -Inf.
type Panel struct {
	tiles, memory []float32
	n, dim        int
	tiling
}

// A tiling is the geometry that the active kernels work in.
type tiling struct {
	width       int // columns in a tile
	productRows int // rows of the left side that product takes at once, if not 1
	nearestRows int // the same for nearest
}

var plainTiling = tiling{width: 4, productRows: 1, nearestRows: 1}

// Pack loads the len(rows)/dim row vectors, which it does not retain.
func (p *Panel) Pack(rows []float32, dim int) {
	p.n, p.dim, p.tiling = len(rows)/dim, dim, activeTiling()
	p.allocate((p.n + p.width - 1) / p.width * p.tileSize())
	for first := 0; first < p.n; first += p.width {
		p.packTile(p.tiles[first/p.width*p.tileSize():][:p.tileSize()], rows[first*dim:min(first+p.width, p.n)*dim])
	}
}

func (p *Panel) tileSize() int { return (1 + p.dim) * p.width }

// allocate starts the tiles on a cache line.
func (p *Panel) allocate(size int) {
	const line = 16
	p.memory = slices.Grow(p.memory, size+line)
	skip := -uintptr(unsafe.Pointer(unsafe.SliceData(p.memory))) / 4 % line
	p.tiles = p.memory[skip : int(skip)+size]
}

func (p *Panel) packTile(tile, rows []float32) {
	count, biases, lines := len(rows)/p.dim, tile[:p.width], tile[p.width:]
	if count < p.width {
		clear(lines)
	}
	for j := count; j < p.width; j++ {
		biases[j] = float32(math.Inf(-1))
	}
	doneRows, doneDim := transpose(lines, p.width, rows, p.dim)
	for j := range count {
		row, k := rows[j*p.dim:][:p.dim], 0
		biases[j] = -Dot(row, row) / 2
		if j < doneRows {
			k = doneDim
		}
		for ; k < len(row); k++ {
			lines[k*p.width+j] = row[k]
		}
	}
}

// Dots sets out[i*n+j] to the inner product of row i of a and packed row j.
func (p *Panel) Dots(out, a []float32) { p.multiply(out, a, false) }

// Distances sets out[i*n+j] to |row_j|² - 2 a_i·row_j, which is the squared distance
// less |a_i|².
func (p *Panel) Distances(out, a []float32) { p.multiply(out, a, true) }

// Nearest sets out[i] to the packed row that is nearest to row i of a, and to the
// first of them in a tie.
func (p *Panel) Nearest(out []int32, a []float32) {
	eachBlock(len(a)/p.dim, p.nearestRows, func(i, rows int) {
		nearest(out[i:i+rows], a[i*p.dim:][:rows*p.dim], p.tiles, p.dim)
	})
}

func (p *Panel) multiply(out, a []float32, distances bool) {
	count, size := len(a)/p.dim, p.tileSize()
	out = out[:count*p.n]
	whole, group := p.n/p.width, max(1, groupFloats/size)
	for t := 0; t < whole; t += group {
		tiles := p.tiles[t*size : min(t+group, whole)*size]
		eachBlock(count, p.productRows, func(i, rows int) {
			product(out[i*p.n+t*p.width:], p.n, a[i*p.dim:][:rows*p.dim], tiles, p.dim, distances)
		})
	}
	if done := whole * p.width; done < p.n {
		var edge [maxBlockRows * maxTileWidth]float32
		eachBlock(count, p.productRows, func(i, rows int) {
			product(edge[:], p.width, a[i*p.dim:][:rows*p.dim], p.tiles[whole*size:], p.dim, distances)
			for r := range rows {
				copy(out[(i+r)*p.n:][done:p.n], edge[r*p.width:])
			}
		})
	}
}

// eachBlock covers count rows with blocks of height rows, the last of which may overlap
// the one before, or with single rows if there are too few.
func eachBlock(count, height int, visit func(first, rows int)) {
	if count < height {
		height = 1
	}
	for i := 0; i < count; i += height {
		visit(min(i, count-height), height)
	}
}

// tileDots multiplies one row by a tile in plainTiling.
func tileDots(a, tile []float32) [4]float32 {
	var s0, s1, s2, s3 float32
	for k, x := range a {
		line := tile[4*k+4 : 4*k+8]
		s0 += x * line[0]
		s1 += x * line[1]
		s2 += x * line[2]
		s3 += x * line[3]
	}
	return [4]float32{s0, s1, s2, s3}
}

func productGo(out, a, tiles []float32, distances bool) {
	for ; len(tiles) > 0; out, tiles = out[4:], tiles[4*(1+len(a)):] {
		for j, dot := range tileDots(a, tiles) {
			if distances {
				dot = -2 * (dot + tiles[j])
			}
			out[j] = dot
		}
	}
}

func nearestGo(a, tiles []float32) (winner int32) {
	best := float32(math.Inf(-1))
	for first := 0; len(tiles) > 0; first, tiles = first+4, tiles[4*(1+len(a)):] {
		for j, dot := range tileDots(a, tiles) {
			if dot+tiles[j] > best {
				best, winner = dot+tiles[j], int32(first+j)
			}
		}
	}
	return winner
}
