package cluster

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/tandemq/tandemq/cluster/internal/peer"
	"github.com/tandemq/tandemq/cluster/internal/replica"
	"github.com/tandemq/tandemq/cluster/internal/wait"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/level"
)

// reminderPeriod is how often the log repeats that an upgrade is waiting.
const reminderPeriod = time.Hour

// Level is what the node's state runs at.
func (n *Node) Level() level.Level { return n.dir.replica.View().Level }

// Submit implements commandlog.Log. It refuses a batch that needs a higher level than
// the node has applied, on channel 0, so that no older replica ever meets it.
func (n *Node) Submit(b command.Batch) {
	if err := b.Check(n.Level()); err != nil {
		n.Fail(b.Conn, err)
		return
	}
	n.Intake.Submit(b)
}

// A NotUpgradable error lists why the level cannot rise yet.
type NotUpgradable []string

func (e NotUpgradable) Error() string {
	return "the cluster cannot be upgraded yet, and nothing was changed: " + strings.Join(e, "; ")
}

// Upgrade raises the cluster to this binary's highest level, if every member supports
// it now. It returns once this node has applied that, and has given the others a moment to.
func (n *Node) Upgrade(ctx context.Context) error {
	if n.Level() == level.Highest {
		return nil
	}
	// The leader checks again. It may be too old to know the order, though.
	if err := n.checkMembers(ctx, level.Highest); err != nil {
		return err
	}
	if _, err := n.command(ctx, order{Verb: "upgrade", Level: level.Highest}); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, orderTimeout)
	defer cancel()
	const slow = "the upgrade is logged, but this node has not applied it yet"
	if err := poll(ctx, slow, func() bool { return n.Level() == level.Highest }); err != nil {
		return err
	}
	ctx, cancel = context.WithTimeout(ctx, 2*silence)
	defer cancel()
	_ = poll(ctx, "", func() bool { // the status shows who has yet to apply it
		return !slices.ContainsFunc(n.greetAll(ctx), func(g greeting) bool { return g.Level < level.Highest })
	})
	return nil
}

// activate is the leader's part. No member joins meanwhile: the caller holds n.changing.
func (n *Node) activate(to level.Level) error {
	if n.Level() >= to {
		return nil
	}
	if err := n.checkMembers(n.ctx, to); err != nil {
		return err
	}
	return n.wait(n.logEntry(replica.Entry{Kind: replica.Activate, Level: to}.Encode(), silence))
}

// A greeting is what a member says of itself, or else why it has said nothing.
type greeting struct {
	peer.Identity
	err error
}

// greetAll asks every member anew, with or without a vote.
func (n *Node) greetAll(ctx context.Context) []greeting {
	members := n.members()
	greetings := make([]greeting, len(members))
	var calls sync.WaitGroup
	for i, m := range members {
		g := &greetings[i]
		if m.ID() == n.self().ID() {
			g.Identity = n.identity()
			continue
		}
		calls.Go(func() {
			g.Identity, g.err = n.network.Greet(ctx, m.Member)
			g.Node = m.Node
		})
	}
	calls.Wait()
	return greetings
}

func (n *Node) checkMembers(ctx context.Context, to level.Level) error {
	greetings := n.greetAll(ctx)
	if len(greetings) == 0 {
		return NotUpgradable{"this node has no cluster yet"}
	}
	var obstacles NotUpgradable
	for _, g := range greetings {
		if g.err != nil {
			obstacles = append(obstacles, fmt.Sprintf("node %q is away, so start it or remove it (%v)", g.Node, g.err))
		} else {
			obstacles = append(obstacles, obstaclesAt(g.Identity, to)...)
		}
	}
	if obstacles != nil {
		slices.Sort(obstacles)
		return obstacles
	}
	return nil
}

func obstaclesAt(member peer.Identity, to level.Level) (obstacles []string) {
	if member.Highest < to {
		obstacles = append(obstacles, fmt.Sprintf("node %q runs release %q, which supports only level %d and not %d",
			member.Node, member.Release, member.Highest, to))
	}
	for _, other := range member.Disagrees {
		obstacles = append(obstacles, fmt.Sprintf("the state of node %q differs from that of node %q", member.Node, other))
	}
	return obstacles
}

// identityOf returns what a member last said of itself.
func (n *Node) identityOf(m peer.Member) (peer.Identity, bool) {
	if m.ID() == n.self().ID() {
		return n.identity(), true
	}
	return n.network.Met(m)
}

// upgradeWaiting reports whether the cluster runs below this binary's highest level,
// and what is known to hold it there.
func (n *Node) upgradeWaiting() (waiting bool, obstacles []string) {
	members := n.members()
	if n.Level() == level.Highest || len(members) == 0 {
		return false, nil
	}
	for _, m := range members {
		said, met := n.identityOf(m.Member)
		switch {
		case !met:
			obstacles = append(obstacles, fmt.Sprintf("node %q has not been heard from", m.Node))
		case said.Level >= level.Highest:
			return false, nil // this node is only catching up
		default:
			obstacles = append(obstacles, obstaclesAt(said, level.Highest)...)
		}
	}
	slices.Sort(obstacles)
	return true, obstacles
}

// reportLevels logs each change of the level or of a member's release, and reminds of a waiting upgrade.
func (n *Node) reportLevels() {
	var (
		reported string
		at       time.Time
	)
	for wait.Sleep(n.ctx, wait.UntilNext(renewPeriod)) {
		s := n.Status()
		var releases []string
		for _, m := range s.Members {
			releases = append(releases, m.Node+"="+cmp.Or(m.Release, "unknown"))
		}
		now := fmt.Sprint(s.Level, releases, s.UpgradeWaiting, s.UpgradeObstacles)
		if now == reported && (!s.UpgradeWaiting || time.Since(at) < reminderPeriod) {
			continue
		}
		reported, at = now, time.Now()
		event, text := n.config.Logger.Info(), "the cluster's level and releases"
		if s.UpgradeWaiting {
			event = n.config.Logger.Warn().Strs("obstacles", s.UpgradeObstacles)
			text = `an upgrade is waiting to be finished: once every node has the new release, run "tandemq cluster upgrade"`
		}
		event.Uint8("cluster_level", uint8(s.Level)).Uint8("highest_level", uint8(s.HighestLevel)).Strs("releases", releases).Msg(text)
	}
}
