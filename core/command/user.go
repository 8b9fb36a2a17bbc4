package command

import (
	"github.com/tandemq/tandemq/core/access"
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/level"
)

// PutUser adds a user, or changes one.
type PutUser struct {
	Name string
	Tags []string
	// Credential is what checks the password. Only package auth reads it.
	Credential []byte
	// KeepCredential leaves an existing user's. IfMissing leaves all of such a user.
	KeepCredential, IfMissing bool
}

func (*PutUser) number() uint8 { return 35 }
func (*PutUser) admin()        {}

func (c *PutUser) Walk(w *codec.Walker) {
	w.String(&c.Name)
	w.Strings(&c.Tags)
	w.Bytes(&c.Credential)
	w.Flags(&c.KeepCredential, &c.IfMissing)
}

// DeleteUser also closes the user's connections and links.
type DeleteUser struct{ Name string }

func (*DeleteUser) number() uint8 { return 36 }
func (*DeleteUser) admin()        {}

func (c *DeleteUser) Walk(w *codec.Walker) { w.String(&c.Name) }

// SetPermission holds at once for open connections. One that is left without a
// permission is closed, and so is a channel that may no longer read what it consumes.
type SetPermission struct {
	User string
	access.Permission
	Remove bool
}

func (*SetPermission) number() uint8 { return 39 }
func (*SetPermission) admin()        {}

func (c *SetPermission) Walk(w *codec.Walker) {
	w.String(&c.User)
	w.Flags(&c.Remove)
	c.Permission.Walk(w)
}

// SetTopicPermission removes all of the user's in the virtual host if Exchange is empty.
type SetTopicPermission struct {
	User string
	access.TopicPermission
	Remove bool
}

func (*SetTopicPermission) number() uint8 { return 40 }
func (*SetTopicPermission) admin()        {}

func (c *SetTopicPermission) Walk(w *codec.Walker) {
	w.String(&c.User)
	w.Flags(&c.Remove)
	c.TopicPermission.Walk(w)
}

// SetLimit limits a user if User is set, and else a virtual host. A negative Value lifts the limit.
type SetLimit struct {
	VHost, User, Name string
	Value             int64
}

func (*SetLimit) number() uint8 { return 41 }
func (*SetLimit) admin()        {}

func (c *SetLimit) needs() level.Feature {
	switch c.Name {
	case MaxCommitEnqueues:
		return level.CommitLimit
	case MaxKeptLinks, MaxKeptLinkBytes:
		return level.LinkLimits
	}
	return level.Feature{}
}

func (c *SetLimit) Walk(w *codec.Walker) {
	w.String(&c.VHost)
	w.String(&c.User)
	w.String(&c.Name)
	codec.Int(w, &c.Value)
}

// The names of limits.
const (
	MaxConnections = "max-connections"
	MaxQueues      = "max-queues"   // of a virtual host
	MaxChannels    = "max-channels" // of a user; each AMQP 1.0 link is one
	// MaxCommitEnqueues, of a virtual host, counts each publish of a transaction once for each queue that it reaches.
	MaxCommitEnqueues = "max-commit-enqueues"
)

// Evict closes a client's connection.
type Evict struct {
	Conn   ConnID
	Reason string
}

func (*Evict) number() uint8 { return 44 }
func (*Evict) admin()        {}

func (c *Evict) Walk(w *codec.Walker) {
	codec.Uint(w, &c.Conn)
	w.String(&c.Reason)
}
