package main

import (
	"cmp"
	"fmt"
	"io"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/sextant/sextant/internal/cli"
	"github.com/sextant/sextant/internal/inspect"
	"github.com/sextant/sextant/layout"
)

func sectorCommand() *cobra.Command {
	var segment string
	var byOffset, full bool
	cmd := &cobra.Command{
		Use:   "sector INDEX NUMBER",
		Short: "Decode 4 KiB of a graph file beside its hex, even if it is damaged",
		Example: `  sextant sector docs.idx 0
  sextant sector docs.idx --offset 53248 --segment 000004 --full`,
		Args: cobra.ExactArgs(2),
	}
	cmd.Flags().StringVar(&segment, "segment", "", "`NAME` of the segment (default the largest)")
	cmd.Flags().BoolVar(&byOffset, "offset", false, "NUMBER is an offset in bytes, as check prints them")
	cmd.Flags().BoolVar(&full, "full", false, "print every byte, and not only the first 16 of each field")
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		number, err := strconv.ParseUint(args[1], 10, 63)
		if err != nil {
			return cli.Usagef("%q is not a whole number", args[1])
		}
		if byOffset {
			number /= layout.SectorBytes
		}
		sector, err := inspect.ReadSector(args[0], segment, int64(number))
		if err != nil {
			return err
		}
		if *asJSON {
			return cli.PrintJSON(cmd.OutOrStdout(), sector)
		}
		return printSector(cmd.OutOrStdout(), sector, full)
	}
	return cmd
}

func printSector(w io.Writer, s *inspect.Sector, full bool) error {
	const lineBytes, valueBytes = 16, 56
	table := cli.NewTable(w)
	table.Row("sector", fmt.Sprintf("%d of %s, at offset %d", s.Sector, s.File, s.Offset))
	table.Row("part", s.Part)
	table.Row("damage", cmp.Or(s.Damage, "none"))
	table.Row()
	table.Row("OFFSET", "BYTES", "HEX", "FIELD")
	for _, f := range s.Fields {
		meaning := f.Name
		if len(f.Value) > valueBytes && !full {
			meaning += " = " + f.Value[:valueBytes] + "..."
		} else if f.Value != "" {
			meaning += " = " + f.Value
		}
		line := func(at int) string { return fmt.Sprintf("% x", []byte(f.Bytes[at:min(at+lineBytes, len(f.Bytes))])) }
		table.Row(fmt.Sprint(f.Offset), fmt.Sprint(len(f.Bytes)), line(0), meaning)
		for at := lineBytes; full && at < len(f.Bytes); at += lineBytes {
			table.Row(fmt.Sprint(f.Offset+int64(at)), "", line(at), "")
		}
	}
	return table.Flush()
}
