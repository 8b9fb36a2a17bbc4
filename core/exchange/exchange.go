// Package exchange holds the exchange types: for each, which bindings it accepts
// and which of them a message matches.
//
// What Route returns, taken as a set, depends only on the bindings, so a replica
// that reloads them agrees with one that saw them come and go. One goroutine at a
// time may use a Router, even to route. This package is not an API.
package exchange

import (
	"fmt"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/routing"
)

// The exchange types.
const (
	Direct         = "direct"
	Fanout         = "fanout"
	Topic          = "topic"
	Headers        = "headers"
	ConsistentHash = "x-consistent-hash"
	LocalRandom    = "x-local-random"
)

// Types lists the types that New accepts.
func Types() []string { return []string{Direct, Fanout, Topic, Headers, ConsistentHash, LocalRandom} }

// A Binding leads from an exchange to a destination. It may not change while a Router holds it.
type Binding[D any] struct {
	// ID is unique, and grows with the order of creation.
	ID   uint64
	Key  string
	Args message.Table
	To   D
}

// Input is a message to route.
type Input struct {
	// Reader has the message. Routers add their work to it, but for the bindings that they return.
	routing.Reader
	// Key is the key to match now: the routing key, or one from CC or BCC.
	Key string
	// Further says that the router's last call was for another key of this message.
	// It may then leave out the bindings that it has returned.
	Further bool
}

// A Router holds the bindings of one exchange.
type Router[D any] interface {
	// Check says why a binding may not be added, in words that begin as RabbitMQ's do.
	Check(key string, args message.Table) error
	// Add takes a binding that passed Check and is not there yet.
	Add(b *Binding[D])
	// Remove takes the pointer that Add was given.
	Remove(b *Binding[D])
	// ReadsKey is false if Route gives the same for all of a message's keys.
	ReadsKey() bool
	// Route appends the matching bindings, each once, in no particular order.
	Route(in *Input, dst []*Binding[D]) []*Binding[D]
}

// New returns an empty Router, or says what is wrong with the type or its arguments.
func New[D any](kind string, args message.Table) (Router[D], error) {
	switch kind {
	case Direct:
		return &direct[D]{}, nil
	case Fanout:
		return &fanout[D]{}, nil
	case Topic:
		return &topic[D]{}, nil
	case Headers:
		return &headers[D]{}, nil
	case ConsistentHash:
		return newConsistentHash[D](args)
	case LocalRandom:
		return &localRandom[D]{}, nil
	}
	return nil, fmt.Errorf("unknown exchange type '%s'", kind)
}

// Arguments returns the names of the exchange arguments that a type knows.
func Arguments(kind string) []string {
	if kind == ConsistentHash {
		return []string{hashHeaderArgument, hashPropertyArgument}
	}
	return nil
}

// anyBinding is the Check of the types that accept every binding.
type anyBinding struct{}

func (anyBinding) Check(string, message.Table) error { return nil }
