package broker

import "github.com/tandemq/tandemq/core/command"

func (m *Machine) resumePublishes(ch *channel, c *command.ResumePublishes) *command.Error {
	if l := ch.link; l != nil {
		all := l.receipts
		l.receipts = nil
		for _, key := range c.Known {
			if v, ok := all[key]; ok {
				l.setReceipt(key, v)
			}
		}
		m.touch(ch)
	}
	return nil
}

func (m *Machine) forgetReceipts(ch *channel, c *command.Forget) *command.Error {
	if ch.link != nil {
		for _, key := range c.Keys {
			delete(ch.link.receipts, key)
		}
		m.touch(ch)
	}
	return nil
}

func (ch *channel) remembers(c *command.Publish) bool {
	return c.Link.Remember && ch.link != nil && ch.link.spec.Recoverable
}

func (ch *channel) roomToRemember(c *command.Publish) *command.Error {
	if ch.remembers(c) && len(ch.link.receipts) >= ch.maxUnsettled() {
		return command.Refuse(command.LimitExceeded, "link '%s' has %d unsettled publishes, which is the limit", ch.link.spec.Name, ch.maxUnsettled())
	}
	return nil
}

// remember keeps a publish's receipt, in the same write as the message.
func (m *Machine) remember(ch *channel, c *command.Publish, confirm *command.Effect) {
	if ch.remembers(c) {
		ch.link.setReceipt(c.Link.Key, confirm.Verdict)
		m.touch(ch)
		if ch.durable() {
			confirm.After = m.barrier()
		}
	}
}

func (m *Machine) confirmAgain(ch *channel, c *command.Publish, confirm command.Effect) {
	confirm.Verdict = command.Unrouted
	if ch.link != nil && ch.link.receipts[c.Link.Key] != 0 {
		confirm.Verdict = ch.link.receipts[c.Link.Key]
	}
	if confirm.Verdict == command.Refused {
		confirm.Reply = &command.Reply{Ref: c.Ref, Err: command.Refuse(command.QueueFull, "a queue was full when the message was first sent")}
	}
	if c.Tag != 0 {
		m.tell(ch, confirm)
	}
}
