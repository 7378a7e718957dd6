package main

import (
	"errors"
	"fmt"
	"iter"
	"os"

	"github.com/spf13/cobra"

	"github.com/sextant/sextant"
	"github.com/sextant/sextant/internal/cli"
	"github.com/sextant/sextant/internal/cluster"
	"github.com/sextant/sextant/internal/feed"
	"github.com/sextant/sextant/vecfile"
)

// layoutFlags say how a new collection is spread out.
type layoutFlags struct{ shards, copies int }

func (l *layoutFlags) register(cmd *cobra.Command) {
	cmd.Flags().SortFlags = false
	cmd.Flags().IntVar(&l.shards, "shards", 2, "`N` shards in a new collection")
	cmd.Flags().IntVar(&l.copies, "copies", 0, "`N` NATS servers keep its logs and snapshots (default 3 in a NATS cluster, else 1)")
}

func (l *layoutFlags) create(cmd *cobra.Command, nc *cluster.Conn, name string, schema sextant.Schema) (*cluster.Collection, error) {
	c, err := cluster.Create(cmd.Context(), nc, name, cluster.Definition{Schema: schema, Shards: l.shards, Copies: l.copies})
	if errors.Is(err, sextant.ErrInvalid) {
		return nil, cli.Usagef("%w", err)
	}
	return c, err
}

// A loader creates collections and fills them.
type loader struct {
	layout  layoutFlags
	schema  emptySchemaFlags
	open    *openFlags
	input   *vecfile.Options
	workDir string
	force   bool
}

func (l *loader) registerBuild(cmd *cobra.Command) {
	l.layout.register(cmd)
	cmd.Flags().StringVar(&l.workDir, "work-dir", ".", "`DIR` with room to build all shards")
	cmd.Flags().BoolVar(&l.force, "force", false, "replace the contents of a collection that holds data")
	l.open = &openFlags{}
	l.open.registerMerges(cmd)
}

// existing returns nil if there is no such collection, and an error if it contradicts the flags.
func (l *loader) existing(cmd *cobra.Command, nc *cluster.Conn, name string) (*cluster.Collection, error) {
	c, err := cluster.Open(cmd.Context(), nc, name)
	switch {
	case errors.Is(err, cluster.ErrNoCollection):
		return nil, nil
	case err != nil:
		return nil, err
	case cmd.Flags().Changed("shards") && l.layout.shards != c.Shards:
		return nil, fmt.Errorf("collection %q has --shards %d; cluster reshard changes that", name, c.Shards)
	}
	if err := l.schema.agree(c.Schema); err != nil {
		return nil, err
	}
	return cluster.Create(cmd.Context(), nc, name, c.Definition) // finishes one that was interrupted
}

func (l *loader) createEmpty(cmd *cobra.Command, nc *cluster.Conn, name string) (*cluster.Collection, error) {
	schema, err := l.schema.schema()
	if err != nil {
		return nil, err
	}
	return l.layout.create(cmd, nc, name, schema)
}

// load fills c from files. If c is nil, it creates a collection that suits them.
func (l *loader) load(cmd *cobra.Command, nc *cluster.Conn, name string, c *cluster.Collection, inputs []string) (_ *cluster.Collection, count int64, err error) {
	schema := l.schema.Schema
	if c != nil {
		if err := l.mayReplace(cmd, c); err != nil {
			return c, 0, err
		}
		schema = c.Schema
	}
	r, err := openFor(cmd, inputs, l.input, schema)
	if err != nil {
		return nil, 0, err
	}
	defer func() { err = errors.Join(err, r.Close()) }()
	if c == nil {
		if schema, err = l.schema.forInput(r); err != nil {
			return nil, 0, err
		}
		if c, err = l.layout.create(cmd, nc, name, schema); err != nil {
			return nil, 0, err
		}
	}
	count, err = l.fill(cmd, c, r.Items(), max(r.Count(), 0))
	return c, count, feed.Locate(r, err)
}

var errHoldsData = errors.New("holds data; --force replaces all of it")

func (l *loader) mayReplace(cmd *cobra.Command, c *cluster.Collection) error {
	written, err := c.Written(cmd.Context())
	if err == nil && written && !l.force {
		err = fmt.Errorf("collection %q %w", c.Name, errHoldsData)
	}
	return err
}

func (l *loader) fill(cmd *cobra.Command, c *cluster.Collection, items iter.Seq2[sextant.Item, error], expected int64) (int64, error) {
	if err := os.MkdirAll(l.workDir, 0o777); err != nil {
		return 0, err
	}
	bar := cli.NewProgress(cmd.ErrOrStderr())
	defer bar.Done()
	return c.Load(cmd.Context(), items, cluster.LoadOptions{WorkDir: l.workDir, Build: sextant.BuildOptions{
		MemoryBytes: l.open.MergeMemoryBytes, SearchMemoryBytes: l.open.SearchMemoryBytes, Threads: l.open.Threads, ExpectedItems: expected,
		Progress: func(p sextant.Progress) { bar.Update(p.Phase, p.Done, p.Total) },
	}})
}

func printLoaded(cmd *cobra.Command, c *cluster.Collection, count int64, asJSON bool) error {
	if asJSON {
		return cli.PrintJSON(cmd.OutOrStdout(), struct {
			Collection string `json:"collection"`
			Shards     int    `json:"shards"`
			Loaded     int64  `json:"loaded"`
		}{c.Name, c.Shards, count})
	}
	_, err := fmt.Fprintf(cmd.OutOrStdout(), "loaded %s into %s of collection %s\n", countOf(count, "item"), countOf(int64(c.Shards), "shard"), c.Name)
	return err
}

func clusterCreateCommand(n *natsFlags) *cobra.Command {
	var l loader
	cmd := &cobra.Command{
		Use:   "create --dim N",
		Short: "Define an empty collection",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if l.schema.Dim == 0 {
				return cli.Usagef("create needs --dim")
			}
			return n.withConnection(warnings(cmd), func(nc *cluster.Conn) error {
				_, err := l.createEmpty(cmd, nc, n.collection)
				return err
			})
		},
	}
	l.layout.register(cmd)
	l.schema.register(cmd)
	return cmd
}

func clusterLoadCommand(n *natsFlags) *cobra.Command {
	var l loader
	cmd := &cobra.Command{
		Use:   "load INPUT...",
		Short: "Build each shard from files, and publish it as a snapshot",
		Long: `Load builds the shards on this machine and uploads them. It makes the collection
if there is none. Replicas that are running switch to the new contents.`,
		Args: cobra.MinimumNArgs(1),
	}
	l.registerBuild(cmd)
	l.schema.register(cmd)
	asJSON := jsonFlag(cmd)
	l.input = cli.InputFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return n.withConnection(warnings(cmd), func(nc *cluster.Conn) error {
			c, err := l.existing(cmd, nc, n.collection)
			if err != nil {
				return err
			}
			c, count, err := l.load(cmd, nc, n.collection, c, args)
			if err != nil {
				return err
			}
			return printLoaded(cmd, c, count, *asJSON)
		})
	}
	return cmd
}

func clusterReshardCommand(n *natsFlags) *cobra.Command {
	var l loader
	cmd := &cobra.Command{
		Use:   "reshard NEW --shards N",
		Short: "Copy a collection into a new one with another number of shards",
		Long:  "Reshard leaves the old collection as it is. It fails if that is written to meanwhile.",
		Args:  cobra.ExactArgs(1),
	}
	l.registerBuild(cmd)
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if !cmd.Flags().Changed("shards") || args[0] == n.collection {
			return cli.Usagef("reshard needs --shards, and a name other than %q", n.collection)
		}
		log := warnings(cmd)
		return n.with(cmd, log, func(old *cluster.Collection) error {
			c, err := l.layout.create(cmd, old.Conn(), args[0], old.Schema)
			if err != nil {
				return err
			}
			if err := l.mayReplace(cmd, c); err != nil {
				return err
			}
			count, err := l.fill(cmd, c, old.Items(cmd.Context(), l.workDir, cluster.ReplicaOptions{Log: log}), 0)
			if err != nil {
				return err
			}
			return printLoaded(cmd, c, count, *asJSON)
		})
	}
	return cmd
}
