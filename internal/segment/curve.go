package segment

import (
	"math"
	"slices"
)

const (
	// MaxEffort is the effort past which a search does no more.
	MaxEffort = 1 << 16

	// caution shrinks the share of misses that a target allows, because the
	// curve comes from a sample, and from nodes that the blocks were packed around.
	caution = 0.8
)

// A CurvePoint is the mean recall that the build measured for a k and an effort.
type CurvePoint struct {
	K      uint32  `json:"k"`
	Effort uint32  `json:"effort"`
	Recall float32 `json:"recall"`
}

// A curve is sorted by k, and then by effort.
type curve []CurvePoint

func (c curve) valid() bool {
	return !slices.ContainsFunc(c, func(p CurvePoint) bool {
		return p.K < 1 || p.K > MaxK || p.Effort < 1 || p.Effort > MaxEffort || !(p.Recall >= 0 && p.Recall <= 1)
	})
}

// effort returns the effort that reaches a recall. Between two measured values
// of k it interpolates, and beyond them it takes the nearest.
func (c curve) effort(k int, recall float64) int {
	effort, lastK := 1.0, 0.0
	for len(c) > 0 && lastK < float64(k) {
		n := 1
		for n < len(c) && c[n].K == c[0].K {
			n++
		}
		thisK, this := float64(c[0].K), c[:n].reach(recall)
		if lastK > 0 && thisK > float64(k) {
			this += (effort - this) * math.Log(thisK/float64(k)) / math.Log(thisK/lastK)
		}
		effort, lastK, c = this, thisK, c[n:]
	}
	return int(min(max(math.Ceil(effort), leastEffort(recall)), MaxEffort))
}

// leastEffort is 6 for a recall of 0.95 and 14 for 0.99. Below that a search is
// little more than its first wave of reads, which suits a probe, with its block
// packed around it, much better than it suits a real query.
func leastEffort(recall float64) float64 { return math.Floor(-4.7*logMisses(recall) - 7.5) }

func logMisses(recall float64) float64 { return math.Log(max(1-recall, 1e-4)) }

// reach is effort for the points of one k. Misses fall about exponentially as
// effort grows.
func (c curve) reach(recall float64) float64 {
	want := logMisses(1 - (1-recall)*caution)
	for i, p := range c {
		got := logMisses(float64(p.Recall))
		if got > want {
			continue
		}
		if i == 0 {
			return float64(p.Effort)
		}
		before := logMisses(float64(c[i-1].Recall))
		return float64(c[i-1].Effort) + (float64(p.Effort)-float64(c[i-1].Effort))*(before-want)/(before-got)
	}
	last := c[len(c)-1] // past the curve, assume only that misses fall in proportion
	return float64(last.Effort) * math.Exp(logMisses(float64(last.Recall))-want)
}
