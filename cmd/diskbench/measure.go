package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/sextant/sextant"
	"github.com/sextant/sextant/internal/cli"
	"github.com/sextant/sextant/internal/dataset"
)

// measureFlags are shared by the commands that measure the engine alone.
type measureFlags struct {
	data   dataFlags
	asJSON bool
}

// register also defines -k and --recall, which cmd checks before it runs.
func (f *measureFlags) register(cmd *cobra.Command, k *int, recall *float64) {
	f.data.register(cmd)
	cmd.Flags().IntVarP(k, "k", "k", 10, "neighbours to search for")
	cmd.Flags().Float64Var(recall, "recall", 0.95, "recall target")
	jsonFlag(cmd, &f.asJSON)
	cmd.PreRunE = func(*cobra.Command, []string) error {
		switch {
		case *k < 1 || *k > sextant.MaxK:
			return cli.Usagef("k must be from 1 to %d", sextant.MaxK)
		case !(*recall > 0 && *recall <= 1):
			return cli.Usagef("the recall target must be above 0 and at most 1")
		}
		return nil
	}
}

// measure runs use on the data set, and warns if its reads were not direct.
func (f *measureFlags) measure(cmd *cobra.Command, args []string, use func(*dataset.Set, *cli.Progress) (direct bool, err error)) error {
	set, err := f.data.open(cmd, args)
	if err != nil {
		return err
	}
	bar := cli.NewProgress(cmd.ErrOrStderr())
	direct, err := use(set, bar)
	bar.Done()
	if err := errors.Join(err, set.Close()); err != nil {
		return err
	}
	if !direct {
		cli.Notef(cmd, "WARNING: reads are buffered, so these figures measure the operating system's cache")
	}
	return nil
}

func jsonFlag(cmd *cobra.Command, asJSON *bool) {
	cmd.Flags().BoolVar(asJSON, "json", false, "print the results as one JSON object")
}
