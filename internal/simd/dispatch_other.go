//go:build purego || !amd64

package simd

func supported() []level { return []level{plain} }

func distanceKernel(shape) Kernel { return nil }
func hammingKernel() Kernel       { return hammingGo }
func dot(a, b []float32) float32  { return dotGo(a, b) }
func l2(a, b []float32) float32   { return l2Go(a, b) }
func prefetch([]byte)             {}

func addScaled(dst, x []float32, by float32)         { addScaledGo(dst, x, by) }
func mulBF16(out []float32, m []uint16, x []float32) { mulBF16Go(out, m, x) }
func widen(dst []float32, src []byte, c Cell)        { widenGo(dst, src, c) }
func smallest(out []int32, x []float32)              { smallestGo(out, x) }

func scoreCodes(out, table []float32, codes []byte, m int, nodes []uint32) {
	scoreCodesGo(out, table, codes, m, nodes)
}

func activeTiling() tiling { return plainTiling }

func transpose([]float32, int, []float32, int) (doneRows, doneDim int) { return 0, 0 }

func product(out []float32, _ int, a, tiles []float32, _ int, distances bool) {
	productGo(out, a, tiles, distances)
}

func nearest(out []int32, a, tiles []float32, _ int) { out[0] = nearestGo(a, tiles) }
