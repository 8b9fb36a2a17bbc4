package command

import (
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/policy"
)

// PutVHost adds a virtual host, or changes one.
type PutVHost struct{ VHost }

func (*PutVHost) number() uint8 { return 37 }
func (*PutVHost) admin()        {}

func (c *PutVHost) Walk(w *codec.Walker) { c.VHost.Walk(w) }

// A VHost is a virtual host's settings.
type VHost struct {
	Name, Description string
	Tags              []string
	// DefaultQueueType may be empty, which means classic.
	DefaultQueueType string
	// AMQP091Logins is one of the modes below, or empty, which means LoginsAllow.
	AMQP091Logins string
}

// Walk encodes or decodes the fields.
func (v *VHost) Walk(w *codec.Walker) {
	w.String(&v.Name)
	w.String(&v.Description)
	w.Strings(&v.Tags)
	w.String(&v.DefaultQueueType)
	w.String(&v.AMQP091Logins)
}

// What a virtual host does about logins over AMQP 0-9-1.
const (
	LoginsAllow  = "allow"
	LoginsWarn   = "warn"
	LoginsRefuse = "refuse"
)

// DeleteVHost deletes all that is in it, and closes its connections.
type DeleteVHost struct{ Name string }

func (*DeleteVHost) number() uint8 { return 38 }
func (*DeleteVHost) admin()        {}

func (c *DeleteVHost) Walk(w *codec.Walker) { w.String(&c.Name) }

// SetPolicy holds at once for the queues and exchanges that exist.
type SetPolicy struct {
	VHost string
	policy.Policy
	Remove bool
}

func (*SetPolicy) number() uint8 { return 42 }
func (*SetPolicy) admin()        {}

func (c *SetPolicy) Walk(w *codec.Walker) {
	w.String(&c.VHost)
	w.Flags(&c.Remove)
	c.Policy.Walk(w)
}

// SetParameter stores or removes a parameter.
type SetParameter struct {
	Parameter
	Remove bool
	// IfValue, unless it is empty, must be the value that is stored.
	IfValue []byte
}

func (*SetParameter) number() uint8 { return 43 }
func (*SetParameter) admin()        {}

func (c *SetParameter) Walk(w *codec.Walker) {
	w.Flags(&c.Remove)
	w.Bytes(&c.IfValue)
	c.Parameter.Walk(w)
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

// Walk encodes or decodes the fields.
func (p *Parameter) Walk(w *codec.Walker) {
	w.String(&p.VHost)
	w.String(&p.Component)
	w.String(&p.Name)
	w.Bytes(&p.Value)
	codec.Uint(w, &p.Holder)
}
