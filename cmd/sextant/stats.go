package main

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sextant/sextant"
	"github.com/sextant/sextant/internal/cli"
	"github.com/sextant/sextant/internal/inspect"
)

// inspectFlags are common to the commands that look inside an open index.
type inspectFlags struct {
	io     sextant.IOMode
	html   string
	asJSON *bool
}

func (f *inspectFlags) register(cmd *cobra.Command) {
	cli.IOVar(cmd.Flags(), &f.io)
	f.asJSON = jsonFlag(cmd)
}

func (f *inspectFlags) registerPage(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.html, "html", "", "also write a page with pictures to `FILE`, whose name ends in .html")
}

// with runs use on an open index. Its progress is a bar on the terminal.
func (f *inspectFlags) with(cmd *cobra.Command, dir string, use func(*inspect.Index, *cli.Progress) error) error {
	// The rule keeps a forgotten name from taking the next argument, and overwriting it.
	if ext := strings.ToLower(filepath.Ext(f.html)); cmd.Flags().Changed("html") && ext != ".html" && ext != ".htm" {
		return cli.Usagef("--html takes the name of the page to write, such as page.html")
	}
	x, err := inspect.Open(dir, f.io)
	if err != nil {
		return err
	}
	bar := cli.NewProgress(cmd.ErrOrStderr())
	defer bar.Done()
	err = use(x, bar)
	return cmp.Or(err, x.Close())
}

// writePage saves the page that render makes, if one is wanted.
func (f *inspectFlags) writePage(render func(io.Writer) error) error {
	if f.html == "" {
		return nil
	}
	var page bytes.Buffer
	if err := render(&page); err != nil {
		return err
	}
	return os.WriteFile(f.html, page.Bytes(), 0o666)
}

func statsCommand() *cobra.Command {
	var f inspectFlags
	cmd := &cobra.Command{
		Use:     "stats INDEX",
		Short:   "Show the degrees, hops, fill and code error of an index's graphs",
		Long:    "Stats reads every block of every segment once. docs/inspecting.md explains its figures.",
		Example: "  sextant stats docs.idx --html stats.html",
		Args:    cobra.ExactArgs(1),
	}
	f.register(cmd)
	f.registerPage(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return f.with(cmd, args[0], func(x *inspect.Index, bar *cli.Progress) error {
			stats, err := x.Stats(cmd.Context(), bar.Update)
			if bar.Done(); err != nil {
				return err
			}
			err = f.writePage(func(w io.Writer) error { return inspect.WriteStatsPage(w, "Inside "+filepath.Base(args[0]), stats) })
			if *f.asJSON {
				return cmp.Or(cli.PrintJSON(cmd.OutOrStdout(), stats), err)
			}
			return cmp.Or(printStats(cmd.OutOrStdout(), stats), err)
		})
	}
	return cmd
}

func printStats(w io.Writer, stats *inspect.Stats) error {
	table := cli.NewTable(w)
	table.Row("segments", fmt.Sprintf("%d, and %s only in the log", len(stats.Segments), countOf(stats.Fresh, "item")))
	for _, s := range stats.Segments {
		table.Row()
		table.Row("segment", s.Name)
		for _, fact := range s.Facts() {
			table.Row(fact.Name, fact.Text)
		}
		for _, chart := range s.Charts() {
			table.Row()
			addChart(table, chart)
		}
	}
	return table.Flush()
}

func addChart(table *cli.Table, c inspect.Chart) {
	const barWidth = 40
	total, most := c.Counts()
	table.Row(strings.ToUpper(c.Title), strings.ToUpper(c.Counted), "SHARE", fmt.Sprintf("mean %.1f, median %d", c.Mean, c.Median))
	for _, bin := range c.Bins {
		if bin.Count == 0 {
			continue
		}
		bar := strings.Repeat("#", int((barWidth*bin.Count+most-1)/most))
		table.Row(bin.Range(), cli.Count(bin.Count), inspect.Percent(float64(bin.Count)/float64(total)), bar)
	}
}
