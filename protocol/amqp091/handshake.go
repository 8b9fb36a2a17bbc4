package amqp091

import (
	"cmp"
	"errors"
	"math"
	"runtime"
	"strings"
	"time"

	"github.com/tandemq/tandemq/auth"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol"
	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
)

// A client is what the handshake tells about the other side.
type client struct {
	login *protocol.Login
	// user is the only user_id that it may publish with, unless it is empty.
	user string
	// heartbeat is the agreed interval in seconds.
	heartbeat uint16
	// properties are kept only until the core has them.
	properties message.Table
	// wantsCancel says that the client understands a basic.cancel from the broker.
	wantsCancel bool
	// wantsBlocked says that it understands connection.blocked and unblocked.
	wantsBlocked bool
	// sharesPrefetch gives basic.qos the specification's meaning, which Celery
	// expects of every broker that does not call itself RabbitMQ.
	sharesPrefetch bool
}

func (c *connection) start() {
	var capabilities message.Table
	for _, name := range []string{
		"publisher_confirms", "exchange_exchange_bindings", "basic.nack", "consumer_cancel_notify",
		"connection.blocked", "consumer_priorities", "authentication_failure_close", "per_consumer_qos",
		"direct_reply_to", insertCapability,
	} {
		capabilities = append(capabilities, message.Field{Name: name, Value: true})
	}
	c.phase, c.login = awaitStartOK, c.NewLogin()
	c.send(0, &codec091.ConnectionStart{
		VersionMinor: 9,
		Mechanisms:   strings.Join(c.login.Mechanisms(), " "),
		Locales:      "en_US",
		ServerProperties: message.Table{
			{Name: "capabilities", Value: capabilities},
			{Name: "cluster_name", Value: c.Config.Node},
			{Name: "platform", Value: runtime.Version()},
			{Name: "product", Value: protocol.Product},
			{Name: "version", Value: protocol.CompatibleVersion},
			{Name: "tandemq_version", Value: c.Config.Version},
		},
	})
}

func (c *connection) handshake(m codec091.Method) *fault {
	expected := [...]codec091.MethodID{
		awaitStartOK: codec091.IDConnectionStartOK,
		awaitTuneOK:  codec091.IDConnectionTuneOK,
		awaitOpen:    codec091.IDConnectionOpen,
	}[c.phase]
	if c.phase == awaitStartOK && c.login.Mechanism != "" {
		expected = codec091.IDConnectionSecureOK
	}
	if m.ID() != expected {
		return faultf(codec091.CommandInvalid, "expected '%v', got '%v'", expected, m.ID())
	}
	switch m := m.(type) {
	case *codec091.ConnectionStartOK:
		c.describeClient(m.ClientProperties)
		c.login.Mechanism = m.Mechanism
		return c.answerLogin(c.login.Start(m.Mechanism, []byte(m.Response)))
	case *codec091.ConnectionSecureOK:
		if c.login.Identity != nil {
			return c.answerLogin(auth.Step{Identity: c.login.Identity}, nil)
		}
		return c.answerLogin(c.login.Continue([]byte(m.Response)))
	case *codec091.ConnectionTuneOK:
		return c.tune(m)
	default:
		return c.open(m.(*codec091.ConnectionOpen))
	}
}

func (c *connection) describeClient(properties message.Table) {
	product, _ := properties.Get("product")
	offered, _ := properties.Get("capabilities")
	capabilities, _ := offered.(message.Table)
	cancel, _ := capabilities.Get("consumer_cancel_notify")
	blocked, _ := capabilities.Get("connection.blocked")
	c.properties = properties
	c.wantsCancel, c.wantsBlocked, c.sharesPrefetch = cancel == true, blocked == true, product == "py-amqp"
}

func (c *connection) answerLogin(step auth.Step, err error) *fault {
	if errors.Is(err, auth.ErrUnavailable) {
		return faultf(codec091.ConnectionForced, "%v", err)
	}
	if err != nil {
		return faultf(codec091.AccessRefused, "Login was refused using authentication mechanism %.20s. Reason: %v", c.login.Mechanism, err)
	}
	// connection.tune has no room for a mechanism's last word, so that is one more challenge.
	c.login.Identity = step.Identity
	if step.Identity == nil || step.Data != nil {
		c.send(0, &codec091.ConnectionSecure{Challenge: string(step.Data)})
		return nil
	}
	c.user = step.Identity.UserID()

	limits := c.Config.Limits
	c.phase, c.channelMax = awaitTuneOK, min(limits.Channels, math.MaxUint16)
	c.send(0, &codec091.ConnectionTune{
		ChannelMax: uint16(c.channelMax),
		FrameMax:   uint32(c.frameMax),
		Heartbeat:  uint16(min(limits.Heartbeat/time.Second, math.MaxUint16)),
	})
	return nil
}

// tune takes the client's limits. Where it sets none, the broker's own hold.
func (c *connection) tune(m *codec091.ConnectionTuneOK) *fault {
	frameMax, channelMax := cmp.Or(int64(m.FrameMax), int64(c.frameMax)), cmp.Or(int(m.ChannelMax), c.channelMax)
	switch {
	case frameMax < codec091.MinFrameMax:
		return faultf(codec091.NotAllowed, "negotiated frame_max = %d is lower than the minimum allowed value (%d)", frameMax, codec091.MinFrameMax)
	case frameMax > int64(c.frameMax):
		return faultf(codec091.NotAllowed, "negotiated frame_max = %d is higher than the maximum allowed value (%d)", frameMax, c.frameMax)
	case channelMax > c.channelMax:
		return faultf(codec091.NotAllowed, "negotiated channel_max = %d is higher than the maximum allowed value (%d)", channelMax, c.channelMax)
	}
	c.phase, c.frameMax, c.channelMax, c.heartbeat = awaitOpen, int(frameMax), channelMax, m.Heartbeat
	if interval := time.Duration(m.Heartbeat) * time.Second; interval > 0 {
		c.SetKeepAlive(interval / 2)
		c.SetIdleTimeout(2*interval + interval/2) // two missed beats, and slack for a late one
	}
	return nil
}

func (c *connection) open(m *codec091.ConnectionOpen) *fault {
	err := c.login.Open(&command.OpenConnection{
		VHost: m.VirtualHost, Protocol: message.AMQP091, Client: c.properties,
		Transport: message.Table{
			{Name: "frame_max", Value: int64(c.frameMax)},
			{Name: "channel_max", Value: int64(c.channelMax)},
			{Name: "timeout", Value: int64(c.heartbeat)},
		},
	})
	if err != nil {
		return faultf(codec091.ConnectionForced, "%v", err)
	}
	c.phase, c.properties = running, nil
	return nil
}

func (c *connection) updateSecret(m *codec091.ConnectionUpdateSecret) *fault {
	if err := c.login.Renew(m.Secret); err != nil {
		return faultf(codec091.NotAllowed, "New secret was refused: %v", err)
	}
	c.send(0, &codec091.ConnectionUpdateSecretOK{})
	return nil
}
