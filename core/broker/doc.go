// Package broker is the state machine: commands in, effects out. Package command has both.
// It also answers the queries of package report. Only the logs import it.
//
// It touches no socket, disk or clock. Time and random names arrive inside
// commands, and storage is reached through an interface, so machines that are
// given the same commands agree. One goroutine owns a Machine.
//
// A client is a connection with channels. A channel is the scope of delivery
// state: it owns consumers and numbers its deliveries from 1. An AMQP 0-9-1
// channel is one, and so is an AMQP 1.0 link. The effects of a connection's
// commands come back in the order of the commands, so callers may pipeline.
//
// Each step is bounded. budget.go says how work is counted, task.go what becomes of
// a change that outlasts its command, and batch.go of a connection that asks too much.
//
// A refused command changes nothing but its channel, which it closes unless the
// command is Soft: consumers end, unsettled messages are requeued, and the
// commands that follow on that channel are dropped without an answer.
//
// This package is not an API.
package broker
