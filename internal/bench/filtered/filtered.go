// Package filtered measures the engine's filtered search and attribute updates.
//
// It builds one index whose attributes label from half of the items down to one
// in 100,000, at random, by topics far from the queries, or as far from them
// as can be. For each label it compares recall with the target, and latency with that of the same
// queries unfiltered. It then updates attributes in durable batches.
package filtered

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/sextant/sextant"
	"github.com/sextant/sextant/internal/dataset"
)

// Config says what to measure.
type Config struct {
	WorkDir  string  // for the index, on the disk to be measured
	Keep     bool    // leave the index there, for a later run to reuse
	K        int     // neighbours to search for
	Recall   float64 // the target
	Searches int     // for each label, if the set has so many queries
	Updates  int     // in all; 0 skips them
	Batch    int     // updates in one durable write
	IO       sextant.IOMode
	Progress func(phase string, done, total int64) // may be nil
}

// Validate reports a field that is out of range.
func (c Config) Validate() error {
	if c.Searches < 1 || c.Batch < 1 || c.Updates < 0 {
		return errors.New("searches and batch must be at least 1, and updates at least 0")
	}
	return nil
}

// A Report is what a run measured.
type Report struct {
	Data    string   `json:"data"`
	Items   int      `json:"items"`
	K       int      `json:"k"`
	Target  float64  `json:"recall_target"`
	IO      string   `json:"io"`
	Direct  bool     `json:"direct"`
	Points  []Point  `json:"points"`
	Updates *Updates `json:"updates,omitempty"`
}

type run struct {
	Config
	set *dataset.Set
	db  *sextant.DB
}

// Run builds the index, or reuses one that was kept, and measures it.
func Run(ctx context.Context, set *dataset.Set, c Config) (report Report, err error) {
	if err := c.Validate(); err != nil {
		return report, err
	}
	if c.Progress == nil {
		c.Progress = func(string, int64, int64) {}
	}
	r, searches := &run{Config: c, set: set}, min(c.Searches, len(set.Queries))
	c.Progress("labelling", 0, 0)
	random := []labelling{randomLabelling(set, searches)}
	far, topics, err := farLabellings(ctx, set, searches)
	if err != nil {
		return report, err
	}
	all := slices.Concat(random, topics, far)
	dir := r.indexDir(all)
	if !c.Keep {
		defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	}
	if r.db, err = r.open(ctx, dir, all); err != nil {
		return report, err
	}
	defer func() { err = cmp.Or(err, r.db.Close()) }()
	return r.measure(ctx, random, topics, far)
}

func (r *run) measure(ctx context.Context, random, topics, far []labelling) (Report, error) {
	report := Report{Data: r.set.Name, Items: r.set.Len, K: r.K, Target: r.Recall}
	for i, labellings := range [][]labelling{random, topics, far} {
		points, err := r.sweep(ctx, []string{"random", "topics", "far"}[i], labellings)
		if err != nil {
			return report, err
		}
		report.Points = append(report.Points, points...)
	}
	info := r.db.Info()
	report.IO, report.Direct = info.IO, info.Direct
	if r.Updates == 0 {
		return report, nil
	}
	updates, err := r.update(ctx)
	report.Updates = &updates
	return report, err
}

// indexDir names the index after all that goes into it.
func (r *run) indexDir(labellings []labelling) string {
	sum := sha256.Sum256([]byte(r.set.Digest))
	for _, l := range labellings {
		sum = sha256.Sum256(append(sum[:], l.levels...))
	}
	return filepath.Join(r.WorkDir, fmt.Sprintf("filter-%x", sum[:6]))
}

func (r *run) open(ctx context.Context, dir string, labellings []labelling) (*sextant.DB, error) {
	options := &sextant.Options{IO: r.IO}
	if db, err := sextant.Open(dir, options); !errors.Is(err, sextant.ErrNotFound) {
		return db, err
	}
	items := func(yield func(sextant.Item, error) bool) {
		attrs := sextant.Attrs{}
		for item, err := range r.set.Items(ctx) {
			clear(attrs)
			row, _ := item.ID.Int()
			for _, l := range labellings {
				if level := l.levels[row]; level > 0 {
					attrs[l.field] = sextant.Int(int64(level))
				}
			}
			if item.Attrs = attrs; !yield(item, err) {
				return
			}
		}
	}
	space := r.set.Space
	err := sextant.Build(ctx, dir, items, sextant.Schema{Dim: space.Dim, Metric: space.Metric, Cell: space.Cell}, &sextant.BuildOptions{
		ExpectedItems: int64(r.set.Len),
		Progress:      func(p sextant.Progress) { r.Progress(p.Phase, p.Done, p.Total) },
	})
	if err != nil {
		return nil, err
	}
	return sextant.Open(dir, options)
}
