package vamana

import (
	"math"
	"slices"
)

// A pruner chooses a node's edges by the robust prune of the DiskANN paper.
// It holds the working memory of one goroutine.
type pruner struct {
	points *geometry
	alpha  float32

	keys     []uint64
	verdicts []verdict
	kept     []int // indexes into verdicts, in the order chosen
	edges    []uint32
}

type verdict struct {
	Candidate
	nearest  float32 // its least score to a kept candidate that ranks before it
	compared int     // how many of kept that covers
	kept     bool
}

// prune returns at most degree of the candidates, nearest first. It passes
// over a candidate when one already kept is alpha times nearer to it than node
// is. With fill, the nearest of those take the slots that are left. The result
// is valid until the next call.
func (p *pruner) prune(node uint32, candidates []uint32, degree int, fill bool) []uint32 {
	p.rank(node, candidates)
	p.kept = p.kept[:0]
	if !fill || len(p.verdicts) > degree {
		// Edges that nothing shadows come first, so that a full list has them all.
		p.choose(1, degree)
		p.choose(p.alpha, degree)
	}
	spare := 0
	if fill {
		spare = degree - len(p.kept)
	}
	p.edges = p.edges[:0]
	for _, v := range p.verdicts {
		if !v.kept {
			if spare--; spare < 0 {
				continue
			}
		}
		p.edges = append(p.edges, v.Node)
	}
	return p.edges
}

// rank scores and sorts the candidates, without repeats or node itself. Of
// node's copies it keeps only the first given: its link in their ring.
func (p *pruner) rank(node uint32, candidates []uint32) {
	p.points.prefetch(candidates)
	p.keys = p.keys[:0]
	hasCopy := false
	for _, c := range candidates {
		score := max(p.points.score(node, c), 0)
		if c == node || score == 0 && hasCopy {
			continue
		}
		hasCopy = hasCopy || score == 0
		// The bits of a float that is not negative sort as it does.
		p.keys = append(p.keys, uint64(math.Float32bits(score))<<32|uint64(c))
	}
	slices.Sort(p.keys)
	p.verdicts = p.verdicts[:0]
	for _, key := range slices.Compact(p.keys) {
		c := Candidate{uint32(key), math.Float32frombits(uint32(key >> 32))}
		p.verdicts = append(p.verdicts, verdict{Candidate: c, nearest: float32(math.Inf(1))})
	}
}

// choose keeps candidates that no kept one shadows at this alpha. It compares
// each pair at most once, however often it is called.
func (p *pruner) choose(alpha float32, degree int) {
	for i := 0; i < len(p.verdicts) && len(p.kept) < degree; i++ {
		v := &p.verdicts[i]
		if v.kept {
			continue
		}
		for ; v.compared < len(p.kept) && alpha*v.nearest >= v.Score; v.compared++ {
			if j := p.kept[v.compared]; j < i {
				v.nearest = min(v.nearest, p.points.score(p.verdicts[j].Node, v.Node))
			}
		}
		if alpha*v.nearest >= v.Score {
			v.kept = true
			p.kept = append(p.kept, i)
		}
	}
}
