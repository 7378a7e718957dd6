package main

import (
	"encoding/json"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sextant/sextant/internal/bench/filtered"
)

func TestFilterMode(t *testing.T) {
	t.Chdir(t.TempDir())
	diskbench(t, 2, "filter --recall 2")
	diskbench(t, 0, "gen data --rows 1000 --queries 100 --dim 8 --clusters 4")
	stdout, _ := diskbench(t, 0, "filter data --searches 20 --updates 250 --batch 100 --keep --json")
	var report filtered.Report
	if err := json.Unmarshal([]byte(stdout), &report); err != nil || len(report.Points) != 18 || report.Updates.Count != 250 {
		t.Fatalf("%v in %s", err, stdout)
	}
	for i, p := range report.Points {
		overlapFits := map[string]bool{"random": p.Overlap > p.Share-0.2, "topics": p.Overlap < 0.05, "far": p.Overlap == 0}[p.Labels]
		if p.Matching != []int{1000, 500, 100, 10, 1, 1}[i%6] || p.Recall < 0.8 || p.Share < 1 && !overlapFits {
			t.Errorf("point %+v", p)
		}
	}

	stdout, _ = diskbench(t, 0, "filter data --searches 20 --updates 0")
	left, err := filepath.Glob(filepath.Join("diskbench-out", "filter-*"))
	if err != nil || len(left) > 0 || !strings.Contains(stdout, "0.001%") || strings.Contains(stdout, "updates") {
		t.Errorf("left %v (%v) and printed %s", left, err, stdout)
	}
}
