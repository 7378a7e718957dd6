//go:build purego || !(amd64 || arm64)

package simd

func supported() []level { return []level{plain} }

func distanceKernel(shape) Kernel { return nil }
func hammingKernel() Kernel       { return hammingGo }
func dot(a, b []float32) float32  { return dotGo(a, b) }
func l2(a, b []float32) float32   { return l2Go(a, b) }
func prefetch([]byte)             {}
func activeTiling() tiling        { return plainTiling }

func product(out []float32, _ int, a, tiles []float32, _ int, distances bool) {
	productGo(out, a, tiles, distances)
}

func nearest(out []int32, a, tiles []float32, _ int) { out[0] = nearestGo(a, tiles) }
