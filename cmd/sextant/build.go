package main

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/sextant/sextant"
	"github.com/sextant/sextant/internal/cli"
	"github.com/sextant/sextant/internal/feed"
	"github.com/sextant/sextant/vecfile"
)

// notableDiskBytes is the size from which a build says how much disk it needs.
const notableDiskBytes = 16 << 20

type builder struct {
	schema schemaFlags
	open   openFlags
	force  bool
	asJSON *bool
	input  *vecfile.Options
}

func buildCommand() *cobra.Command {
	var b builder
	cmd := &cobra.Command{
		Use:   "build INPUT... INDEX",
		Short: "Make an index from files of vectors",
		Long: `Build makes the directory INDEX from files, folders of files, or - for standard
input. If it is interrupted, the same command resumes it.`,
		Example: `  sextant build base.fbin base.idx
  sextant build docs.parquet docs.idx --metric cosine --keywords title --memory 2GiB`,
		Args: cobra.MinimumNArgs(2),
		RunE: b.run,
	}
	b.schema.register(cmd)
	b.open.registerMerges(cmd)
	cmd.Flags().BoolVar(&b.force, "force", false, "replace an index that is there")
	b.asJSON, b.input = jsonFlag(cmd), cli.InputFlags(cmd)
	return cmd
}

func (b *builder) run(cmd *cobra.Command, args []string) error {
	inputs, dir := args[:len(args)-1], args[len(args)-1]
	r, err := openFor(cmd, inputs, b.input, b.schema.Schema)
	if err != nil {
		return err
	}
	switch err := errors.Join(b.build(cmd, r, dir), r.Close()); {
	case errors.Is(err, context.Canceled):
		cli.Notef(cmd, "the same command resumes the build")
		return err
	case errors.Is(err, sextant.ErrExists) && !b.force:
		return fmt.Errorf("%w; --force replaces an index, and put adds to one", err)
	case err != nil:
		return err
	}
	return b.open.with(dir, true, func(db *sextant.DB) error {
		warnOfMissingKeywords(cmd, db.Info())
		return printInfo(cmd, db.Info(), *b.asJSON)
	})
}

func (b *builder) build(cmd *cobra.Command, r *vecfile.Reader, dir string) error {
	schema, err := b.schema.forInput(r)
	if err != nil {
		return err
	}
	bar := cli.NewProgress(cmd.ErrOrStderr())
	defer bar.Done()
	toldDisk := false
	progress := func(p sextant.Progress) {
		if p.DiskBytes >= notableDiskBytes && !toldDisk {
			cli.Notef(cmd, "the build needs up to %s of disk", cli.Bytes(p.DiskBytes))
			toldDisk = true
		}
		if done, total := r.Progress(); p.Total == 0 && total > 0 { // still reading rows of unknown number
			p.Done, p.Total = done, total
		}
		bar.Update(p.Phase, p.Done, p.Total)
	}
	return feed.Locate(r, sextant.Build(cmd.Context(), dir, r.Items(), schema, &sextant.BuildOptions{
		MemoryBytes: b.open.MergeMemoryBytes, SearchMemoryBytes: b.open.SearchMemoryBytes, Threads: b.open.Threads,
		ExpectedItems: max(r.Count(), 0), Overwrite: b.force, Progress: progress,
	}))
}

func warnOfMissingKeywords(cmd *cobra.Command, info sextant.Info) {
	for _, name := range info.Keywords {
		if kinds := info.Fields[name]; info.Count > 0 && !slices.Contains(kinds, "text") && !slices.Contains(kinds, "list") {
			cli.Notef(cmd, "warning: --keywords names %q, but no item has a text of that name", name)
		}
	}
}
