//go:build !purego

package simd

import "math"

const neonWidth = 8

// supported lists the usable levels, best first. Every arm64 that Go runs on has NEON.
func supported() []level { return []level{neon, plain} }

func distanceKernel(s shape) Kernel {
	if active == neon {
		return distancesNEON[s]
	}
	return nil
}

func hammingKernel() Kernel {
	if active == neon {
		return hammingNEON
	}
	return hammingGo
}

func dot(a, b []float32) float32 {
	if active == neon {
		return 0 - negDotF32F32NEON(Bytes(a), Bytes(b))
	}
	return dotGo(a, b)
}

func l2(a, b []float32) float32 {
	if active == neon {
		return squaredL2F32F32NEON(Bytes(a), Bytes(b))
	}
	return l2Go(a, b)
}

func activeTiling() tiling {
	if active == neon {
		return tiling{width: neonWidth, productRows: 8, nearestRows: 8}
	}
	return plainTiling
}

func product(out []float32, stride int, a, tiles []float32, dim int, distances bool) {
	switch {
	case active == plain:
		productGo(out, a, tiles, distances)
	case len(a) == dim:
		product1NEON(out, stride, a, tiles, dim, distances)
	default:
		product8NEON(out, stride, a, tiles, dim, distances)
	}
}

// nearest searches the distances to a strip of tiles at a time.
func nearest(out []int32, a, tiles []float32, dim int) {
	if active == plain {
		out[0] = nearestGo(a, tiles)
		return
	}
	const strip = 8 * neonWidth
	var distances [maxBlockRows * strip]float32
	var best [maxBlockRows]float32
	for i := range out {
		out[i], best[i] = 0, math.MaxFloat32
	}
	for first, total := 0, len(tiles)/(1+dim); first < total; first += strip {
		columns := min(strip, total-first)
		product(distances[:], strip, a, tiles[first*(1+dim):][:columns*(1+dim)], dim, true)
		for i := range out {
			for j, d := range distances[i*strip:][:columns] {
				if d < best[i] {
					out[i], best[i] = int32(first+j), d
				}
			}
		}
	}
}
