package cluster

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hashicorp/raft"

	"github.com/tandemq/tandemq/cluster/internal/peer"
	"github.com/tandemq/tandemq/cluster/internal/wait"
)

// A member is a server in Raft's configuration, which is the one list of them.
type member struct {
	peer.Member
	voter bool
}

func (n *Node) members() (members []member) {
	if r := n.raft.Load(); r != nil {
		for _, s := range r.GetConfiguration().Configuration().Servers {
			members = append(members, member{peer.Parse(s.Address), s.Suffrage == raft.Voter})
		}
	}
	return members
}

func (n *Node) member(id raft.ServerID) (member, bool) {
	members, wanted := n.members(), peer.Parse(id)
	if i := slices.IndexFunc(members, func(m member) bool { return m.Node == wanted.Node && m.Dir == wanted.Dir }); i >= 0 {
		return members[i], true
	}
	return member{}, false
}

func (n *Node) voters() (voters []peer.Member) {
	for _, m := range n.members() {
		if m.voter {
			voters = append(voters, m.Member)
		}
	}
	return voters
}

func (n *Node) votes() bool {
	m, _ := n.member(n.self().ID())
	return m.voter
}

func (n *Node) leader() (peer.Member, bool) {
	r := n.raft.Load()
	if r == nil {
		return peer.Member{}, false
	}
	_, id := r.LeaderWithID()
	m, ok := n.member(id)
	return m.Member, ok
}

// recognise reports whether a caller is a member, and notices if it has moved.
func (n *Node) recognise(caller peer.Member) bool {
	m, ok := n.member(caller.ID())
	if ok && m.Address != caller.Address && n.leading() {
		select {
		case n.moved <- caller:
		default:
		}
	}
	return ok
}

// tendMembers, while the node leads, replaces members that were wiped, records
// their new addresses, and gives a vote to those that have caught up.
func (n *Node) tendMembers() {
	for {
		committed := n.raft.Load().CommitIndex()
		select {
		case m := <-n.moved:
			n.changeMembers(func() error { return n.readdress(m) })
		case <-time.After(wait.UntilNext(tick)):
		case <-n.ctx.Done():
			return
		}
		if !n.leading() {
			continue
		}
		members, followers := n.members(), n.transport.Followers(silence)
		for i, m := range members {
			p, answers := followers[m.ID()]
			switch {
			case slices.ContainsFunc(members[:i], func(earlier member) bool { return earlier.Node == m.Node }):
				n.changeMember(m, func() error { return n.admit(m.Member) }) // a leader before this one was cut short
			case m.Node == n.config.Node:
				n.recognise(n.self())
			case !answers:
				if found, err := n.network.Probe(n.ctx, m.Node, n.network.Route(m.Member)); err == nil && found.Dir != m.Dir {
					n.changeMember(m, func() error { return n.admit(peer.Member{Node: m.Node, Dir: found.Dir, Address: m.Address}) })
				}
			case !m.voter && !p.Restoring && p.Index >= committed:
				n.changeMember(m, func() error {
					n.config.Logger.Info().Str("peer", m.Node).Msg("a member has caught up, and gets a vote")
					return n.wait(n.raft.Load().AddVoter(m.ID(), m.RaftAddress(), 0, silence))
				})
			}
		}
	}
}

func (n *Node) changeMembers(change func() error) {
	n.changing.Lock()
	defer n.changing.Unlock()
	if err := change(); err != nil {
		n.config.Logger.Debug().Err(err).Msg("a change of members has failed, and will be tried again")
	}
}

// changeMember runs change unless an operator has got to the member first.
func (n *Node) changeMember(m member, change func() error) {
	n.changeMembers(func() error {
		if now, _ := n.member(m.ID()); now != m {
			return nil
		}
		return change()
	})
}

func (n *Node) readdress(m peer.Member) error {
	if _, ok := n.member(m.ID()); !ok {
		return nil
	}
	return n.enlist(m)
}

// enlist adds a member without a vote. One that is already there keeps its vote.
func (n *Node) enlist(m peer.Member) error {
	if known, _ := n.member(m.ID()); known.Member == m {
		return nil
	}
	n.config.Logger.Info().Str("peer", m.Node).Str("address", m.Address).Msg("recording a member")
	return n.wait(n.raft.Load().AddNonvoter(m.ID(), m.RaftAddress(), 0, silence))
}

// admit makes m the only member with its name. It adds before it removes, so
// that the name is never forgotten.
func (n *Node) admit(m peer.Member) error {
	if err := n.enlist(m); err != nil {
		return err
	}
	return n.expel(func(other member) bool { return other.Node == m.Node && other.Dir != m.Dir })
}

func (n *Node) expel(unwanted func(member) bool) error {
	for _, m := range n.members() {
		if unwanted(m) {
			if err := n.wait(n.raft.Load().RemoveServer(m.ID(), 0, silence)); err != nil {
				return err
			}
		}
	}
	return nil
}

// answering returns the other voters that answer this leader, the furthest first.
func (n *Node) answering() []peer.Member {
	followers := n.transport.Followers(2 * silence)
	voters := slices.DeleteFunc(n.voters(), func(m peer.Member) bool {
		p, ok := followers[m.ID()]
		return !ok || p.Restoring
	})
	slices.SortFunc(voters, func(a, b peer.Member) int {
		p, q := followers[a.ID()], followers[b.ID()]
		return cmp.Or(cmp.Compare(q.Index, p.Index), q.At.Compare(p.At))
	})
	return voters
}

func (n *Node) checkNamed(node string) error {
	if !slices.ContainsFunc(n.members(), func(m member) bool { return m.Node == node }) {
		return fmt.Errorf("the cluster has no node %q", node)
	}
	return nil
}

func (n *Node) join(node, address string) error {
	if node == n.config.Node {
		return fmt.Errorf("node %q is already a member", node)
	}
	found, err := n.network.Probe(n.ctx, node, address)
	if err != nil {
		return fmt.Errorf("%w (start the node with the cluster flags first)", err)
	}
	if slices.ContainsFunc(n.answering(), func(m peer.Member) bool { return m.Node == node && m.Dir != found.Dir }) {
		return fmt.Errorf("node %q is already a member, and is running at another address", node)
	}
	joiner := peer.Member{Node: node, Dir: found.Dir, Address: address}
	if route := n.network.Route(joiner); route != address {
		if routed, _ := n.network.Probe(n.ctx, node, route); routed.Dir != found.Dir {
			return fmt.Errorf("cluster-peers on node %q places node %q at %s: correct it on each member first", n.config.Node, node, route)
		}
	}
	return n.admit(joiner)
}

func (n *Node) remove(node string) error {
	if err := n.checkNamed(node); err != nil {
		return err
	}
	named := func(m peer.Member) bool { return m.Node == node }
	left := len(slices.DeleteFunc(n.voters(), named))
	up := len(slices.DeleteFunc(append(n.answering(), n.self()), named))
	switch {
	case left == 0:
		return fmt.Errorf("node %q is the cluster's last voter", node)
	case up <= left/2:
		return fmt.Errorf("without node %q, only %d of %d voters would be up, which is no majority", node, up, left)
	case node == n.config.Node:
		_, err := n.transfer("")
		return errors.Join(err, raft.ErrNotLeader) // the next leader does it
	}
	n.config.Logger.Info().Str("peer", node).Msg("removing a member")
	return n.expel(func(m member) bool { return m.Node == node })
}
