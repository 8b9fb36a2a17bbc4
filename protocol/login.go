package protocol

import (
	"github.com/tandemq/tandemq/auth"
	"github.com/tandemq/tandemq/core/command"
)

// A Login is one connection's way in, and then who it is. Unlike the rest of a
// handler's work, its steps may block: only their own connection waits.
type Login struct {
	*auth.SASL
	Mechanism string
	// Identity is nil until the client has logged in.
	Identity *auth.Identity
	// VHost is set by Open.
	VHost string

	conn *Conn
}

// NewLogin begins a connection's login.
func (c *Conn) NewLogin() *Login {
	return &Login{SASL: c.Config.Auth.SASL(c.Peer(), c.TLS()), conn: c}
}

// Open is Conn.Open, as the user who has logged in.
func (l *Login) Open(open *command.OpenConnection) error {
	if l.Identity.Unconfirmed != nil {
		return l.Identity.Unconfirmed
	}
	open.User, open.Token, open.Trusted = l.Identity.Name, l.Identity.Token(open.VHost), l.Identity.Trusted
	open.Transport = open.Transport.With("auth_mechanism", l.Mechanism)
	if _, inside := l.conn.Peer().(*auth.Insider); inside {
		open.Transport = open.Transport.With(command.InProcess, true)
	}
	l.SASL, l.VHost = nil, open.VHost
	return l.conn.Open(open)
}

// Renew puts a new token in force on an open connection. A login by password has nothing to renew.
func (l *Login) Renew(secret string) error {
	renewal, err := l.conn.Config.Auth.Renew(l.Identity, l.VHost, secret)
	if renewal != nil {
		l.conn.Submit(renewal)
	}
	return err
}
