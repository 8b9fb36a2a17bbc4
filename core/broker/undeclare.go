package broker

import "github.com/tandemq/tandemq/core/command"

// undeclare follows a step of a link's attach, and passes on its result. A refusal
// deletes the queue that the attach declared, unless anything else has come to use it.
func (m *Machine) undeclare(ch *channel, on command.On, name string, refusal *command.Error) *command.Error {
	if refusal == nil || refusal == errWait || on.Soft || ch.link == nil {
		return refusal
	}
	q := ch.conn.vhost.queues[name]
	if q == nil || !q.declared.IfMissing || q.id < ch.id || q.Len()+q.delayed.Len() > 0 || q.inbound.Len()+q.senders.Len() > 0 {
		return refusal
	}
	if c := ch.onlyConsumer(); c != nil && c.queue == q && q.consumers.Len() == 1 {
		m.endConsumer(c) // or it would hear of the deletion, and not of the refusal
	}
	if q.consumers.Len() == 0 {
		m.deleteQueue(q)
	}
	return refusal
}
