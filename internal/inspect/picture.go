package inspect

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/sextant/sextant/internal/quant"
	"github.com/sextant/sextant/layout"
)

// The size of a picture, in the units of its SVG.
const pictureWidth, pictureHeight, pictureMargin = 640, 500, 22

// maxDrawn bounds the reads, the hits and the misses in a picture.
const maxDrawn = 100

// A picture is points on a plane, drawn in order, and lines between them.
type picture struct {
	Variance float64 // the share that the plane shows
	Dots     []*mark // the background
	Lines    []line
	Marks    []*mark
}

type mark struct {
	xy
	Class, Label, Title string
	point               []float32
}

type line struct {
	From, To *mark
	Class    string
}

// shadedHops is the most hops that have a colour of their own.
const shadedHops = 9

// hopClass names the colour of a dot, and the band of three hops that it is in.
func hopClass(hops int) string {
	if hops == unreached || hops > shadedHops {
		return "far"
	}
	return fmt.Sprintf("h%d b%d", hops, max(hops+2, 3)/3*3)
}

// overview draws a sample of a segment, with the nearest dots on top.
func overview(s *SegmentStats) *picture {
	sample := slices.Clone(s.sample)
	slices.SortStableFunc(sample, func(a, b dot) int { return cmp.Compare(uint(b.hops), uint(a.hops)) })
	p := new(picture)
	for _, d := range sample {
		p.Dots = append(p.Dots, &mark{Class: hopClass(d.hops), point: d.point})
	}
	return p
}

// arrange places every mark on the plane that fits some of them best.
func (p *picture) arrange(fitted []*mark) *picture {
	var points [][]float32
	for _, m := range fitted {
		points = append(points, m.point)
	}
	plane := fitPlane(points)
	p.Variance = plane.variance
	all := slices.Concat(p.Dots, p.Marks)
	low, high := xy{math.Inf(1), math.Inf(1)}, xy{math.Inf(-1), math.Inf(-1)}
	for _, m := range all {
		m.xy = plane.project(m.point)
		low, high = xy{min(low.X, m.X), min(low.Y, m.Y)}, xy{max(high.X, m.X), max(high.Y, m.Y)}
	}
	// One scale for both axes, so that distances keep their proportions.
	unit := max((high.X-low.X)/(pictureWidth-2*pictureMargin), (high.Y-low.Y)/(pictureHeight-2*pictureMargin))
	for _, m := range all {
		m.X = math.Round(10*(pictureWidth/2+ratio(m.X-(low.X+high.X)/2, unit))) / 10
		m.Y = math.Round(10*(pictureHeight/2-ratio(m.Y-(low.Y+high.Y)/2, unit))) / 10
	}
	return p
}

// points reads the points of some nodes and of their block-mates.
func (g *graph) points(ctx context.Context, nodes []uint32) (map[uint32][]float32, error) {
	points := map[uint32][]float32{}
	return points, g.Graph.ReadBlocks(ctx, g.blocksOf(nodes), func(block *layout.Block) error {
		for i := range block.Len {
			points[block.First+uint32(i)] = g.point(block.Vector(i))
		}
		return nil
	})
}

// A path is the part of a trace that is drawn for one segment.
type path struct {
	*graph
	query  []float32
	route  []uint32 // a node of each block that the navigator went through
	reads  []Read
	hits   []Hit
	misses []Miss
	points map[uint32][]float32
}

func (x *Index) pathOf(ctx context.Context, t *Trace, segment int) (p *path, err error) {
	p = &path{graph: &x.graphs[segment], query: make([]float32, x.space.Dim)}
	quant.QueryPoint(x.space, p.query, t.query)
	leg := t.Segments[segment]
	for _, block := range drawn(leg.route) {
		p.route = append(p.route, block*uint32(p.PerBlock))
	}
	p.reads = drawn(t.ReadsOf(leg))
	p.hits = drawn(slices.DeleteFunc(slices.Clone(t.Hits), func(h Hit) bool { return h.at.segment != segment }))
	p.misses = drawn(slices.DeleteFunc(slices.Clone(t.Misses), func(m Miss) bool { return m.at.segment != segment }))
	nodes := slices.Clone(p.route)
	for _, r := range p.reads {
		nodes = append(nodes, r.Node)
	}
	for _, h := range p.hits {
		nodes = append(nodes, h.at.node)
	}
	for _, m := range p.misses {
		nodes = append(nodes, m.at.node)
	}
	p.points, err = p.graph.points(ctx, nodes)
	return p, err
}

func drawn[T Read | Hit | Miss | uint32](all []T) []T { return all[:min(len(all), maxDrawn)] }

func (p *picture) add(class, label, title string, point []float32) *mark {
	m := &mark{Class: class, Label: label, Title: title, point: point}
	p.Marks = append(p.Marks, m)
	return m
}

// over draws the navigator's route and the reads over a whole segment.
func (p *path) over(s *SegmentStats) *picture {
	pic := overview(s)
	var last *mark
	for i, node := range p.route {
		m := pic.add("step", "", fmt.Sprintf("navigator step %d: block %d", i+1, p.blockOf(node)), p.points[node])
		if last != nil {
			pic.Lines = append(pic.Lines, line{last, m, "route"})
		}
		last = m
	}
	for _, r := range p.reads {
		pic.add("spot", "", fmt.Sprintf("read %d: block %d", r.Number, r.Block), p.points[r.Node])
	}
	pic.add("query", "", "the query", p.query)
	return pic.arrange(pic.Dots)
}

// closeUp draws what was read, on a plane of its own.
func (p *path) closeUp() *picture {
	pic, byNumber := new(picture), map[int]*mark{}
	for _, r := range p.reads {
		first, count := p.Members(r.Block)
		for i := range uint32(count) {
			pic.Dots = append(pic.Dots, &mark{Class: "mate", point: p.points[first+i]})
		}
	}
	pic.Dots = pic.Dots[:min(len(pic.Dots), p.mostDots())]
	for _, h := range p.hits {
		pic.add("hit", "", fmt.Sprintf("hit %s at %.5g, from read %d", h.ID, h.Distance, h.Read), p.points[h.at.node])
	}
	for _, r := range p.reads {
		m := pic.add("read", fmt.Sprint(r.Number), fmt.Sprintf("read %d: node %d at %.5g", r.Number, r.Node, r.Distance), p.points[r.Node])
		if byNumber[r.Number] = m; r.From > 0 {
			pic.Lines = append(pic.Lines, line{byNumber[r.From], m, "edge"})
			m.Class = "read led"
		}
	}
	for _, m := range p.misses {
		pic.add("miss", "", fmt.Sprintf("missed %s: %s", m.ID, m.Why), p.points[m.at.node])
	}
	pic.add("query", "", "the query", p.query)
	return pic.arrange(slices.Concat(pic.Dots, pic.Marks))
}
