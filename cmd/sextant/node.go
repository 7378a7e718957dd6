package main

import (
	"context"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sextant/sextant/internal/cli"
	"github.com/sextant/sextant/internal/inspect"
	"github.com/sextant/sextant/record"
)

type nodeFinder struct {
	inspectFlags
	byNumber bool
	segment  string
}

func nodeCommand() *cobra.Command {
	var f nodeFinder
	cmd := &cobra.Command{
		Use:   "node INDEX ID",
		Short: "Show an item's node, its neighbours and their distances",
		Example: `  sextant node docs.idx 42
  sextant node docs.idx --number 1337 --segment 000004`,
		Args: cobra.ExactArgs(2),
		RunE: f.run,
	}
	cmd.Flags().BoolVar(&f.byNumber, "number", false, "ID is a node's number, as sector and trace print them")
	cmd.Flags().StringVar(&f.segment, "segment", "", "`NAME` of the segment, with --number (default the largest)")
	f.register(cmd)
	return cmd
}

func (f *nodeFinder) run(cmd *cobra.Command, args []string) error {
	if f.segment != "" && !f.byNumber {
		return cli.Usagef("--segment goes with --number; an id is found in any segment")
	}
	return f.with(cmd, args[0], func(x *inspect.Index, _ *cli.Progress) error {
		node, err := f.find(cmd.Context(), x, args[1])
		if err != nil {
			return err
		}
		if *f.asJSON {
			return cli.PrintJSON(cmd.OutOrStdout(), node)
		}
		return printNode(cmd.OutOrStdout(), node)
	})
}

func (f *nodeFinder) find(ctx context.Context, x *inspect.Index, text string) (*inspect.Node, error) {
	if f.byNumber {
		number, err := strconv.ParseUint(text, 10, 32)
		if err != nil {
			return nil, cli.Usagef("%q is not the number of a node", text)
		}
		return x.NodeAt(ctx, f.segment, uint32(number))
	}
	id, err := record.ParseID(text, x.Schema().TextIDs)
	if err != nil {
		return nil, err
	}
	return x.NodeOf(ctx, id)
}

func printNode(w io.Writer, n *inspect.Node) error {
	table := cli.NewTable(w)
	if n.Deleted {
		table.Row("id", n.ID.String()+" (deleted)")
	} else {
		table.Row("id", n.ID.String())
	}
	table.Row("node", fmt.Sprintf("%d of segment %s, in block %d, which starts at sector %d", n.Node, n.Segment, n.Block, n.Sector))
	table.Row("vector", inspect.Numbers(n.Vector))
	table.Row()
	table.Row("DISTANCE", "ESTIMATE", "NODE", "BLOCK", "LINK", "ID")
	for _, other := range n.Neighbours {
		table.Row(shortDistance(other.Distance), shortDistance(other.Estimate), fmt.Sprint(other.Node), fmt.Sprint(other.Block), describeLink(other), other.ID.String())
	}
	return table.Flush()
}

func describeLink(n inspect.Neighbour) string {
	var words []string
	if n.Mate {
		words = append(words, "same block")
	}
	if n.Edge && n.EdgeBack {
		words = append(words, "edge both ways")
	} else if n.Edge {
		words = append(words, "edge")
	}
	if n.Deleted {
		words = append(words, "deleted")
	}
	return strings.Join(words, ", ")
}

func shortDistance(d float32) string { return fmt.Sprintf("%.5g", d) }
