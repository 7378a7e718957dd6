package main

import (
	"bufio"
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"iter"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sextant/sextant"
	"github.com/sextant/sextant/internal/cli"
	"github.com/sextant/sextant/record"
	"github.com/sextant/sextant/vecfile"
)

// deleteBatch is how many ids are deleted atomically.
const deleteBatch = 100_000

// idsOf yields the ids among args, and those on standard input in place of "-".
func idsOf(cmd *cobra.Command, args []string, schema sextant.Schema) iter.Seq2[sextant.ID, error] {
	return func(yield func(sextant.ID, error) bool) {
		for _, arg := range args {
			if arg != "-" {
				if !yield(record.ParseID(arg, schema.TextIDs)) {
					return
				}
				continue
			}
			for id, err := range vecfile.ReadIDs(arg, schema.TextIDs, &vecfile.Options{Stdin: cli.Stdin(cmd)}) {
				if !yield(id, err) {
					return
				}
			}
		}
	}
}

func deleteCommand() *cobra.Command {
	var (
		open       openFlags
		filterText string
	)
	cmd := &cobra.Command{
		Use:   "delete INDEX [ID...]",
		Short: "Delete items by id or by filter",
		Long:  "Delete removes items, and prints how many of them existed. - reads ids from standard input, one a line.",
		Example: `  sextant delete docs.idx 7 8 9
  sextant delete docs.idx --filter "year < 2000"`,
		Args: cobra.MinimumNArgs(1),
	}
	cmd.Flags().StringVar(&filterText, "filter", "", "delete the items that match the SQL condition `EXPR`")
	open.registerNoSync(cmd)
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		byID := len(args) > 1
		if byID == cmd.Flags().Changed("filter") {
			return cli.Usagef("name either ids or a --filter")
		}
		where, err := parseFilter(cmd, filterText)
		if err != nil {
			return err
		}
		return open.with(args[0], false, func(db *sextant.DB) (err error) {
			var n int
			if byID {
				n, err = deleteIDs(cmd, db, args[1:])
			} else {
				n, err = db.DeleteWhere(cmd.Context(), where)
			}
			if err != nil && n == 0 {
				return err
			}
			return cmp.Or(err, printCount(cmd, "deleted", int64(n), *asJSON))
		})
	}
	return cmd
}

func deleteIDs(cmd *cobra.Command, db *sextant.DB, args []string) (deleted int, _ error) {
	var batch []sextant.ID
	flush := func() error {
		n, err := db.Delete(cmd.Context(), batch...)
		deleted, batch = deleted+n, batch[:0]
		return err
	}
	for id, err := range idsOf(cmd, args, db.Schema()) {
		if err == nil && len(batch) == deleteBatch {
			err = flush()
		}
		if err != nil {
			return deleted, err
		}
		batch = append(batch, id)
	}
	err := flush()
	return deleted, err
}

func getCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "get INDEX ID...",
		Short: "Print items",
		Long:  "Get prints the items with these ids, and fails at the end if one is missing. - reads ids from standard input, one a line.",
		Args:  cobra.MinimumNArgs(2),
	}
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return new(openFlags).with(args[0], true, func(db *sextant.DB) error {
			out := bufio.NewWriter(cmd.OutOrStdout())
			return cmp.Or(get(cmd, db, args[1:], out, *asJSON), out.Flush())
		})
	}
	return cmd
}

func get(cmd *cobra.Command, db *sextant.DB, args []string, out io.Writer, asJSON bool) (missing error) {
	for id, err := range idsOf(cmd, args, db.Schema()) {
		if err != nil {
			return err
		}
		switch item, err := db.Get(cmd.Context(), id); {
		case errors.Is(err, sextant.ErrNotFound):
			cli.Notef(cmd, "id %s: not found", id)
			missing = cli.ErrReported
		case err != nil:
			return err
		default:
			if err := printItem(out, item, asJSON); err != nil {
				return err
			}
		}
	}
	return missing
}

func printItem(out io.Writer, item sextant.Item, asJSON bool) error {
	if asJSON {
		return cli.PrintJSON(out, item)
	}
	table := cli.NewTable(out, "id", item.ID.String())
	table.Row("  vector", fmt.Sprint(item.Vector))
	for _, name := range slices.Sorted(maps.Keys(item.Attrs)) {
		table.Row("  "+name, item.Attrs[name].String())
	}
	if len(item.Payload) > 0 {
		table.Row("  payload", base64.StdEncoding.EncodeToString(item.Payload))
	}
	return table.Flush()
}

// describeExtras puts attributes and a payload on one line.
func describeExtras(attrs sextant.Attrs, payload []byte) string {
	var parts []string
	for _, name := range slices.Sorted(maps.Keys(attrs)) {
		parts = append(parts, name+"="+attrs[name].String())
	}
	if len(payload) > 0 {
		parts = append(parts, "payload="+base64.StdEncoding.EncodeToString(payload))
	}
	return strings.Join(parts, " ")
}

// printCount reports what was done to how many items.
func printCount(cmd *cobra.Command, verb string, n int64, asJSON bool) error {
	if asJSON {
		return cli.PrintJSON(cmd.OutOrStdout(), map[string]int64{verb: n})
	}
	_, err := fmt.Fprintln(cmd.OutOrStdout(), verb, countOf(n, "item"))
	return err
}

func countOf(n int64, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return cli.Count(n) + " " + noun
}
