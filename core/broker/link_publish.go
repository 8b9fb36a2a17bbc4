package broker

import (
	"slices"

	"github.com/tandemq/tandemq/core/command"
)

func (m *Machine) resumePublishes(ch *channel, c *command.ResumePublishes) *command.Error {
	l := ch.link
	if l == nil {
		return nil
	}
	m.env.Charge(len(c.Known) / 4)
	var known []command.Receipt
	for _, key := range slices.Compact(slices.Sorted(slices.Values(c.Known))) {
		if v := l.receipts.Get(key); v != 0 {
			known = append(known, command.Receipt{Key: key, Verdict: v})
		}
	}
	if len(known) < l.receipts.Len() {
		m.replaceReceipts(l, known)
	}
	m.touch(ch)
	return nil
}

func (m *Machine) forgetReceipts(ch *channel, c *command.Forget) *command.Error {
	if ch.link != nil {
		m.env.Charge(len(c.Keys))
		for _, key := range c.Keys {
			m.deleteReceipt(ch.link, key)
		}
		m.touchReceipts(ch)
	}
	return nil
}

// touchReceipts follows a change to a link's receipts.
func (m *Machine) touchReceipts(ch *channel) {
	if ch.link.receipts.owner == 0 {
		m.touch(ch)
	}
}

func (ch *channel) remembers(c *command.Publish) bool {
	return c.Link.Remember && ch.link != nil && ch.link.spec.Recoverable
}

func (ch *channel) roomToRemember(c *command.Publish) *command.Error {
	switch l := ch.link; {
	case !ch.remembers(c):
	case l.receipts.Len() >= ch.maxUnsettled():
		return command.Refuse(command.LimitExceeded, "link '%s' has %d unsettled publishes, which is the limit", l.spec.Name, ch.maxUnsettled())
	case l.isFull(l.receipts.Len()):
		return command.Refuse(command.LimitExceeded, "link '%.80s' has %d unsettled publishes: the links of user '%s' take %d bytes, and %s is %d",
			l.spec.Name, l.receipts.Len(), l.user, l.account.bytes, command.MaxKeptLinkBytes, l.account.maxBytes)
	}
	return nil
}

// remember keeps a publish's receipt, in the same write as the message.
func (m *Machine) remember(ch *channel, c *command.Publish, confirm *command.Effect) {
	if ch.remembers(c) {
		m.setReceipt(ch.link, c.Link.Key, confirm.Verdict)
		m.touchReceipts(ch)
		if ch.durable() {
			confirm.After = m.barrier()
		}
	}
}

func (m *Machine) confirmAgain(ch *channel, c *command.Publish, confirm command.Effect) {
	confirm.Verdict = command.Unrouted
	if ch.link != nil && ch.link.receipts.Get(c.Link.Key) != 0 {
		confirm.Verdict = ch.link.receipts.Get(c.Link.Key)
	}
	if confirm.Verdict == command.Refused {
		confirm.Reply = &command.Reply{Ref: c.Ref, Err: command.Refuse(command.QueueFull, "a queue was full when the message was first sent")}
	}
	if c.Tag != 0 {
		m.tell(ch, confirm)
	}
}
