package main

import (
	"errors"
	"runtime/debug"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sextant/sextant/compare"
	"github.com/sextant/sextant/internal/cli"
)

const (
	// samplePointTime keeps a run on the sample data short.
	samplePointTime = 300 * time.Millisecond
	// garbagePercent keeps resident memory near what an index needs: Go's
	// default lets garbage grow as large as the queries and the index together.
	garbagePercent = 10
)

type runFlags struct {
	data   dataFlags
	config compare.Config
	asJSON bool
}

func runCommand() *cobra.Command {
	var f runFlags
	cmd := &cobra.Command{
		Use:   "run [DATA_DIR]",
		Short: "Build indexes, sweep their effort, and report recall against latency",
		Long: "Run builds each index, or reuses an earlier build, and raises its effort until it\n" +
			"passes the recall targets. It prints every measured point and writes the report.\n\n" +
			"DATA_DIR holds base.*, query.* and, optionally, truth.*. Without it, run makes a\n" +
			"small synthetic data set.",
		Example: "  diskbench run\n  diskbench run ./sift --index all -k 10,100 --queries 2000",
		Args:    cobra.MaximumNArgs(1),
		RunE:    f.run,
	}
	f.data.register(cmd)
	flags, c := cmd.Flags(), &f.config
	flags.StringSliceVar(&c.Indexes, "index", []string{"vamana", "hnsw", "hnsw-if"},
		"`LIST` of indexes from "+strings.Join(compare.Names(), ", ")+", or all")
	flags.IntSliceVarP(&c.K, "k", "k", []int{10}, "`LIST` of the numbers of neighbours to search for")
	flags.Float64SliceVar(&c.Targets, "recall", nil, "`LIST` of recall targets (default 0.95,0.99)")
	flags.IntSliceVar(&c.Efforts, "effort", nil, "`LIST` of efforts to measure instead of a sweep")
	flags.IntVar(&c.Threads, "threads", 1, "concurrent searches")
	flags.DurationVar(&c.PointTime, "point-time", 3*time.Second, "time after which a point leaves out the remaining queries")
	cli.IOVar(flags, &c.IO)
	cli.SizeVar(flags, &c.CacheBytes, "cache", "block cache of each disk index (default none)")
	cli.SizeVar(flags, &c.BuildMemoryBytes, "memory", "ceiling on resident memory while vamana builds")
	cli.SizeVar(flags, &c.SearchMemoryBytes, "search-memory", "memory that vamana may hold when open")
	flags.BoolVar(&c.BuildOnly, "build-only", false, "build the indexes and measure no searches")
	flags.BoolVar(&c.Rebuild, "rebuild", false, "build again even if an index was kept")
	jsonFlag(cmd, &f.asJSON)
	return cmd
}

// complete turns the flags into a valid Config.
func (f *runFlags) complete(cmd *cobra.Command, sample bool) error {
	c := &f.config
	c.Metric, c.Cell = f.data.given()
	c.WorkDir, c.Queries, c.SkipQueries = f.data.out, f.data.queries, f.data.skip
	if i := slices.Index(c.Indexes, "all"); i >= 0 {
		c.Indexes = append(compare.Names(), slices.Delete(c.Indexes, i, i+1)...)
	}
	if sample && !cmd.Flags().Changed("point-time") {
		c.PointTime = samplePointTime
	}
	if len(c.Indexes) == 0 || c.Threads == 0 || c.PointTime == 0 {
		return cli.Usagef("--index, --threads and --point-time must not be empty or 0")
	}
	if err := c.Validate(); err != nil {
		return cli.Usagef("%v", err)
	}
	return nil
}

func (f *runFlags) run(cmd *cobra.Command, args []string) error {
	if err := f.complete(cmd, len(args) == 0); err != nil {
		return err
	}
	dir, err := f.data.dir(cmd.Context(), args)
	if err != nil {
		return err
	}
	defer debug.SetGCPercent(debug.SetGCPercent(garbagePercent))
	bar := cli.NewProgress(cmd.ErrOrStderr())
	f.config.Progress = func(p compare.Progress) {
		bar.Update(strings.TrimPrefix(p.Index+": "+p.Phase, ": "), p.Done, p.Total)
	}
	run, err := compare.Run(cmd.Context(), dir, f.config)
	bar.Done()
	if len(run.Results) == 0 {
		return err
	}
	if f.config.BuildOnly { // which must not replace a report
		return errors.Join(err, printRuns(cmd, f.asJSON, run))
	}
	return errors.Join(err, publish(cmd, f.data.out, f.asJSON, run))
}
