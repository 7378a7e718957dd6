package main

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sextant/sextant/internal/bench/filtered"
	"github.com/sextant/sextant/internal/cli"
	"github.com/sextant/sextant/internal/dataset"
)

type filterFlags struct {
	measureFlags
	config filtered.Config
}

func filterCommand() *cobra.Command {
	var f filterFlags
	cmd := &cobra.Command{
		Use:   "filter [DATA_DIR]",
		Short: "Measure filtered search and attribute updates",
		Long: "Filter builds one index with labels on 50% down to 0.001% of the items, placed at\n" +
			"random, on whole topics far from the queries, or as far from them as can be. It\n" +
			"prints the recall for each, and the latency as a multiple of the unfiltered one.\n" +
			"It then updates attributes in durable batches.",
		Args: cobra.MaximumNArgs(1),
		RunE: f.run,
	}
	flags, c := cmd.Flags(), &f.config
	f.register(cmd, &c.K, &c.Recall)
	flags.IntVar(&c.Searches, "searches", 400, "queries to ask for each label")
	flags.IntVar(&c.Updates, "updates", 1_000_000, "attribute updates to make")
	flags.IntVar(&c.Batch, "batch", 1000, "updates in one durable write")
	flags.BoolVar(&c.Keep, "keep", false, "keep the index, for the next run to reuse")
	cli.IOVar(flags, &c.IO)
	return cmd
}

func (f *filterFlags) run(cmd *cobra.Command, args []string) error {
	if err := f.config.Validate(); err != nil {
		return cli.Usagef("%v", err)
	}
	var report filtered.Report
	err := f.measure(cmd, args, func(set *dataset.Set, bar *cli.Progress) (direct bool, err error) {
		f.config.WorkDir, f.config.Progress = f.data.out, bar.Update
		report, err = filtered.Run(cmd.Context(), set, f.config)
		return report.Direct, err
	})
	if err != nil {
		return err
	}
	if f.asJSON {
		return cli.PrintJSON(cmd.OutOrStdout(), report)
	}
	return printFilterReport(cmd.OutOrStdout(), report)
}

func printFilterReport(w io.Writer, r filtered.Report) error {
	_, err := fmt.Fprintf(w, "%s: %s items, k %d, recall target %g, %s\n\n",
		cli.Printable(r.Data), cli.Count(int64(r.Items)), r.K, r.Target, r.IO)
	if err != nil {
		return err
	}
	table := cli.NewTable(w, "labels", "share", "items", "overlap", "recall", "mean µs", "p99 µs", "slowdown", "reads", "plans")
	for _, p := range r.Points {
		var plans []string
		for _, plan := range slices.Sorted(maps.Keys(p.Plans)) {
			plans = append(plans, fmt.Sprint(plan, " ", p.Plans[plan]))
		}
		table.Row(p.Labels, fmt.Sprintf("%.3g%%", 100*p.Share), cli.Count(int64(p.Matching)),
			fmt.Sprintf("%.3f", p.Overlap), fmt.Sprintf("%.3f", p.Recall), fmt.Sprintf("%.0f", p.Mean), fmt.Sprintf("%.0f", p.P99),
			fmt.Sprintf("%.2f", p.Slowdown), fmt.Sprintf("%.1f", p.Reads), strings.Join(plans, ", "))
	}
	if err := table.Flush(); err != nil || r.Updates == nil {
		return err
	}
	u := r.Updates
	_, err = fmt.Fprintf(w, "\n%s updates in durable batches of %s: %s a second, or %s counting until background work ends\n",
		cli.Count(int64(u.Count)), cli.Count(int64(u.Batch)), cli.Count(int64(u.PerSecond)), cli.Count(int64(u.SettledPerSecond)))
	return err
}
