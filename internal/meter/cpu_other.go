//go:build !unix

package meter

// CPUSeconds returns 0: CPU time is measured on Unix systems only.
func CPUSeconds() float64 { return 0 }
