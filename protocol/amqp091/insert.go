package amqp091

import (
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
)

// A passive queue.declare with insertArgument sends the channel's later publishes
// straight to that queue. They keep their exchange and key, which lets a message
// that another broker has routed be moved here as it is.
const (
	insertArgument   = "x-tandemq-insert"
	insertCapability = "tandemq_insert"
)

func (ch *channel) insertInto(declare *command.DeclareQueue) *fault {
	switch user := ch.conn.login.Identity; {
	case !declare.Passive:
		return faultf(codec091.PreconditionFailed, "%s is for a passive declare", insertArgument)
	case !user.HasTag("administrator") && !user.HasTag("impersonator"):
		return faultf(codec091.AccessRefused, "%s needs the tag administrator or impersonator, which user '%s' lacks", insertArgument, user.Name)
	case ch.txn.number != 0:
		return cannotInsertInTransaction()
	}
	ch.inserting = true
	ch.conn.Submit(&command.Target{On: ch.on(codec091.IDQueueDeclare, true), Name: declare.Name})
	return nil
}

func cannotInsertInTransaction() *fault {
	return faultf(codec091.PreconditionFailed, "%s cannot be used in tx mode", insertArgument)
}
