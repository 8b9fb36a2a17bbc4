package amqp10

import (
	"fmt"

	"github.com/rs/zerolog"

	"github.com/tandemq/tandemq/auth"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

const (
	mechanismPlain     codec10.Symbol = "PLAIN"
	mechanismAnonymous codec10.Symbol = "ANONYMOUS"
)

func (c *connection) onHeader(header string) {
	switch {
	case c.phase == awaitHeaderAfterSASL:
		c.conn.Out = append(c.conn.Out, codec10.HeaderAMQP...)
		if c.phase = awaitOpen; header != codec10.HeaderAMQP {
			c.refuseLogin(fmt.Errorf("the header after SASL is %q, not that of AMQP 1.0", header))
		}
	case header == codec10.HeaderSASL:
		c.conn.Out = append(c.conn.Out, codec10.HeaderSASL...)
		c.sendSASL(&codec10.SASLMechanisms{Mechanisms: c.mechanisms()})
		c.phase = awaitSASLInit
	default:
		user, err := c.conn.Config.Auth.Anonymous(c.conn.Peer())
		if err != nil {
			c.conn.Out = append(c.conn.Out, codec10.HeaderSASL...)
			c.refuseLogin(fmt.Errorf("the client skipped SASL: %w", err))
			return
		}
		c.conn.Out = append(c.conn.Out, codec10.HeaderAMQP...)
		c.user, c.phase = user, awaitOpen
	}
}

// mechanisms offers ANONYMOUS only where it would succeed, since some clients
// prefer it even when they have a password.
func (c *connection) mechanisms() []codec10.Symbol {
	if _, err := c.conn.Config.Auth.Anonymous(c.conn.Peer()); err != nil {
		return []codec10.Symbol{mechanismPlain}
	}
	return []codec10.Symbol{mechanismPlain, mechanismAnonymous}
}

func (c *connection) onSASL(body codec10.Composite) {
	if response, ok := body.(*codec10.SASLResponse); ok && c.phase == awaitSASLResponse {
		c.endSASL(c.loginPlain(response.Response))
		return
	}
	switch init, ok := body.(*codec10.SASLInit); {
	case !ok || c.phase != awaitSASLInit:
		c.endSASL("", fmt.Errorf("a frame of the SASL exchange is out of order: %T", body))
	case init.Mechanism == mechanismAnonymous:
		c.endSASL(c.conn.Config.Auth.Anonymous(c.conn.Peer()))
	case init.Mechanism != mechanismPlain:
		c.endSASL("", fmt.Errorf("the SASL mechanism %q is not offered", init.Mechanism))
	case len(init.InitialResponse) == 0:
		c.sendSASL(&codec10.SASLChallenge{})
		c.phase = awaitSASLResponse
	default:
		c.endSASL(c.loginPlain(init.InitialResponse))
	}
}

func (c *connection) loginPlain(response []byte) (string, error) {
	user, password, err := auth.ParsePlain(response)
	if err != nil {
		return "", err
	}
	if err := c.conn.Config.Auth.Login(user, password, c.conn.Peer()); err != nil {
		return "", fmt.Errorf("user %q: %w", user, err)
	}
	return user, nil
}

func (c *connection) endSASL(user string, err error) {
	if err != nil {
		c.sendSASL(&codec10.SASLOutcome{Code: codec10.SASLAuth})
		c.refuseLogin(err)
		return
	}
	c.sendSASL(&codec10.SASLOutcome{Code: codec10.SASLOK})
	c.user, c.phase = user, awaitHeaderAfterSASL
}

func (c *connection) sendSASL(body codec10.Composite) {
	c.conn.Out = codec10.AppendSASLFrame(c.conn.Out, body)
}

func (c *connection) refuseLogin(err error) {
	c.conn.Log(zerolog.WarnLevel).Str("error", clip(err.Error(), maxDescription)).Msg("refused an AMQP 1.0 login")
	c.hangUp()
}
