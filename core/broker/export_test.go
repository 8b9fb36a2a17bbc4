package broker

import (
	"fmt"

	"github.com/tandemq/tandemq/core/command"
)

// SetSteps changes a command's budget, so that small states make tasks and cut batches.
func (m *Machine) SetSteps(steps int) { m.env.Rules.Steps = steps }

// CheckLinkAccounts compares each user's running counts with the links themselves.
func (m *Machine) CheckLinkAccounts() error {
	counted := map[string]linkAccount{}
	for _, v := range m.vhosts {
		for ch := range v.linksByID.All() {
			if !ch.link.spec.Recoverable {
				continue
			}
			a := counted[ch.link.user]
			a.links++
			a.bytes += ch.linkBytes()
			if ch.suspended() {
				a.kept++
			}
			counted[ch.link.user] = a
		}
	}
	for user := range m.linkAccounts.Keys() {
		got := *m.linkAccounts.Get(user)
		got.maxBytes = 0
		if got != counted[user] {
			return fmt.Errorf("the account of %q is %+v, and its links make %+v", user, got, counted[user])
		}
	}
	return nil
}

// Room counts the temporary queues that a channel lists, and the deliveries that it has memory for.
func (m *Machine) Room(id command.ConnID, number command.ChannelID) int {
	ch := m.channel(id, number)
	room := ch.temporary.Len()
	for p := range ch.unsettled.pages.All() {
		room += cap(p.list)
	}
	return room
}
