// Package managementnode is the node /management, through which RabbitMQ's AMQP 1.0
// clients declare queues, exchanges and bindings.
//
// A request is a message in the style of HTTP: its subject is the method, its
// to is the path and its amqp-value is the body. The response's subject is the
// status. A Node turns requests into Soft commands, and their effects into
// responses. Both keep the order of the requests. It does no I/O.
//
// This package is not an API.
package managementnode

import (
	"strconv"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

const (
	// maxRequests bounds the requests whose responses have not been taken.
	maxRequests = 8
	// MaxRequestSize bounds an encoded request, in bytes.
	MaxRequestSize = 128 << 10
)

// ownAddress is the reply-to that means the other link of the pair.
const ownAddress = "$me"

// Config is what a Node needs of its connection.
type Config struct {
	// On is copied into every command, with Soft set.
	On     command.On
	Submit func(command.Command)
	// Renew gives the connection a new login token. Its error is shown to the client.
	Renew func(token string) error
	// VHost, Leader and Replicas are what a queue's description says of its place.
	VHost, Leader string
	Replicas      []string
}

// A Node serves one pair of links.
type Node struct {
	config Config
	// calls are the unanswered requests, oldest first. The commands of the first
	// started ones have been submitted.
	calls     []*call
	started   int
	responses [][]byte
}

// A call is a request on its way through the core.
type call struct {
	id any
	plan
	replies []command.Reply
}

// A plan is commands, and what to make of their replies: either the response,
// or a further plan.
type plan struct {
	commands []command.Command
	respond  func(replies []command.Reply) response
	replan   func(replies []command.Reply) plan
}

// New returns a Node that has had no request.
func New(config Config) *Node {
	config.On.Soft = true
	return &Node{config: config}
}

// Room is how many more requests the node takes: the request link's credit.
func (n *Node) Room() int { return maxRequests - len(n.calls) - len(n.responses) }

// Request takes an encoded message, and keeps no part of data. It fails only if
// it can give no response, which should end the link.
func (n *Node) Request(data []byte) *codec10.Error {
	if n.Room() == 0 {
		return codec10.Errorf(codec10.TransferLimitExceeded, "%d management requests await their responses already", maxRequests)
	}
	if len(data) > MaxRequestSize {
		return codec10.Errorf(codec10.MessageSizeExceeded, "a management request is %d bytes, and the most allowed is %d", len(data), MaxRequestSize)
	}
	properties, body, err := decodeRequest(data)
	if err != nil {
		return codec10.Errorf(codec10.DecodeError, "bad management request: %v", err)
	}
	if to := properties.ReplyTo.Or(ownAddress); to != ownAddress {
		return codec10.Errorf(codec10.InvalidField, "a management request has reply-to %q, and only %q is supported", to, ownAddress)
	}
	n.calls = append(n.calls, &call{id: properties.MessageID, plan: n.route(properties.Subject.Value, properties.To.Value, body)})
	n.advance()
	return nil
}

// Perform takes the Replied or Failed effect of the oldest unanswered command.
func (n *Node) Perform(e *command.Effect) {
	c := n.calls[0]
	c.replies = append(c.replies, *e.Reply)
	n.advance()
}

// Response takes the oldest response, an encoded message. It is nil if none is ready.
func (n *Node) Response() []byte {
	if len(n.responses) == 0 {
		return nil
	}
	next := n.responses[0]
	n.responses[0], n.responses = nil, n.responses[1:]
	return next
}

func (n *Node) advance() {
	for {
		// No request overtakes one that has more commands to come.
		for n.started < len(n.calls) && (n.started == 0 || n.calls[n.started-1].replan == nil) {
			for _, cmd := range n.calls[n.started].commands {
				n.config.Submit(cmd)
			}
			n.started++
		}
		if len(n.calls) == 0 || len(n.calls[0].replies) < len(n.calls[0].commands) {
			return
		}
		n.started--
		if c := n.calls[0]; c.replan != nil {
			c.plan, c.replies = c.replan(c.replies), nil
		} else {
			n.responses = append(n.responses, encodeResponse(c.id, c.respond(c.replies)))
			n.calls[0], n.calls = nil, n.calls[1:]
		}
	}
}

func decodeRequest(data []byte) (properties codec10.Properties, body any, err error) {
	var sections codec10.Sections
	if err = sections.Parse(data); err != nil {
		return properties, nil, err
	}
	for part := range sections.BodyParts() {
		if sections.BodyKind != codec10.DescValue {
			break
		}
		if body, err = codec10.DecodeValue(part); err != nil {
			return properties, nil, err
		}
	}
	properties, err = sections.DecodeProperties()
	if id, ok := properties.MessageID.([]byte); ok {
		properties.MessageID = append([]byte{}, id...)
	}
	return properties, body, err
}

func encodeResponse(id any, r response) []byte {
	data := codec10.Append(nil, &codec10.Properties{Subject: codec10.Some(strconv.Itoa(r.status)), CorrelationID: id})
	data = codec10.AppendDescriptor(data, codec10.DescApplicationProperties)
	data = codec10.AppendValue(data, codec10.Map{{Key: "http:response", Value: "1.1"}})
	return codec10.AppendValue(codec10.AppendDescriptor(data, codec10.DescValue), r.body)
}
