// Package commandlog puts commands in one order, applies them to the state
// machine, and hands the effects to connections.
//
// It holds the Log interface, and the parts that its implementations share: those
// are packages standalone and cluster. This package is not an API.
package commandlog

import (
	"context"
	"time"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/report"
)

// A Log is what connections see of the broker. It is safe for concurrent use.
type Log interface {
	// Connect registers a connection. It fails while the node cannot serve clients.
	Connect(r Receiver) (command.ConnID, error)
	// Disconnect stops the connection's effects. Submit CloseConnection first.
	Disconnect(id command.ConnID)
	// Submit queues a connection's commands, in order, and never blocks.
	// The caller may reuse the slice, but not the commands. Conn is 0 for the
	// node's own commands. A node that cannot serve clients drops the batch.
	Submit(b command.Batch)
	// Admit blocks while too much is submitted and not yet applied, and while the
	// connection has a cut batch. It calls this before it reads more from its client.
	Admit(id command.ConnID)
	// Query is answered between two commands, once the machine has all that was
	// submitted here, but for cut batches, and all that any node had answered, before
	// the call. What it sees is durable. A refusal is a *command.Error. Ask and Each give typed results.
	Query(ctx context.Context, q report.Query) (report.Result, error)
	// QueryLocal is Query without the wait: it may lag, or see what a crash undoes.
	// It never sees less than an earlier query of this log did.
	QueryLocal(ctx context.Context, q report.Query) (report.Result, error)
}

// A Receiver is a connection as the log sees it. Its methods never block.
type Receiver interface {
	// Receive takes effects that are safe to perform. It must copy the slice.
	Receive(effects []command.Effect)
	// Evict closes the connection, because the node can no longer serve it.
	Evict(reason string)
}

// Now is the time that a log stamps on commands.
func Now() message.Millis { return message.Millis(time.Now().UnixMilli()) }
