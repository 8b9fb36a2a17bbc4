package command

import (
	"github.com/tandemq/tandemq/core/access"
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/sighting"
)

// OpenConnection is a connection's first command. It is answered on channel 0
// by Replied, or by Failed if the virtual host does not exist, the user may not
// enter it, or a limit is reached. The caller has checked the user's password.
// The reply's Name is LoginsWarn if the virtual host warns of the client's protocol.
type OpenConnection struct {
	VHost string
	User  string
	// Token, if it is set, gives the rights, and User need not be a stored one.
	Token *Token
	// Trusted is for the broker's own parts, which may do anything.
	Trusted bool
	// Protocol is 0 for a connection that only serves an HTTP request or a part
	// of the broker. No limit counts those.
	Protocol message.Format
	// Peer is the client's address. Client is what the client says of itself.
	Peer   string
	Client message.Table
	// Transport is what operators see of the socket and the handshake, under the
	// names that RabbitMQ's HTTP API gives them.
	Transport message.Table
	// MaxUnsettled caps each channel's unsettled deliveries, whatever its prefetch.
	MaxUnsettled uint32
	// ConsumerTimeout is how long a 0-9-1 client may leave a delivery unsettled,
	// if its queue does not say.
	ConsumerTimeout message.Millis
}

func (*OpenConnection) number() uint8 { return 9 }

func (c *OpenConnection) Walk(w *codec.Walker) {
	w.String(&c.VHost)
	w.String(&c.User)
	codec.Uint(w, &c.Protocol)
	w.String(&c.Peer)
	w.Table(&c.Client)
	w.Table(&c.Transport)
	codec.Uint(w, &c.MaxUnsettled)
	codec.Int(w, &c.ConsumerTimeout)
	w.Flags(&c.Trusted)
	codec.Optional(w, &c.Token, func(t *Token) { t.walk(w) })
}

// DefaultMaxUnsettled is OpenConnection.MaxUnsettled where that is 0.
const DefaultMaxUnsettled = 250_000

// DefaultConsumerTimeout is OpenConnection.ConsumerTimeout where that is 0.
const DefaultConsumerTimeout message.Millis = 30 * 60 * 1000

// InProcess is in the Transport of a shovel's connection to its own broker, which no mode of logins applies to.
const InProcess = "in_process"

// A Token is what a login by token allows in the connection's virtual host.
type Token struct {
	Scopes []access.Scope
	// The connection is closed when the token expires.
	Expires message.Millis
}

func (t *Token) walk(w *codec.Walker) {
	codec.List(w, &t.Scopes, func(s *access.Scope) { s.Walk(w) })
	codec.Int(w, &t.Expires)
}

// RenewToken replaces a connection's token. It has no answer.
type RenewToken struct{ Token }

func (*RenewToken) number() uint8 { return 34 }

func (c *RenewToken) Walk(w *codec.Walker) { c.walk(w) }

// CloseConnection closes every channel and deletes the connection's exclusive
// queues. It is answered on channel 0 by Replied.
type CloseConnection struct{}

func (*CloseConnection) number() uint8 { return 10 }

func (*CloseConnection) Walk(*codec.Walker) {}

// OpenChannel has no answer, unless it fails at the user's limit.
type OpenChannel struct{ Channel ChannelID }

func (*OpenChannel) number() uint8 { return 11 }

func (c *OpenChannel) Walk(w *codec.Walker) { codec.Uint(w, &c.Channel) }

// CloseChannel is always answered by Replied, even if a refusal has closed the
// channel already. No effect for the channel follows that.
type CloseChannel struct {
	On
	// Suspend keeps a recoverable link, to be resumed.
	Suspend bool
}

func (*CloseChannel) number() uint8 { return 12 }

func (c *CloseChannel) Walk(w *codec.Walker) {
	c.walkOn(w)
	w.Flags(&c.Suspend)
}

// Converted reports deliveries that a connection has converted. It has no answer.
type Converted struct{ Tallies []Tally }

func (*Converted) number() uint8 { return 49 }

func (c *Converted) Walk(w *codec.Walker) {
	codec.List(w, &c.Tallies, func(t *Tally) {
		w.String(&t.Queue)
		w.String(&t.Exchange)
		t.Walk(w)
	})
}

// A Tally counts the conversions of one queue's messages that came by one exchange.
type Tally struct {
	Queue, Exchange string
	sighting.Conversions
}
