package report

import (
	"errors"
	"fmt"
	"image/color"
	"io"
	"math"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgimg"
	"gonum.org/v1/plot/vg/vgsvg"
)

// A Plot names one of the pictures of a run.
type Plot string

// The plots. Each but Memory is drawn against recall.
const (
	Latency    Plot = "latency"
	Throughput Plot = "throughput"
	Reads      Plot = "reads"
	Memory     Plot = "memory" // against latency, at the first recall target
)

const (
	plotWidth, plotHeight = 560, 350 // points
	legendWidth           = 104
	maxLegendRunes        = 15
	margin                = 10
)

var errNothingToDraw = errors.New("no index has points for this plot")

// WritePlot draws one plot as "svg" or "png". If the run has results for
// several k or numbers of threads, it draws the first part of run.Split.
func WritePlot(w io.Writer, run Run, which Plot, format string) error {
	var canvas vg.CanvasWriterTo
	switch format {
	case "svg":
		canvas = vgsvg.New(plotWidth, plotHeight)
	case "png":
		canvas = vgimg.PngCanvas{Canvas: vgimg.NewWith(vgimg.UseWH(plotWidth, plotHeight), vgimg.UseDPI(192))}
	default:
		return fmt.Errorf("cannot write a plot as %q: use svg or png", format)
	}
	if len(run.Results) == 0 {
		return errNothingToDraw
	}
	part := run.Split()[0]
	c, err := part.chart(which)
	if err != nil {
		return err
	}
	c.Title.Text = fmt.Sprintf("%s; %s", part.Data, part.load())
	return c.write(w, canvas)
}

// A chart is a plot with its legend beside it, where it hides no point.
type chart struct {
	*plot.Plot
	legend plot.Legend
	series int
}

func (r Run) chart(which Plot) (*chart, error) {
	c := newChart()
	switch which {
	case Latency:
		c.addCurves(r, "mean latency, µs (lower is better)", latencyOf, 1)
	case Throughput:
		c.addCurves(r, "queries a second (higher is better)", func(p Point) float64 { return p.QPS }, -1)
	case Reads:
		c.addCurves(r, "disk reads a query (lower is better)", func(p Point) float64 { return p.Reads }, 1)
	case Memory:
		c.addMemory(r)
	default:
		return nil, fmt.Errorf("no plot %q: use %s, %s, %s or %s", which, Latency, Throughput, Reads, Memory)
	}
	if c.series == 0 {
		return nil, errNothingToDraw
	}
	labelLogarithms(&c.Y)
	return c, nil
}

func newChart() *chart {
	sans := func(size font.Length) font.Font {
		return font.Font{Typeface: "Liberation", Variant: "Sans", Size: size}
	}
	c := &chart{Plot: plot.New(), legend: plot.NewLegend()}
	c.Title.TextStyle.Font, c.Title.Padding = sans(11), 8
	for _, axis := range []*plot.Axis{&c.X, &c.Y} {
		axis.Label.TextStyle.Font, axis.Label.Padding = sans(11), 5
		axis.Tick.Label.Font, axis.Tick.Length = sans(10), 4
		axis.Color, axis.Tick.Color, axis.Padding = color.Gray{Y: 130}, color.Gray{Y: 130}, 0
	}
	c.legend.TextStyle.Font = sans(10.5)
	c.legend.Top, c.legend.Left, c.legend.Padding, c.legend.ThumbnailWidth = true, true, 7, 16
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = color.Gray{Y: 200}, color.Gray{Y: 200}
	c.Add(grid)
	return c
}

func (c *chart) write(w io.Writer, picture vg.CanvasWriterTo) error {
	canvas := draw.New(picture)
	canvas.SetColor(color.White)
	canvas.Fill(canvas.Path())
	c.Draw(draw.Crop(canvas, margin, -legendWidth-margin, margin, -margin))
	c.legend.Draw(draw.Crop(canvas, plotWidth-legendWidth, 0, 0, -3*margin))
	_, err := picture.WriteTo(w)
	return err
}

// addCurves draws each index's frontier. The sign makes less of sign × value better.
func (c *chart) addCurves(r Run, label string, value func(Point) float64, sign float64) {
	lowest := min(0.8, slices.Min(r.targets()))
	for _, result := range r.Results {
		if best, _ := result.At(1); len(result.Points) > 0 {
			lowest = min(lowest, best.Recall)
		}
	}
	for _, result := range r.Results {
		points := result.frontier(func(p Point) float64 { return sign * value(p) })
		var xys plotter.XYs
		for i, p := range points {
			// One point to the left of the axis lets the line enter from the edge.
			if value(p) > 0 && points[min(i+1, len(points)-1)].Recall >= lowest {
				xys = append(xys, plotter.XY{X: nines(p.Recall), Y: math.Log10(value(p))})
			}
		}
		c.addSeries(result.Index, styleOf(r, result.Index), xys)
	}
	c.Y.Label.Text, c.X.Label.Text = label, fmt.Sprintf("recall@%d", r.Results[0].K)
	c.X.Min, c.X.Max, c.X.Tick.Marker = nines(lowest)-0.02, nines(1)+0.05, recallTicks{}
}

func (c *chart) addMemory(r Run) {
	target := r.targets()[0]
	for _, result := range r.Results {
		if p, ok := result.At(target); ok && result.MemoryBytes > 0 {
			xy := plotter.XY{X: math.Log10(float64(result.MemoryBytes) / (1 << 20)), Y: math.Log10(p.MeanMicros)}
			style := styleOf(r, result.Index)
			style.Radius = 5.5
			c.addSeries(result.Index, style, plotter.XYs{xy})
		}
	}
	c.X.Label.Text, c.Y.Label.Text = "memory, MiB (lower is better)", fmt.Sprintf("mean latency at recall %g, µs", target)
	if c.series > 0 {
		labelLogarithms(&c.X)
	}
}

func (c *chart) addSeries(name string, style draw.GlyphStyle, xys plotter.XYs) {
	if len(xys) == 0 {
		return
	}
	if runes := []rune(name); len(runes) > maxLegendRunes {
		name = string(runes[:maxLegendRunes-1]) + "…"
	}
	marks := &plotter.Scatter{XYs: xys, GlyphStyle: style}
	line := &plotter.Line{XYs: xys, LineStyle: draw.LineStyle{Color: style.Color, Width: 1.6}}
	if c.Add(line, marks); len(xys) > 1 {
		c.legend.Add(printable(name), line, marks)
	} else {
		c.legend.Add(printable(name), marks)
	}
	c.series++
}
