package broker

import (
	"math"

	"github.com/tandemq/tandemq/core/command"
)

// maxLinks bounds the links that clients can leave behind in one virtual host.
const maxLinks = 1_000_000

// The bounds on what one link is given by its client, in bytes.
const (
	maxLinkName = 4 << 10 // and container id
	maxTerminus = 64 << 10
)

// What the parts of a recoverable link count for, in bytes, besides their names and
// keys. Each is about the memory that it takes. They are part of the second level.
const (
	bytesPerLink     = 1536
	bytesPerDelivery = 192
	bytesPerReceipt  = 64
)

// Past its user's max-kept-link-bytes, a link can still be resumed and still makes progress.
const (
	// alwaysHeld is how many deliveries or receipts it may then have.
	alwaysHeld = 8
	// alwaysNamed is the size to which a resume may then let its names grow.
	alwaysNamed = 1 << 10
)

// A linkAccount counts one user's recoverable links. Those that are attached count
// too, since nothing can be refused when their connection is lost.
type linkAccount struct {
	links, kept int
	bytes       int64
	// maxBytes is the user's limit, which each delivery would otherwise look up.
	maxBytes int64
}

func sizeOfNames(spec *command.Attach) int {
	return len(spec.Container) + len(spec.Name) + len(spec.Node) + len(spec.Terminus)
}

// linkBytes is what a recoverable link counts for.
func (ch *channel) linkBytes() int64 {
	l := ch.link
	return int64(bytesPerLink + sizeOfNames(&l.spec) + l.receipts.bytes + bytesPerDelivery*ch.unsettled.count)
}

func (m *Machine) countLink(ch *channel) {
	l := ch.link
	a := m.linkAccounts.Get(l.user)
	if a == nil {
		a = new(linkAccount)
		m.linkAccounts.Put(l.user, a)
		m.readLinkLimit(l.user)
	}
	l.account = a
	a.links++
	a.bytes += ch.linkBytes()
	if ch.suspended() {
		a.kept++
	}
}

func (m *Machine) uncountLink(ch *channel) {
	l := ch.link
	a := l.account
	l.account = nil
	a.links--
	a.bytes -= ch.linkBytes()
	if ch.suspended() {
		a.kept--
	}
	if a.links == 0 {
		m.linkAccounts.Delete(l.user)
	}
}

// readLinkLimit follows a change to a user's limits, or to the level.
func (m *Machine) readLinkLimit(user string) {
	switch a := m.linkAccounts.Get(user); {
	case a == nil:
	case m.env.Rules.BoundsLinks:
		a.maxBytes = m.catalog.UserLimit(user, command.MaxKeptLinkBytes, command.DefaultMaxKeptLinkBytes)
	default:
		a.maxBytes = math.MaxInt64
	}
}

// grow follows a change to a link's deliveries or receipts. l may be nil.
func (l *link) grow(bytes int) {
	if l != nil && l.account != nil {
		l.account.bytes += int64(bytes)
	}
}

// isFull reports whether a link that has so many deliveries, or receipts, may have no more. l may be nil.
func (l *link) isFull(held int) bool {
	return l != nil && l.account != nil && held >= alwaysHeld && l.account.bytes >= l.account.maxBytes
}

// keptLinks is the number of a user's links that count as channels and have no connection.
func (m *Machine) keptLinks(user string) int {
	if a := m.linkAccounts.Get(user); a != nil && m.env.Rules.BoundsLinks {
		return a.kept
	}
	return 0
}

// roomForLink takes the channel that is to be attached, and the one that has its name, or nil.
func (m *Machine) roomForLink(ch, old *channel, c *command.Attach) *command.Error {
	v := ch.conn.vhost
	if c.Recoverable && old == nil && v.links.Len() >= maxLinks {
		return command.Refuse(command.LimitExceeded, "vhost '%s' has %d links, and keeps no more for resuming", v.Name, maxLinks)
	}
	if !m.env.Rules.BoundsLinks {
		return nil
	}
	resumes := old != nil && old.link.spec.Recoverable
	if resumes && sizeOfNames(c) <= max(sizeOfNames(&old.link.spec), alwaysNamed) {
		return nil
	}
	if err := checkLinkNames(c); err != nil {
		return err
	}
	if old == nil {
		if err := m.roomBesideKeptLinks(ch.conn); err != nil {
			return err
		}
	}
	if !c.Recoverable {
		return nil
	}
	return m.roomToKeep(ch.conn.opened.User, c, resumes)
}

func checkLinkNames(c *command.Attach) *command.Error {
	tooLong := func(what, value string, limit int) *command.Error {
		return command.Refuse(command.LimitExceeded, "the %s of link '%.80s' has %d bytes, and the limit is %d", what, c.Name, len(value), limit)
	}
	switch {
	case len(c.Name) > maxLinkName:
		return tooLong("name", c.Name, maxLinkName)
	case len(c.Container) > maxLinkName:
		return tooLong("container id", c.Container, maxLinkName)
	case len(c.Terminus) > maxTerminus:
		return tooLong("terminus", c.Terminus, maxTerminus)
	}
	return nil
}

func (m *Machine) roomToKeep(user string, c *command.Attach, resumes bool) *command.Error {
	var used linkAccount
	if a := m.linkAccounts.Get(user); a != nil {
		used = *a
	}
	limit := m.catalog.UserLimit(user, command.MaxKeptLinks, command.DefaultMaxKeptLinks)
	if !resumes && int64(used.links) >= limit {
		return command.Refuse(command.LimitExceeded, "link '%.80s' cannot be kept: user '%s' has %d links that are or can be kept, and %s is %d",
			c.Name, user, used.links, command.MaxKeptLinks, limit)
	}
	limit = m.catalog.UserLimit(user, command.MaxKeptLinkBytes, command.DefaultMaxKeptLinkBytes)
	if bytes := used.bytes + int64(bytesPerLink+sizeOfNames(c)); bytes > limit {
		return command.Refuse(command.LimitExceeded, "link '%.80s' cannot be kept: the links of user '%s' would take %d bytes, and %s is %d",
			c.Name, user, bytes, command.MaxKeptLinkBytes, limit)
	}
	return nil
}
