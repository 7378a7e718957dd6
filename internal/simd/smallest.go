package simd

// Smallest returns, in out, the indexes of the min(len(out), len(x)) least values
// of x, least first. Equal values keep their order. It is meant for a short out.
func Smallest(out []int32, x []float32) []int32 {
	out = out[:min(len(out), len(x))]
	if len(out) > 0 {
		smallest(out, x)
	}
	return out
}

func smallestGo(out []int32, x []float32) {
	last := len(out) - 1
	for i, v := range x {
		if i > last && !(v < x[out[last]]) {
			continue
		}
		at := min(i, last)
		for ; at > 0 && v < x[out[at-1]]; at-- {
			out[at] = out[at-1]
		}
		out[at] = int32(i)
	}
}
