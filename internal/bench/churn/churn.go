// Package churn measures the engine under writes: how fast it takes them, what
// they do to recall, reads, latency and size, and how soon it opens after a crash.
//
// A run builds an index, then gives every id a different vector, a tenth of the
// ids at a time. The vectors move among the ids of each tenth, so between tenths
// the index holds the same vectors as the fresh build, and one truth serves both.
package churn

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"

	"github.com/sextant/sextant"
	"github.com/sextant/sextant/internal/dataset"
	"github.com/sextant/sextant/internal/meter"
)

// Config says what to measure.
type Config struct {
	K      int
	Recall float64
	Batch  int  // puts in one durable write
	Grow   bool // also time loading an empty index
	IO     sextant.IOMode

	WorkDir string
	// Feeder returns a command that calls Feed on an index, for Run to kill.
	Feeder   func(dir string) *exec.Cmd
	Progress func(phase string, done, total int64) // or nil
}

// Validate refuses an empty batch. It leaves K and Recall to the searches.
func (c Config) Validate() error {
	if c.Batch < 1 {
		return errors.New("a batch must have at least one item")
	}
	return nil
}

// A Report is all that a run measured.
type Report struct {
	Data   string  `json:"data"`
	Items  int     `json:"items"`
	K      int     `json:"k"`
	Target float64 `json:"recall_target"`
	Batch  int     `json:"batch"`
	IO     string  `json:"io"`
	Direct bool    `json:"direct"`

	Fresh     State `json:"fresh"`     // as built
	Tenth     State `json:"tenth"`     // a tenth replaced, and merges caught up
	Replaced  State `json:"replaced"`  // all replaced, and merges caught up
	Compacted State `json:"compacted"` // and then compacted

	Replace Puts  `json:"replace"`
	Grow    *Puts `json:"grow,omitempty"`

	// Feeding is an occasional search beside the puts and their merges. Merging is
	// one search after another during the compaction, and Replaced is its idle twin.
	Feeding Searches `json:"feeding"`
	Merging Searches `json:"merging"`

	Crash Crash `json:"crash"`
}

// A State is an idle index and how it answers the queries.
type State struct {
	Segments  int     `json:"segments"`
	DiskBytes int64   `json:"disk_bytes"`
	Recall    float64 `json:"recall"`
	Reads     float64 `json:"reads"`
	meter.Latency
}

// Puts is the cost of putting every item, until the last merge is done.
type Puts struct {
	Seconds   float64 `json:"seconds"`
	PerSecond float64 `json:"per_second"`
	PeakBytes int64   `json:"peak_bytes"` // resident, of the whole process
}

// Searches is the latency of searches beside other work.
type Searches struct {
	Count int `json:"count"`
	meter.Latency
}

// tenths is the number of groups in which ids are replaced.
const tenths = 10

type run struct {
	Config
	set    *dataset.Set
	truth  *dataset.Truth
	report Report
}

// Run measures in a new directory under c.WorkDir, and removes it.
func Run(ctx context.Context, set *dataset.Set, c Config) (_ Report, err error) {
	if err := c.Validate(); err != nil {
		return Report{}, err
	}
	if set.Len < 2*tenths || len(set.Queries) == 0 {
		return Report{}, fmt.Errorf("the data set needs at least %d vectors and a query", 2*tenths)
	}
	if c.Progress == nil {
		c.Progress = func(string, int64, int64) {}
	}
	r := run{Config: c, set: set, report: Report{Data: set.Name, Items: set.Len, K: c.K, Target: c.Recall, Batch: c.Batch}}
	if r.truth, err = set.Truth(ctx, c.K); err != nil {
		return Report{}, err
	}
	work, err := os.MkdirTemp(c.WorkDir, "churn")
	if err != nil {
		return Report{}, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(work)) }()
	if c.Grow {
		if err := r.grow(ctx, filepath.Join(work, "grown")); err != nil {
			return Report{}, err
		}
	}
	dir := filepath.Join(work, "index")
	if err := r.churn(ctx, dir); err != nil {
		return Report{}, err
	}
	r.report.Crash, err = r.crash(ctx, dir)
	return r.report, err
}

func (r *run) schema() sextant.Schema {
	return sextant.Schema{Dim: r.set.Space.Dim, Metric: r.set.Space.Metric, Cell: r.set.Space.Cell}
}

func (r *run) grow(ctx context.Context, dir string) (err error) {
	db, err := sextant.Create(dir, r.schema(), &sextant.Options{IO: r.IO})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, db.Close(), os.RemoveAll(dir)) }()
	r.report.Grow = new(Puts)
	return r.putTenths(ctx, db, "growing", 0, tenths, r.report.Grow)
}

func (r *run) churn(ctx context.Context, dir string) (err error) {
	err = sextant.Build(ctx, dir, r.set.Items(ctx), r.schema(), &sextant.BuildOptions{
		ExpectedItems: int64(r.set.Len),
		Progress:      func(p sextant.Progress) { r.Progress("building: "+p.Phase, p.Done, p.Total) },
	})
	if err != nil {
		return err
	}
	debug.FreeOSMemory() // the build's memory is not the puts'
	db, err := sextant.Open(dir, &sextant.Options{IO: r.IO})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	info, report := db.Info(), &r.report
	report.IO, report.Direct = info.IO, info.Direct

	replace := func(from, to int) func() error {
		return func() error { return r.putTenths(ctx, db, "replacing", from, to, &report.Replace) }
	}
	for _, step := range []func() error{
		func() error { return r.measure(ctx, db, 0, &report.Fresh) },
		replace(0, 1),
		func() error { return r.measure(ctx, db, 1, &report.Tenth) },
		func() error { return r.searchDuring(ctx, db, feedingPause, &report.Feeding, replace(1, tenths)) },
		func() error { return r.measure(ctx, db, tenths, &report.Replaced) },
		func() error { return r.compact(ctx, db) },
		func() error { return r.measure(ctx, db, tenths, &report.Compacted) },
	} {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

func (r *run) compact(ctx context.Context, db *sextant.DB) error {
	// The last merge may have left nothing to compact. One item put again makes
	// sure of a full merge to search beside.
	item, err := db.Get(ctx, sextant.IntID(0))
	if err != nil {
		return err
	}
	if err := db.Put(ctx, item); err != nil {
		return err
	}
	r.Progress("compacting", 0, 0)
	return r.searchDuring(ctx, db, 0, &r.report.Merging, func() error { return db.Compact(ctx) })
}

// rowOf returns the row whose vector an id holds once so many tenths are
// replaced: that of the id half-way round its tenth.
func (r *run) rowOf(id, replaced int) int {
	tenth := id % tenths
	if tenth >= replaced {
		return id
	}
	size := (r.set.Len - tenth + tenths - 1) / tenths
	return (id/tenths+size/2)%size*tenths + tenth
}

// putTenths puts the ids of some tenths, waits for the merges, and adds the cost to total.
func (r *run) putTenths(ctx context.Context, db *sextant.DB, phase string, from, to int, total *Puts) error {
	watch := meter.Start()
	defer func() {
		usage := watch.Stop()
		total.Seconds, total.PeakBytes = total.Seconds+usage.Seconds, max(total.PeakBytes, usage.PeakBytes)
		total.PerSecond = float64(r.set.Len) / total.Seconds
	}()
	batch := make([]sextant.Item, 0, min(r.Batch, r.set.Len))
	for tenth := from; tenth < to; tenth++ {
		for id := tenth; id < r.set.Len; id += tenths {
			batch = batch[:len(batch)+1]
			item := &batch[len(batch)-1]
			vector, err := r.set.Vector(item.Vector[:0], r.rowOf(id, tenths))
			item.ID, item.Vector = sextant.IntID(uint64(id)), vector
			if err == nil && (len(batch) == cap(batch) || id+tenths >= r.set.Len) {
				r.Progress(phase, int64(tenth*r.set.Len+id)/tenths, int64(r.set.Len))
				batch, err = batch[:0], db.Put(ctx, batch...)
			}
			if err != nil {
				return err
			}
		}
	}
	return db.Settle(ctx)
}
