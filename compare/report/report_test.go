package report

import (
	"bytes"
	"encoding/base64"
	"encoding/csv"
	"encoding/xml"
	"errors"
	"html"
	"image/png"
	"io"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func point(effort int, recall, micros float64) Point {
	return Point{Effort: effort, Recall: recall, MeanMicros: micros, QPS: 1e6 / micros, Reads: float64(effort)}
}

func sample() Run {
	return Run{
		Machine: Machine{CPU: "test", SIMD: "avx2", IO: "uring", Direct: true},
		Data:    Data{Name: "set", Count: 1 << 20, Dim: 8, Metric: "l2", Cell: "int8", Digest: "aa"},
		Targets: []float64{0.95},
		Results: []Result{
			{Index: "vamana", K: 10, Threads: 1, MemoryBytes: 33 << 20, FixedBytes: 1 << 20, DiskBytes: 1 << 30, Points: []Point{
				point(1, 0.5, 50), point(2, 0.94999, 100), point(3, 0.96, 300), point(4, 0.97, 200), point(5, 1, 900),
			}},
			{Index: "weak", K: 10, Threads: 1, Points: []Point{point(7, 0.6, 10), point(8, 0.7, 20)}},
		},
	}
}

func written(t *testing.T, write func(io.Writer, ...Run) error, runs ...Run) string {
	t.Helper()
	var b strings.Builder
	if err := write(&b, runs...); err != nil {
		t.Fatal(err)
	}
	return b.String()
}

func TestAtTakesTheFastestMeasuredPoint(t *testing.T) {
	results := sample().Results
	if p, ok := results[0].At(0.95); !ok || p.Effort != 4 {
		t.Errorf("got %+v, %v", p, ok)
	}
	if p, ok := results[1].At(0.95); ok || p.Effort != 8 {
		t.Errorf("an index that falls short: got %+v, %v", p, ok)
	}
}

func TestTables(t *testing.T) {
	text := written(t, WriteText, sample())
	for _, want := range []string{`vamana +2 +0\.9499 `, `(?s)At recall 0\.95.*vamana +4 +0\.9700.*weak +8 .*not reached`} {
		if !regexp.MustCompile(want).MatchString(text) {
			t.Errorf("no %s in\n%s", want, text)
		}
	}
	if got, want := sample().billionTable().Rows[0].Cells, []string{"32 B", "1.0 KiB", "30 GiB", "954 GiB"}; !slices.Equal(got, want) {
		t.Errorf("at a billion: got %v, want %v", got, want)
	}
}

func TestJSONRoundTrip(t *testing.T) {
	want := []Run{sample(), sample()}
	want[1].Results[0].Points[0].KernelBytes = new(0.0)
	got, err := Read(strings.NewReader(written(t, WriteJSON, want...)))
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestReadNamesTheBadField(t *testing.T) {
	withPoint := func(p string) string { return `{"results":[{"index":"x","points":[` + p + `]}]}` }
	for input, want := range map[string]string{
		``:                                 "empty",
		`{}`:                               `"results"`,
		`{"results":[{}]}`:                 "results[0].index",
		`{"results":[{"k":"a"}]}`:          "results.k",
		withPoint(`{"recall":95,"qps":1}`): "points[0].recall",
		withPoint(`{"recall":0.9}`):        "mean_us or qps",
		withPoint(`{"qps":-3}`):            "positive",
	} {
		if _, err := Read(strings.NewReader(input)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", input, err, want)
		}
	}
}

func TestMerge(t *testing.T) {
	again, other := sample(), sample()
	again.Machine.IO, again.Results = "pread", again.Results[:1]
	other.Data.Digest = "bb"
	outside := Run{Results: []Result{{Index: "peer", K: 10, Threads: 1}}}
	merged := Merge(sample(), other, again, outside)
	var names []string
	for _, result := range merged[0].Results {
		names = append(names, result.Index)
	}
	if want := []string{"vamana", "weak", "vamana (2)", "peer"}; len(merged) != 2 || !slices.Equal(names, want) {
		t.Errorf("got %d runs, the first with %v", len(merged), names)
	}
	if notes := merged[0].Notes; len(notes) != 1 || !strings.Contains(notes[0], "vamana (2)") || !strings.Contains(notes[0], "pread") {
		t.Errorf("notes: %q", notes)
	}
}

func TestNamesStayText(t *testing.T) {
	const name = "=<b>&\"x\"\x1b[2J\n"
	run := sample()
	run.Results[0].Index, run.Results[1].Settings, run.Results[1].Points[0].Variant = name, name, name
	run.Data.Name, run.Machine.CPU, run.Notes = name, name, []string{name}

	if text := written(t, WriteText, run); strings.Contains(text, "\x1b") {
		t.Error("an escape reached the terminal")
	}
	rows, err := csv.NewReader(strings.NewReader(written(t, WriteCSV, run))).ReadAll()
	if err != nil || len(rows) != 8 {
		t.Fatalf("%d rows, %v", len(rows), err)
	}
	if slices.ContainsFunc(slices.Concat(rows...), func(cell string) bool { return strings.HasPrefix(cell, "=") }) {
		t.Error("a formula reached the spreadsheet")
	}
	page := written(t, WriteHTML, run)
	if strings.Contains(page, "<b>") || !strings.Contains(page, "=&lt;b&gt;") {
		t.Error("the name is not text in the page")
	}
	images := regexp.MustCompile(`src="data:image/svg\+xml;base64,([^"]*)"`).FindAllStringSubmatch(html.UnescapeString(page), -1)
	if len(images) != 4 {
		t.Fatalf("%d plots", len(images))
	}
	for _, image := range images {
		var svg struct {
			Texts []string `xml:"g>text"`
		}
		decoder := xml.NewDecoder(base64.NewDecoder(base64.StdEncoding, strings.NewReader(image[1])))
		if err := decoder.Decode(&svg); err != nil || !strings.Contains(strings.Join(svg.Texts, ""), `=<b>&"x"`) {
			t.Errorf("texts of a plot: %q, %v", svg.Texts, err)
		}
	}
}

func TestWritePlot(t *testing.T) {
	var b bytes.Buffer
	if err := WritePlot(&b, sample(), Memory, "png"); err != nil {
		t.Fatal(err)
	}
	if config, err := png.DecodeConfig(&b); err != nil || config.Width < 1000 {
		t.Errorf("%+v, %v", config, err)
	}
	if WritePlot(&b, sample(), "pie", "svg") == nil || WritePlot(&b, sample(), Latency, "gif") == nil {
		t.Error("an unknown plot or format was accepted")
	}
	if err := WritePlot(&b, Run{}, Latency, "svg"); !errors.Is(err, errNothingToDraw) {
		t.Errorf("no results: %v", err)
	}
}

func FuzzRead(f *testing.F) {
	f.Add(`{"results":[{"index":"a","memory_bytes":1,"points":[{"recall":1,"qps":1e-3},{"mean_us":1e-9,"reads":2}]}]}`)
	f.Add(`{"data":{"count":1},"recall_targets":[1],"results":[{"index":"b","k":3,"disk_bytes":9000000000000000000}]}`)
	f.Fuzz(func(t *testing.T, input string) {
		runs, err := Read(strings.NewReader(input))
		if err != nil {
			return
		}
		runs = Merge(runs...)
		for _, write := range []func(io.Writer, ...Run) error{WriteText, WriteCSV, WriteHTML} {
			written(t, write, runs...)
		}
		if _, err := Read(strings.NewReader(written(t, WriteJSON, runs...))); err != nil {
			t.Errorf("what was written does not read back: %v", err)
		}
	})
}
