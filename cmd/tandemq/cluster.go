package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/tandemq/tandemq/cluster"
	"github.com/tandemq/tandemq/protocol/bridge"
)

func clusterCommand() *cli.Command {
	return &cli.Command{
		Name:  "cluster",
		Usage: "Inspect or change a cluster",
		Action: func(c *cli.Context) error {
			if err := noArguments(c); err != nil {
				return err
			}
			return cli.ShowSubcommandHelp(c)
		},
		Subcommands: []*cli.Command{{
			Name:  "status",
			Usage: "Show the members, as one node sees them",
			Flags: apiFlags(
				&cli.BoolFlag{Name: "json", Usage: "print JSON", DisableDefaultText: true},
				&cli.BoolFlag{Name: "digest", Usage: "first make every node hash its state, at one index", DisableDefaultText: true},
			),
			Before: noArguments,
			Action: clusterStatus,
		}, {
			Name:        "join",
			Usage:       "Add a node, and wait until it has caught up",
			ArgsUsage:   "ID=HOST:PORT",
			Description: "Start the node first, on an empty data directory, with itself and a member in --cluster-peers.",
			Flags:       apiFlags(),
			Before:      arguments(1, 1),
			Action:      clusterJoin,
		}, {
			Name:      "remove",
			Usage:     "Remove a node, running or not",
			ArgsUsage: "ID",
			Flags:     apiFlags(),
			Before:    arguments(1, 1),
			Action: func(c *cli.Context) error {
				if err := callAPI(c, "api/cluster/remove", map[string]string{"node": c.Args().First()}, new(cluster.Status)); err != nil {
					return err
				}
				return say(c, "node %s has been removed", c.Args().First())
			},
		}, {
			Name:      "transfer-leader",
			Usage:     "Make a node the leader, or any other node if none is named",
			ArgsUsage: "[ID]",
			Flags:     apiFlags(),
			Before:    arguments(0, 1),
			Action: func(c *cli.Context) error {
				var s cluster.Status
				if err := callAPI(c, "api/cluster/transfer-leader", map[string]string{"node": c.Args().First()}, &s); err != nil {
					return err
				}
				return say(c, "node %s leads", s.Leader)
			},
		}, {
			Name:  "recover",
			Usage: "Make a stopped node a cluster of its own, after a majority is lost for good",
			Description: `Messages that were confirmed without this node are lost. Without --confirm it changes
nothing, and shows how much the node has: run it so on every survivor first.`,
			Flags: []cli.Flag{
				&cli.StringFlag{Name: "data-dir", EnvVars: []string{"TANDEMQ_DATA_DIR"}, Usage: "the node's `DIR`"},
				&cli.StringFlag{Name: "node-id", EnvVars: []string{"TANDEMQ_NODE_ID"}, Usage: "the node's `ID`"},
				&cli.StringFlag{Name: "confirm", Usage: "go ahead, if the node belongs to the cluster with this `ID`"},
			},
			Before: noArguments,
			Action: clusterRecover,
		}},
	}
}

func arguments(least, most int) cli.BeforeFunc {
	return func(c *cli.Context) error {
		if c.NArg() > most {
			return usageError(c, "unexpected argument %q: flags go first", c.Args().Get(most))
		}
		if c.NArg() < least {
			return usageError(c, "%s is missing", c.Command.ArgsUsage)
		}
		return nil
	}
}

// say prints a line, which may quote a broker.
func say(c *cli.Context, format string, args ...any) error {
	_, err := fmt.Fprintln(c.App.Writer, escapeControls(fmt.Sprintf(format, args...), "\n"))
	return err
}

func clusterStatus(c *cli.Context) error {
	if c.Bool("digest") {
		if err := callAPI(c, "api/cluster/digest", struct{}{}, new(cluster.Digest)); err != nil {
			return err
		}
	}
	var s cluster.Status
	if err := callAPI(c, "api/cluster", nil, &s); err != nil {
		return err
	}
	if c.Bool("json") {
		return json.NewEncoder(c.App.Writer).Encode(s)
	}
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	row := func(format string, args ...any) { _, _ = fmt.Fprintf(table, format+"\n", args...) } // to memory
	row("Cluster\t%s", cmp.Or(s.Cluster, "none yet"))
	row("Node\t%s (%s)", s.Node, s.Role)
	row("State\t%s", cmp.Or(s.Problem, "ready"))
	row("Leader\t%s, term %d", cmp.Or(s.Leader, "none"), s.Term)
	row("Log\tapplied %d of %d, %.1f MiB", s.AppliedIndex, s.CommitIndex, float64(s.LogBytes)/(1<<20))
	if s.Digest.Index != 0 {
		row("Digest\t%s at %d", s.Digest.Sum, s.Digest.Index)
	}
	row("\nMEMBER\tADDRESS\tVOTER\tSERVING")
	words := map[bool]string{true: "yes", false: "no"}
	for _, m := range s.Members {
		row("%s\t%s\t%s\t%s", m.Node, m.Address, words[m.Voter], words[m.Serving])
	}
	return errors.Join(table.Flush(), say(c, "%s", strings.TrimSpace(text.String())))
}

func clusterJoin(c *cli.Context) error {
	node, address, found := strings.Cut(c.Args().First(), "=")
	if !found {
		return usageError(c, "%q must be ID=HOST:PORT", c.Args().First())
	}
	var s cluster.Status
	err := callAPI(c, "api/cluster/join", map[string]string{"node": node, "address": address}, &s)
	for polls := 1; err == nil; polls++ {
		i := slices.IndexFunc(s.Members, func(m cluster.MemberStatus) bool { return m.Node == node })
		switch slow := polls >= 50; {
		case i >= 0 && s.Members[i].Voter:
			return say(c, "node %s has joined, and votes", node)
		case i < 0 && slow:
			return fmt.Errorf("node %s is no longer a member", node)
		case polls == 50:
			_ = say(c, "node %s is catching up; that goes on if you press Ctrl-C", node)
		}
		time.Sleep(100 * time.Millisecond)
		err = callAPI(c, "api/cluster", nil, &s)
	}
	return err
}

func clusterRecover(c *cli.Context) error {
	node, confirm := c.String("node-id"), c.String("confirm")
	if c.String("data-dir") == "" || node == "" {
		return usageError(c, "--data-dir and --node-id are needed")
	}
	s, err := cluster.Recover(cluster.Config{Dir: cluster.GroupDir(c.String("data-dir")), Node: node, Inspect: bridge.Inspect}, confirm)
	if err != nil {
		return err
	}
	others := cmp.Or(strings.Join(s.Others, ", "), "none")
	if confirm != "" {
		return say(c, `Node %s is now the only voter of a new cluster, with all that it had up to index %d.
Start it as before. Its former peers (%s) are refused until their data directories
are emptied, and then rejoin by themselves. Remove those that will not return.`, node, s.Index, others)
	}
	_ = say(c, `Node %s of cluster %s has a log up to term %d, index %d. Its peers: %s.

Recover only if a majority is gone for good, and with every survivor stopped. Pick the
survivor with the highest term, and then index. Whatever was confirmed after that is lost.`, node, s.Cluster, s.Term, s.Index, others)
	return fmt.Errorf("nothing was changed: to recover from this node, add --confirm %s", s.Cluster)
}
