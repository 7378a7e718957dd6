package report

import (
	"bytes"
	_ "embed"
	"encoding/base64"
	"errors"
	"fmt"
	"html/template"
	"io"

	"gonum.org/v1/plot/vg/vgsvg"
)

//go:embed page.html
var pageSource string

// A section is one data set's share of the page.
type section struct {
	Run
	Loads   []loadSection
	Cost    table
	Billion table
}

// A loadSection shows the results at one k and number of threads.
type loadSection struct {
	Title   string
	Figures []picture
	Targets []table
	Sweep   table
}

type picture struct {
	Caption string
	Source  template.URL
}

var captions = []struct {
	plot Plot
	text string
}{
	{Latency, "Latency against recall"},
	{Throughput, "Throughput against recall"},
	{Memory, "Latency against memory"},
	{Reads, "Disk reads against recall"},
}

// WriteHTML writes one page that needs no other file, no network and no script.
func WriteHTML(w io.Writer, runs ...Run) error {
	page, err := template.New("page").Funcs(template.FuncMap{"paint": paint}).Parse(pageSource)
	if err != nil {
		return err
	}
	sections := make([]section, len(runs))
	for i, run := range runs {
		sections[i] = section{Run: run, Cost: run.costTable(), Billion: run.billionTable()}
		for _, part := range run.Split() {
			if !part.measured() {
				continue
			}
			figures, err := part.pictures()
			if err != nil {
				return err
			}
			sections[i].Loads = append(sections[i].Loads, loadSection{part.load(), figures, part.targetTables(), part.sweepTable()})
		}
	}
	return page.Execute(w, sections)
}

// pictures embeds the plots as images, in which a browser runs nothing.
func (r Run) pictures() ([]picture, error) {
	var pictures []picture
	for _, caption := range captions {
		c, err := r.chart(caption.plot)
		if errors.Is(err, errNothingToDraw) {
			continue
		} else if err != nil {
			return nil, err
		}
		var svg bytes.Buffer
		if err := c.write(&svg, vgsvg.New(plotWidth, plotHeight)); err != nil {
			return nil, err
		}
		source := "data:image/svg+xml;base64," + base64.StdEncoding.EncodeToString(svg.Bytes())
		pictures = append(pictures, picture{caption.text, template.URL(source)})
	}
	return pictures, nil
}

// paint returns the colour of one of the usual indexes' curves, or grey.
func paint(index string) string {
	for i, name := range usualIndexes {
		if name == index {
			return fmt.Sprintf("#%06x", palette[i])
		}
	}
	return "#c4c9d2"
}
