package broker

import (
	"github.com/tandemq/tandemq/core/access"
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/policy"
)

// An AdminCommand changes users, virtual hosts or policies. It needs no open
// connection: the caller has checked that whoever asks may. It is answered on
// channel 0, by Replied or by a Failed that closes nothing. Removing what is not
// there is NotFound, and a bad value is PreconditionFailed.
type AdminCommand interface {
	Command
	administer(m *Machine) (Reply, *Error)
}

// PutUser adds a user, or changes one.
type PutUser struct {
	Name string
	Tags []string
	// Credential is what checks the password. Only package auth reads it.
	Credential []byte
	// KeepCredential leaves an existing user's. IfMissing leaves all of such a user.
	KeepCredential, IfMissing bool
}

// DeleteUser also closes the user's connections and links.
type DeleteUser struct{ Name string }

// PutVHost adds a virtual host, or changes one.
type PutVHost struct{ VHost }

// A VHost is a virtual host's settings.
type VHost struct {
	Name, Description string
	Tags              []string
	// DefaultQueueType may be empty, which means classic.
	DefaultQueueType string
	// AMQP091Logins is one of the modes below, or empty, which means LoginsAllow.
	AMQP091Logins string
}

// What a virtual host does about logins over AMQP 0-9-1.
const (
	LoginsAllow  = "allow"
	LoginsWarn   = "warn"
	LoginsRefuse = "refuse"
)

// InProcess is in the Transport of a shovel's connection to its own broker, which no mode of logins applies to.
const InProcess = "in_process"

// DeleteVHost deletes all that is in it, and closes its connections.
type DeleteVHost struct{ Name string }

// SetPermission holds at once for open connections. One that is left without a
// permission is closed, and so is a channel that may no longer read what it consumes.
type SetPermission struct {
	User string
	access.Permission
	Remove bool
}

// SetTopicPermission removes all of the user's in the virtual host if Exchange is empty.
type SetTopicPermission struct {
	User string
	access.TopicPermission
	Remove bool
}

// The names of limits.
const (
	MaxConnections = "max-connections"
	MaxQueues      = "max-queues"   // of a virtual host
	MaxChannels    = "max-channels" // of a user; each AMQP 1.0 link is one
)

// SetLimit limits a user if User is set, and else a virtual host. A negative Value lifts the limit.
type SetLimit struct {
	VHost, User, Name string
	Value             int64
}

// SetPolicy holds at once for the queues and exchanges that exist.
type SetPolicy struct {
	VHost string
	policy.Policy
	Remove bool
}

// A Parameter is a stored value that the machine does not read. It is global if
// VHost and Component are empty.
type Parameter struct {
	VHost, Component, Name string
	Value                  []byte
	// Holder, unless it is 0, makes the parameter a lock: until that incarnation
	// has ended, only a command with the same Holder may change or remove it.
	Holder Incarnation
}

// SetParameter stores or removes a parameter.
type SetParameter struct {
	Parameter
	Remove bool
	// IfValue, unless it is empty, must be the value that is stored.
	IfValue []byte
}

// Evict closes a client's connection.
type Evict struct {
	Conn   ConnID
	Reason string
}

// Import carries out all of its steps or none. It is answered by Replied, with a
// Problem for each step that would be refused; if there is one, nothing has changed.
type Import struct {
	Steps  []ImportStep
	DryRun bool
}

// An ImportStep is a Put or Set command that removes nothing, or a
// DeclareExchange, DeclareQueue or Bind in VHost.
type ImportStep struct {
	VHost   string
	Command Command
}

// A Problem says why a step of an Import is refused.
type Problem struct {
	Step int
	Text string
}

// A Token is what a login by token allows in the connection's virtual host.
type Token struct {
	Scopes []access.Scope
	// The connection is closed when the token expires.
	Expires message.Millis
}

// RenewToken replaces a connection's token. It has no answer.
type RenewToken struct{ Token }

func (c *PutUser) walk(w *codec.Walker) {
	w.String(&c.Name)
	w.Strings(&c.Tags)
	w.Bytes(&c.Credential)
	w.Flags(&c.KeepCredential, &c.IfMissing)
}

func (c *DeleteUser) walk(w *codec.Walker)  { w.String(&c.Name) }
func (c *DeleteVHost) walk(w *codec.Walker) { w.String(&c.Name) }

func (v *VHost) walk(w *codec.Walker) {
	w.String(&v.Name)
	w.String(&v.Description)
	w.Strings(&v.Tags)
	w.String(&v.DefaultQueueType)
	w.String(&v.AMQP091Logins)
}

func (c *SetPermission) walk(w *codec.Walker) {
	w.String(&c.User)
	w.Flags(&c.Remove)
	c.Walk(w)
}

func (c *SetTopicPermission) walk(w *codec.Walker) {
	w.String(&c.User)
	w.Flags(&c.Remove)
	c.Walk(w)
}

func (c *SetLimit) walk(w *codec.Walker) {
	w.String(&c.VHost)
	w.String(&c.User)
	w.String(&c.Name)
	codec.Int(w, &c.Value)
}

func (c *SetPolicy) walk(w *codec.Walker) {
	w.String(&c.VHost)
	w.Flags(&c.Remove)
	c.Walk(w)
}

func (p *Parameter) walk(w *codec.Walker) {
	w.String(&p.VHost)
	w.String(&p.Component)
	w.String(&p.Name)
	w.Bytes(&p.Value)
	codec.Uint(w, &p.Holder)
}

func (c *SetParameter) walk(w *codec.Walker) {
	w.Flags(&c.Remove)
	w.Bytes(&c.IfValue)
	c.Parameter.walk(w)
}

func (c *Evict) walk(w *codec.Walker) {
	codec.Uint(w, &c.Conn)
	w.String(&c.Reason)
}

func (c *Import) walk(w *codec.Walker) {
	w.Flags(&c.DryRun)
	codec.List(w, &c.Steps, func(s *ImportStep) {
		if w.String(&s.VHost); !walkType(w, &s.Command) {
			return
		}
		if _, nested := s.Command.(*Import); nested && w.Reading() {
			w.Fail()
			return
		}
		w.Record(func() { s.Command.walk(w) })
	})
}

func (t *Token) walk(w *codec.Walker) {
	codec.List(w, &t.Scopes, func(s *access.Scope) { s.Walk(w) })
	codec.Int(w, &t.Expires)
}
