package amqp10

import (
	"errors"
	"fmt"

	"github.com/rs/zerolog"

	"github.com/tandemq/tandemq/auth"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

func (c *connection) onHeader(header string) {
	if c.phase == awaitHeaderAfterSASL {
		c.conn.Out = append(c.conn.Out, codec10.HeaderAMQP...)
		c.phase = awaitOpen
		if header != codec10.HeaderAMQP {
			c.breakLogin(fmt.Sprintf("the header after SASL is %q, not that of AMQP 1.0", header))
		}
		return
	}
	c.login = c.conn.NewLogin()
	if header == codec10.HeaderSASL {
		c.conn.Out = append(c.conn.Out, codec10.HeaderSASL...)
		c.offerMechanisms()
		return
	}
	id, err := c.login.Skip()
	if err != nil {
		c.conn.Out = append(c.conn.Out, codec10.HeaderSASL...)
		c.hangUp()
		return
	}
	c.conn.Out = append(c.conn.Out, codec10.HeaderAMQP...)
	c.login.Mechanism, c.login.Identity, c.user, c.phase = "ANONYMOUS", id, id.UserID(), awaitOpen
}

func (c *connection) offerMechanisms() {
	var offer codec10.SASLMechanisms
	for _, name := range c.login.Mechanisms() {
		offer.Mechanisms = append(offer.Mechanisms, codec10.Symbol(name))
	}
	if len(offer.Mechanisms) == 0 { // the standard forbids an empty offer
		c.breakLogin("this client can use none of sasl-mechanisms")
		return
	}
	c.sendSASL(&offer)
	c.phase = awaitSASLInit
}

func (c *connection) onSASL(body codec10.Composite) {
	if init, ok := body.(*codec10.SASLInit); ok && c.phase == awaitSASLInit {
		c.login.Mechanism = string(init.Mechanism)
		c.answerLogin(c.login.Start(c.login.Mechanism, init.InitialResponse))
	} else if response, ok := body.(*codec10.SASLResponse); ok && c.phase == awaitSASLResponse {
		c.answerLogin(c.login.Continue(response.Response))
	} else {
		c.sendSASL(&codec10.SASLOutcome{Code: codec10.SASLAuth})
		c.breakLogin(fmt.Sprintf("a frame of the SASL exchange is out of order: %T", body))
	}
}

func (c *connection) answerLogin(step auth.Step, err error) {
	switch {
	case errors.Is(err, auth.ErrUnavailable):
		c.sendSASL(&codec10.SASLOutcome{Code: codec10.SASLSystemTemporary})
		c.hangUp()
	case err != nil:
		c.sendSASL(&codec10.SASLOutcome{Code: codec10.SASLAuth})
		c.hangUp()
	case step.Identity == nil:
		c.sendSASL(&codec10.SASLChallenge{Challenge: step.Data})
		c.phase = awaitSASLResponse
	default:
		c.sendSASL(&codec10.SASLOutcome{Code: codec10.SASLOK, AdditionalData: step.Data})
		c.login.Identity, c.user, c.phase = step.Identity, step.Identity.UserID(), awaitHeaderAfterSASL
	}
}

func (c *connection) sendSASL(body codec10.Composite) {
	c.conn.Out = codec10.AppendSASLFrame(c.conn.Out, body)
}

// breakLogin ends a login that package auth has not refused, and so has not logged.
func (c *connection) breakLogin(reason string) {
	c.conn.Log(zerolog.WarnLevel).Str("error", reason).Msg("refused an AMQP 1.0 login")
	c.hangUp()
}

// enter opens the connection in the core, as the user who has logged in.
func (c *connection) enter(open *command.OpenConnection) error {
	open.Transport = message.Table{
		{Name: "frame_max", Value: int64(c.frameSize)},
		{Name: "channel_max", Value: int64(min(c.channelMax, c.ownChannelMax()))},
		{Name: "timeout", Value: int64(c.idle.Seconds())},
	}
	return c.login.Open(open)
}
