package main

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/sextant/sextant/internal/bench/churn"
	"github.com/sextant/sextant/internal/cli"
	"github.com/sextant/sextant/internal/dataset"
)

type churnFlags struct {
	measureFlags
	config churn.Config
	feed   string
}

func churnCommand() *cobra.Command {
	var f churnFlags
	cmd := &cobra.Command{
		Use:   "churn [DATA_DIR]",
		Short: "Measure durable puts, merges and recovery",
		Long: "Churn builds an index, replaces every item in durable batches, compacts it, and kills a\n" +
			"process that is writing to it. It prints the rate and memory of the puts; recall, reads\n" +
			"and size beside those of the fresh build; latency during a merge; and the time to reopen.",
		Args: cobra.MaximumNArgs(1),
		RunE: f.run,
	}
	flags, c := cmd.Flags(), &f.config
	f.register(cmd, &c.K, &c.Recall)
	flags.IntVar(&c.Batch, "batch", 1000, "puts in one durable write")
	flags.BoolVar(&c.Grow, "grow", false, "also time putting every item into an empty index")
	cli.IOVar(flags, &c.IO)
	flags.StringVar(&f.feed, "feed", "", "be the process that is killed")
	flags.Lookup("feed").Hidden = true
	return cmd
}

func (f *churnFlags) run(cmd *cobra.Command, args []string) error {
	if err := f.config.Validate(); err != nil {
		return cli.Usagef("%v", err)
	}
	if f.feed != "" {
		return churn.Feed(cmd.Context(), f.feed, f.config.Batch, cmd.OutOrStdout())
	}
	self, err := os.Executable()
	if err != nil {
		return err
	}
	f.config.Feeder = func(dir string) *exec.Cmd {
		return exec.Command(self, "churn", "--feed="+dir, "--batch", strconv.Itoa(f.config.Batch))
	}
	var report churn.Report
	err = f.measure(cmd, args, func(set *dataset.Set, bar *cli.Progress) (direct bool, err error) {
		f.config.WorkDir, f.config.Progress = f.data.out, bar.Update
		report, err = churn.Run(cmd.Context(), set, f.config)
		return report.Direct, err
	})
	if err != nil {
		return err
	}
	if f.asJSON {
		return cli.PrintJSON(cmd.OutOrStdout(), report)
	}
	return printChurnReport(cmd.OutOrStdout(), report)
}

func printChurnReport(w io.Writer, r churn.Report) error {
	_, err := fmt.Fprintf(w, "%s: %s items, k %d, recall target %g, durable batches of %s, %s\n\n",
		cli.Printable(r.Data), cli.Count(int64(r.Items)), r.K, r.Target, cli.Count(int64(r.Batch)), r.IO)
	if err != nil {
		return err
	}
	table := cli.NewTable(w, "index", "segments", "recall", "reads", "× fresh", "size", "× fresh", "mean µs", "p99 µs")
	row := func(name string, s churn.State) {
		table.Row(name, strconv.Itoa(s.Segments), fmt.Sprintf("%.4f", s.Recall),
			fmt.Sprintf("%.1f", s.Reads), fmt.Sprintf("%.2f", s.Reads/r.Fresh.Reads),
			humanize.IBytes(uint64(s.DiskBytes)), fmt.Sprintf("%.2f", float64(s.DiskBytes)/float64(r.Fresh.DiskBytes)),
			fmt.Sprintf("%.0f", s.Mean), fmt.Sprintf("%.0f", s.P99))
	}
	row("fresh build", r.Fresh)
	row("a tenth replaced", r.Tenth)
	row("all replaced", r.Replaced)
	row("compacted", r.Compacted)
	if err := table.Flush(); err != nil {
		return err
	}
	_, err = io.WriteString(w, "\n"+churnSummary(r))
	return err
}

func churnSummary(r churn.Report) string {
	var text strings.Builder
	puts := func(what string, p churn.Puts) {
		fmt.Fprintf(&text, "%s: %s puts a second, merges included, in at most %s resident\n",
			what, cli.Count(int64(p.PerSecond)), humanize.IBytes(uint64(p.PeakBytes)))
	}
	searches := func(what string, s churn.Searches) {
		fmt.Fprintf(&text, "%s: p99 %.0f µs over %s searches, %.2f times the idle p99 with all replaced\n",
			what, s.P99, cli.Count(int64(s.Count)), s.P99/r.Replaced.P99)
	}
	if r.Grow != nil {
		puts("growing from empty", *r.Grow)
	}
	puts("replacing every item", r.Replace)
	searches("during the compaction", r.Merging)
	searches("beside puts at full speed", r.Feeding)
	fmt.Fprintf(&text, "killed after %s puts, none lost: opened in %.2f s, with %s items replayed from the logs\n",
		cli.Count(int64(r.Crash.Acknowledged)), r.Crash.OpenSeconds, cli.Count(r.Crash.Replayed))
	return text.String()
}
