package report_test

import (
	"fmt"
	"log"
	"strings"

	"github.com/sextant/sextant/compare/report"
)

func Example() {
	runs, err := report.Read(strings.NewReader(`{"results": [{"index": "other-engine", "points": [
		{"effort": 20, "recall": 0.91, "mean_us": 400},
		{"effort": 40, "recall": 0.96, "mean_us": 625}]}]}`))
	if err != nil {
		log.Fatal(err)
	}
	p, reached := runs[0].Results[0].At(0.95)
	fmt.Println(reached, p.Effort, p.QPS)
	// Output: true 40 1600
}
