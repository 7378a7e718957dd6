//go:build !purego

package simd

import (
	"os"
	"regexp"
	"strings"
	"testing"
)

// The generator's allocator hands out AVX-512 registers when the others run out, which
// a machine with AVX-512 would never notice.
func TestAVX2KernelsUseNoAVX512Registers(t *testing.T) {
	source, err := os.ReadFile("kernels_amd64.s")
	if err != nil {
		t.Fatal(err)
	}
	wide := regexp.MustCompile(`\b([XY](1[6-9]|[23]\d)|[ZK]\d+)\b`)
	checked := 0
	for function := range strings.SplitSeq(string(source), "\nTEXT ") {
		if name, _, _ := strings.Cut(function, "(SB)"); strings.HasSuffix(name, "AVX2") {
			checked++
			if register := wide.FindString(function); register != "" {
				t.Errorf("%s uses %s", name, register)
			}
		}
	}
	if checked == 0 {
		t.Error("found no AVX2 kernel")
	}
}

// An SSE instruction among AVX ones gives the right result, hundreds of cycles late.
func TestKernelsUseNoSSEInstructions(t *testing.T) {
	source, err := os.ReadFile("kernels_amd64.s")
	if err != nil {
		t.Fatal(err)
	}
	if line := regexp.MustCompile(`(?m)^\t[A-UW-Z].* X\d+\b.*`).Find(source); line != nil {
		t.Errorf("found %s", line)
	}
}
