package operate

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/tandemq/tandemq/cluster"
	"github.com/tandemq/tandemq/protocol/bridge"
)

func clusterRecover(c *call) error {
	node, confirm, before := c.String("node-id"), c.String("confirm"), c.Uint64("before")
	if c.String("data-dir") == "" || node == "" {
		return c.misuse("--data-dir and --node-id are needed")
	}
	if c.IsSet("before") && before == 0 {
		return c.misuse("--before must be the index of an entry, from 1")
	}
	s, err := cluster.Recover(cluster.Config{Dir: cluster.GroupDir(c.String("data-dir")), Node: node, Inspect: bridge.Inspect}, confirm, before)
	if err != nil {
		return err
	}
	out, others := c.App.Writer, cmp.Or(strings.Join(s.Others, ", "), "none")
	if confirm != "" {
		kept := s.Index
		if before != 0 {
			kept = before - 1
			fmt.Fprintf(out, "Entries %d to %d were left out. %s\n", before, s.Index, describeLoss(s.Dropped))
		}
		_, err := fmt.Fprintf(out, `Node %s is now the only voter of a new cluster, with all that it had up to index %d.
Start it as before. Its former peers (%s) are refused until their data directories
are emptied, and then rejoin by themselves. Remove those that will not return.
`, node, kept, others)
		return err
	}
	fmt.Fprintf(out, "Node %s of cluster %s has a log up to term %d, index %d. Its peers: %s.\n", node, s.Cluster, s.Term, s.Index, others)
	fmt.Fprintf(out, "Its state has the entries up to index %d, and a start replays the rest.\n\n", s.Stored)
	if s.Diverged != "" {
		fmt.Fprintf(out, "Its state is known to be wrong (%s): prefer any other survivor.\n\n", s.Diverged)
	}
	if before != 0 {
		fmt.Fprintf(out, "Entries %d to %d will be lost. %s\n", before, s.Index, describeLoss(s.Dropped))
	}
	fmt.Fprint(out, `Recover only if a majority is gone for good or one entry stops every node, and with every
survivor stopped. Pick the survivor with the highest term, and then index. Whatever was
confirmed after that is lost.
`)
	return fmt.Errorf("nothing was changed: to recover from this node, add --confirm %s", s.Cluster)
}

func describeLoss(loss cluster.Loss) string {
	var text strings.Builder
	text.WriteString("They hold:\n")
	fmt.Fprintf(&text, "  %s, which may have been confirmed\n", count(loss.Messages, "published message"))
	fmt.Fprintf(&text, "  %s, whose messages come again\n", count(loss.Settlements, "acknowledgement"))
	for _, name := range slices.Sorted(maps.Keys(loss.Changes)) {
		fmt.Fprintf(&text, "  %s\n", count(loss.Changes[name], name+" command"))
	}
	if loss.Unreadable > 0 {
		fmt.Fprintf(&text, "  %d that cannot be read\n", loss.Unreadable)
	}
	return text.String()
}
