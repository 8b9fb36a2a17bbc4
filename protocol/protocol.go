// Package protocol holds what both AMQP generations share: the listener, the
// choice of a framer by the 8-byte header, and a connection's two loops.
//
// A connection has one reader, which turns each read into one batch of commands,
// and one writer, which turns effects into one write. They take turns calling
// the connection's Handler, so a Handler needs no lock of its own.
//
// This package is not an API.
package protocol

import (
	"crypto/rand"
	"crypto/tls"
	"encoding/base64"

	"github.com/rs/zerolog"

	"github.com/tandemq/tandemq/auth"
	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol/spool"
)

// The headers that a client may open with.
const (
	Header091  = "AMQP\x00\x00\x09\x01"
	Header10   = "AMQP\x00\x01\x00\x00"
	HeaderTLS  = "AMQP\x02\x01\x00\x00"
	HeaderSASL = "AMQP\x03\x01\x00\x00"
)

// How the broker describes itself. Clients switch features on by the version,
// so it is that of the RabbitMQ release whose client features are offered.
const (
	Product           = "TandemQ"
	CompatibleVersion = "4.2.0"
)

// A Handler speaks one protocol on one connection. Its methods are never called
// concurrently, nor after Conn.Close, and they do not block.
type Handler interface {
	// Input gets every byte that is not used yet, at first with the protocol
	// header, and returns how many it used. It must copy what it keeps, and
	// refuse a frame above the limit without waiting for the rest of it.
	Input(data []byte) (used int)
	// Perform carries out an effect. It must copy e to keep it.
	Perform(e *command.Effect)
	// KeepAlive writes a frame that only shows that the broker is alive.
	KeepAlive()
	// Stop tells the client that the broker ends the connection. The socket
	// closes when the handler calls Conn.Close, or shortly afterwards.
	Stop(cause Cause, reason string)
}

// A Leaver is a Handler with last commands to submit, however its socket has ended.
// It must also drop each Backlog, Remainder, Partial and Posted that it has.
type Leaver interface{ Leave() }

// A Continuer is a Handler that uses a Backlog or a Remainder. If it was told to
// wait, Continue is called when it may go on, and before any more effects.
type Continuer interface{ Continue() }

// A Cause is why the broker ends a connection.
type Cause uint8

const (
	// Forced means that the node is stopping, or cannot serve clients.
	Forced Cause = iota + 1
	// TimedOut means that the client was silent, or did not get the connection open.
	TimedOut
)

// A Converter re-encodes messages for the other protocol. The result is valid
// until the next call.
type Converter interface {
	Convert(m *message.Message, to message.Format) *message.Message
	// Changes returns what took another form in the last message.
	Changes() []message.Change
}

// Config is what every connection of a node shares.
type Config struct {
	Log    commandlog.Log
	Auth   *auth.Authenticator
	Limits Limits
	Logger zerolog.Logger
	// Spool bounds what waits for all of the node's clients. If it is nil, nothing does.
	Spool *spool.Spool
	// CommitEnqueues gives each Commit its MaxEnqueues. It may be nil.
	CommitEnqueues func() uint32
	// Node is this node's name, and Version is TandemQ's own.
	Node, Version string
	// NewConverter is called once for each connection that needs one.
	NewConverter func() Converter
	// Plain returns a value as filters see it.
	Plain func(message.Value) message.Value
	// AMQP091 and AMQP10 make a new connection's handler.
	AMQP091, AMQP10 func(*Conn) Handler
	// TLS, if it is set, lets a client upgrade a plain connection. RequireTLS
	// refuses one that does not.
	TLS        *tls.Config
	RequireTLS bool

	census census
}

var unbounded = spool.New(spool.Config{})

func (c *Conn) spool() *spool.Spool {
	if c.Config.Spool == nil {
		return unbounded
	}
	return c.Config.Spool
}

// CommitEnqueues is the MaxEnqueues of a Commit that is submitted now.
func (c *Conn) CommitEnqueues() uint32 {
	if c.Config.CommitEnqueues == nil {
		return 0
	}
	return c.Config.CommitEnqueues()
}

// RandomName returns prefix followed by 22 characters that nobody can guess.
func RandomName(prefix string) string {
	var random [16]byte
	_, _ = rand.Read(random[:]) // documented never to fail
	return prefix + base64.RawURLEncoding.EncodeToString(random[:])
}
