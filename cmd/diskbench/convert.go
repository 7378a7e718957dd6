package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/sextant/sextant/internal/cli"
	"github.com/sextant/sextant/vecfile"
)

func convertCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "convert IN... OUT",
		Short: "Change the format of vector files",
		Long: `Convert reads files, folders or - and writes the format that OUT's name implies.
OUT - is JSON Lines on standard output.`,
		Example: "  diskbench convert base.fvecs base.fbin\n  diskbench convert parts/ all.parquet",
		Args:    cobra.MinimumNArgs(2),
	}
	var to vecfile.WriteOptions
	cli.FormatVar(cmd.Flags(), &to.Format, "to", "format of the output, if its name does not tell")
	asJSON := cmd.Flags().Bool("json", false, "print the number of items as JSON")
	from := cli.InputFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		inputs, output := args[:len(args)-1], args[len(args)-1]
		to.Stdout, to.Note = cmd.OutOrStdout(), cli.Notes(cmd)
		bar := cli.NewProgress(cmd.ErrOrStderr())
		n, err := vecfile.Convert(cmd.Context(), inputs, cli.Attach(cmd, inputs, from), output, to, func(r *vecfile.Reader) {
			if done, total := r.Progress(); output != "-" {
				bar.Update("reading", done, total)
			}
		})
		bar.Done()
		switch {
		case err != nil || output == "-":
		case *asJSON:
			err = cli.PrintJSON(to.Stdout, map[string]int64{"count": n})
		default:
			_, err = fmt.Fprintf(to.Stdout, "wrote %s items to %s\n", cli.Count(n), cli.Printable(output))
		}
		return err
	}
	return cmd
}
