package broker

import (
	"encoding/hex"
	"strings"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/report"
)

// A linkNode is the queue or exchange that a link reads from or publishes to.
// The name is empty if there is none that can be deleted.
type linkNode struct {
	name       string
	isExchange bool
}

// cursor is the place of a kept link in the index by node.
func (n linkNode) cursor(vhost string, id uint64) report.Cursor {
	var kind uint64
	if n.isExchange {
		kind = 1
	}
	return report.Cursor{VHost: vhost, Name: n.name, IDs: [3]uint64{kind, id}}
}

// leadTo notes the node of a channel that is a recoverable link.
func (m *Machine) leadTo(ch *channel, node linkNode) {
	if l := ch.link; l != nil && l.extended {
		l.node = node
		m.touch(ch)
	}
}

// isOrphan reports whether a link's node has gone. One that has receipts outlasts
// its exchange: their messages are still in queues, and would be published again
// once the exchange is back.
func (ch *channel) isOrphan() bool {
	l, v := ch.link, ch.conn.vhost
	switch {
	case l.node.name == "":
		return false
	case l.node.isExchange:
		return v.exchanges[l.node.name] == nil && l.receipts.Len() == 0
	}
	return v.queues[l.node.name] == nil
}

// isLeaving reports whether a task is still deleting a node.
func (v *vhost) isLeaving(n linkNode) bool {
	if n.isExchange {
		return v.leavingExchanges[n.name] != nil
	}
	return v.leavingQueues[n.name] != nil
}

// dropLinksTo ends the kept links of a node that is being deleted, while steps last.
func (m *Machine) dropLinksTo(v *vhost, n linkNode) (done bool) {
	for m.env.Rules.BoundsLinks {
		ch := m.index.linksByNode.First(n.cursor(v.Name, 0))
		if ch == nil || ch.link.vhost != v.Name || ch.link.node != n {
			break
		}
		if m.env.Spent() {
			return false
		}
		m.dropLink(ch)
	}
	return true
}

// dropOrphans follows a standalone node's restart, which has ended its transient nodes.
func (m *Machine) dropOrphans(v *vhost) {
	if !m.env.Rules.BoundsLinks {
		return
	}
	for ch := range v.linksByID.All() {
		if ch.suspended() && ch.isOrphan() {
			m.whole(func() { m.dropLink(ch) })
		}
	}
}

// hasLinksToUpgrade reports whether ticks have yet to look at links that the first level kept.
func (m *Machine) hasLinksToUpgrade() bool {
	return m.env.Rules.BoundsLinks && m.firstLevelLinks.Len() > 0
}

// upgradeLinks ends those of them whose node was deleted at that level, while steps last.
func (m *Machine) upgradeLinks() {
	if !m.hasLinksToUpgrade() {
		return
	}
	forEach(m, &m.firstLevelLinks, func(ch *channel) {
		if ch.isOrphan() {
			m.dropLink(ch)
			return
		}
		m.firstLevelLinks.Delete(ch.byID())
		ch.link.extended = true
		m.touch(ch)
		m.env.Charge(stepsPerObject + ch.unsettled.count + ch.link.receipts.Len())
		m.env.ChargeBytes(sizeOfNames(&ch.link.spec))
	})
}

// firstLevelNode reads the node out of what the first level stores of a link: for a
// consumer a word and the queue, and for a publisher the client's address. These forms
// are part of that level's format, whatever addresses clients may come to use.
func firstLevelNode(spec *command.Attach) linkNode {
	if !spec.Publishes {
		_, queue, _ := strings.Cut(spec.Node, " ")
		return linkNode{name: queue}
	}
	path, rooted := strings.CutPrefix(spec.Node, "/")
	form, rest, _ := strings.Cut(path, "/")
	first, afterFirst, _ := strings.Cut(rest, "/")
	switch {
	case !rooted && !strings.Contains(spec.Terminus, "\x05topic"): // that capability makes the name a key
		return linkNode{name: spec.Node}
	case !rooted:
	case form == "queues" || form == "exchanges":
		return linkNode{name: percentDecoded(first), isExchange: form == "exchanges"}
	case form == "exchange":
		return linkNode{name: first, isExchange: true}
	case form == "queue":
		return linkNode{name: rest}
	case form == "amq":
		return linkNode{name: afterFirst}
	}
	return linkNode{}
}

// percentDecoded replaces each %XX. It returns the empty string if one is malformed.
func percentDecoded(s string) string {
	var decoded []byte
	for {
		before, after, found := strings.Cut(s, "%")
		if !found {
			return string(decoded) + s
		}
		escaped, _ := hex.DecodeString(after[:min(2, len(after))])
		if len(escaped) != 1 {
			return ""
		}
		decoded = append(decoded, before...)
		decoded = append(decoded, escaped[0])
		s = after[2:]
	}
}
