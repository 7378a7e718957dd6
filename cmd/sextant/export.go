package main

import (
	"errors"
	"fmt"
	"iter"

	"github.com/spf13/cobra"

	"github.com/sextant/sextant"
	"github.com/sextant/sextant/internal/cli"
	"github.com/sextant/sextant/vecfile"
)

type exporter struct {
	to      vecfile.WriteOptions
	salvage bool
	asJSON  *bool
}

func exportCommand() *cobra.Command {
	var e exporter
	cmd := &cobra.Command{
		Use:   "export INDEX OUTPUT",
		Short: "Write all items to a file",
		Long: `Export writes every live item in the format that OUTPUT's name implies, or as
JSON Lines to standard output for -.`,
		Example: `  sextant export docs.idx docs.parquet
  sextant export damaged.idx rescued.jsonl --salvage`,
		Args: cobra.ExactArgs(2),
		RunE: e.run,
	}
	cli.FormatVar(cmd.Flags(), &e.to.Format, "format", "format of the output, if its name does not tell: jsonl, parquet, csv, npy, fbin, ...")
	cmd.Flags().BoolVar(&e.salvage, "salvage", false, "rescue the undamaged items of a damaged index, and list the rest")
	e.asJSON = jsonFlag(cmd)
	return cmd
}

func (e *exporter) run(cmd *cobra.Command, args []string) error {
	dir, output := args[0], args[1]
	if e.salvage {
		return e.rescue(cmd, dir, output)
	}
	err := new(openFlags).with(dir, true, func(db *sextant.DB) error {
		e.to.Dim, e.to.Cell = valuesOf(db.Schema()), db.Schema().Cell
		return e.write(cmd, output, db.Items(cmd.Context()), db.Info().Count)
	})
	if errors.Is(err, sextant.ErrCorrupt) {
		return fmt.Errorf("%w; --salvage rescues the undamaged items", err)
	}
	return err
}

func (e *exporter) rescue(cmd *cobra.Command, dir, output string) error {
	// An index that does not open has no schema to ask, so its first item stands in.
	for item, err := range sextant.Salvage(cmd.Context(), dir, nil) {
		if err == nil { // the pass that writes reports an error, with its problems
			e.to.Dim = len(item.Vector)
		}
		break
	}
	_ = new(openFlags).with(dir, true, func(db *sextant.DB) error {
		e.to.Cell = db.Schema().Cell
		return nil
	})
	var problems []sextant.Problem
	items := sextant.Salvage(cmd.Context(), dir, func(p sextant.Problem) { problems = append(problems, p) })
	err := e.write(cmd, output, func(yield func(sextant.Item, error) bool) {
		problems = nil // some formats take two passes
		items(yield)
	}, 0)
	for _, p := range problems {
		cli.Notef(cmd, "%s", describeProblem(p))
	}
	return err
}

func (e *exporter) write(cmd *cobra.Command, output string, items iter.Seq2[sextant.Item, error], total int64) error {
	e.to.Stdout, e.to.Note = cmd.OutOrStdout(), cli.Notes(cmd)
	if output == "-" {
		_, err := vecfile.Write(output, items, e.to)
		return err
	}
	bar := cli.NewProgress(cmd.ErrOrStderr())
	n, err := vecfile.Write(output, func(yield func(sextant.Item, error) bool) {
		defer bar.Done()
		var done int64
		items(func(item sextant.Item, err error) bool {
			done++
			bar.Update("exporting", done, total)
			return yield(item, err)
		})
	}, e.to)
	if err != nil {
		return err
	}
	return printCount(cmd, "exported", n, *e.asJSON)
}
