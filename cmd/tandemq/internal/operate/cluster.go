package operate

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/tandemq/tandemq/cluster"
	"github.com/tandemq/tandemq/cmd/tandemq/internal/cmdline"
	"github.com/tandemq/tandemq/cmd/tandemq/internal/terminal"
)

func clusterVerbs() []verb {
	return []verb{{
		use: "status", usage: "Show the members, as one node sees them",
		flags: []cli.Flag{cmdline.Switch("digest", "first make every node hash its state, at one index")},
		run:   clusterStatus,
	}, {
		use: "join ID=HOST:PORT", usage: "Add a node, and wait until it has caught up", examples: "d=mq4:25672",
		about: "Start the node first, on an empty data directory, with itself and a member in --cluster-peers.",
		run:   clusterJoin,
	}, {
		use: "remove ID", usage: "Remove a node, running or not", examples: "c",
		deed: "remove node {ID} from the cluster",
		run: func(c *call) error {
			var s cluster.Status
			if err := c.do("POST cluster/remove", document{"node": c.value("ID")}, &s); err != nil {
				return err
			}
			return c.report(s, "node %s has been removed", c.value("ID"))
		},
	}, {
		use: "transfer-leader [ID]", usage: "Make a node the leader, or any other node if none is named", examples: "b",
		run: func(c *call) error {
			var s cluster.Status
			if err := c.do("POST cluster/transfer-leader", document{"node": c.value("ID")}, &s); err != nil {
				return err
			}
			return c.report(s, "node %s leads", s.Leader)
		},
	}, {
		use: "upgrade", usage: "Raise the cluster's level, once every node has the new release",
		about: "Until then the earlier release can be put back. From then on it is refused.",
		deed:  "raise the cluster's level, after which no node can go back to an earlier release",
		run:   clusterUpgrade,
	}, {
		use: "recover", usage: "Make a stopped node a cluster of its own, after a majority is lost for good", offline: true,
		about: `Messages that were confirmed without this node are lost. Without --confirm it changes
nothing, and shows how much the node has: run it so on every survivor first.
If one entry of the log stops every node, --before leaves it out, with all that follows it.`,
		examples: "--data-dir /var/lib/tandemq --node-id a",
		flags: []cli.Flag{
			dataDirFlag(),
			&cli.StringFlag{Name: "node-id", EnvVars: []string{"TANDEMQ_NODE_ID"}, Usage: "the node's `ID`"},
			&cli.Uint64Flag{Name: "before", Usage: "leave out the log's entries from this `INDEX` on", DefaultText: "none"},
			text("confirm", "go ahead, if the node belongs to the cluster with this `ID`"),
		},
		run: clusterRecover,
	}}
}

func dataDirFlag() cli.Flag {
	return &cli.StringFlag{Name: "data-dir", EnvVars: []string{"TANDEMQ_DATA_DIR"}, Usage: "the node's `DIR`"}
}

func clusterStatus(c *call) error {
	if c.Bool("digest") {
		if err := c.do("POST cluster/digest", document{}, nil); err != nil {
			return err
		}
	}
	var s cluster.Status
	if err := c.do("GET cluster", nil, &s); err != nil {
		return err
	}
	rows := [][]string{
		{"Cluster", cmp.Or(s.Cluster, "none yet")},
		{"Node", fmt.Sprintf("%s (%s)", s.Node, s.Role)},
		{"State", cmp.Or(s.Problem, "ready")},
		{"Leader", fmt.Sprintf("%s, term %d", cmp.Or(s.Leader, "none"), s.Term)},
		{"Log", fmt.Sprintf("applied %d of %d, %s", s.AppliedIndex, s.CommitIndex, terminal.Size(s.LogBytes))},
		{"Level", describeLevel(s)},
	}
	for _, obstacle := range s.UpgradeObstacles {
		rows = append(rows, []string{"Obstacle", obstacle})
	}
	for _, disagreement := range s.Disagreements {
		rows = append(rows, []string{"Alert", disagreement})
	}
	if s.Digest.Index != 0 {
		rows = append(rows, []string{"Digest", fmt.Sprintf("%s at %d", s.Digest.Sum, s.Digest.Index)})
	}
	rows = append(rows, nil, []string{"MEMBER", "ADDRESS", "VOTER", "SERVING", "RELEASE", "LEVEL"})
	for _, m := range s.Members {
		serving := yesNo(m.Serving)
		if !s.Ready { // its copy of the leases may be stale
			serving = "unknown"
		}
		rows = append(rows, []string{m.Node, m.Address, yesNo(m.Voter), serving, cmp.Or(m.Release, "unknown"), memberLevel(m)})
	}
	return c.print(s, rows)
}

// fromFirstRelease reports whether a status comes from a node that knows nothing of levels.
func fromFirstRelease(s cluster.Status) bool { return s.HighestLevel == 0 }

func describeLevel(s cluster.Status) string {
	if fromFirstRelease(s) {
		return "1; this node runs the first release, so ask an upgraded node for the members' releases"
	}
	if !s.UpgradeWaiting {
		return fmt.Sprint(s.Level)
	}
	when := "now"
	if len(s.UpgradeObstacles) > 0 {
		when = "once these are resolved:"
	}
	return fmt.Sprintf(`%d, and an upgrade to %d is waiting: run "tandemq cluster upgrade" %s`, s.Level, s.HighestLevel, when)
}

func memberLevel(m cluster.MemberStatus) string {
	if m.HighestLevel == 0 {
		return "unknown"
	}
	return fmt.Sprintf("%d of %d", m.Level, m.HighestLevel)
}

func clusterUpgrade(c *call) error {
	var s cluster.Status
	if err := c.do("GET cluster", nil, &s); err != nil {
		return err
	}
	if fromFirstRelease(s) {
		return cluster.NotUpgradable{fmt.Sprintf("node %q runs the first release, and only an upgraded node can name any others that lag", s.Node)}
	}
	if err := c.do("POST cluster/upgrade", document{}, &s); err != nil {
		return err
	}
	return c.report(s, "the cluster is at level %d", s.Level)
}

func clusterJoin(c *call) error {
	node, address, found := strings.Cut(c.Args().First(), "=")
	if !found {
		return c.misuse("%q must be ID=HOST:PORT", c.Args().First())
	}
	var s cluster.Status
	err := c.do("POST cluster/join", document{"node": node, "address": address}, &s)
	for polls := 1; err == nil; polls++ {
		i := slices.IndexFunc(s.Members, func(m cluster.MemberStatus) bool { return m.Node == node })
		switch slow := polls >= 50; {
		case i >= 0 && s.Members[i].Voter && s.Members[i].Serving:
			return c.report(s, "node %s has joined, and votes", node)
		case i < 0 && slow:
			return fmt.Errorf("node %s is no longer a member", node)
		case polls == 50:
			c.note("node %s is catching up; that goes on if you press Ctrl-C", node)
		}
		time.Sleep(100 * time.Millisecond)
		s = cluster.Status{}
		err = c.do("GET cluster", nil, &s)
	}
	return err
}
