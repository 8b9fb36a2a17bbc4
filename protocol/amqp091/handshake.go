package amqp091

import (
	"cmp"
	"errors"
	"math"
	"runtime"
	"time"

	"github.com/tandemq/tandemq/auth"
	"github.com/tandemq/tandemq/core/broker"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol"
	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
)

const mechanisms = "PLAIN AMQPLAIN"

// A client is what the handshake tells about the other side.
type client struct {
	user string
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
		"direct_reply_to",
	} {
		capabilities = append(capabilities, message.Field{Name: name, Value: true})
	}
	c.phase = awaitStartOK
	c.send(0, &codec091.ConnectionStart{
		VersionMinor: 9,
		Mechanisms:   mechanisms,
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
	if m.ID() != expected {
		return faultf(codec091.CommandInvalid, "expected '%v', got '%v'", expected, m.ID())
	}
	switch m := m.(type) {
	case *codec091.ConnectionStartOK:
		return c.login(m)
	case *codec091.ConnectionTuneOK:
		return c.tune(m)
	default:
		return c.open(m.(*codec091.ConnectionOpen))
	}
}

func (c *connection) login(m *codec091.ConnectionStartOK) *fault {
	user, password, err := credentials(m.Mechanism, []byte(m.Response))
	if err == nil {
		err = c.Config.Auth.Login(user, password, c.Peer())
	}
	if err != nil {
		return faultf(codec091.AccessRefused, "Login was refused using authentication mechanism %s. Reason: %v", m.Mechanism, err)
	}
	product, _ := m.ClientProperties.Get("product")
	offered, _ := m.ClientProperties.Get("capabilities")
	capabilities, _ := offered.(message.Table)
	cancel, _ := capabilities.Get("consumer_cancel_notify")
	blocked, _ := capabilities.Get("connection.blocked")
	c.client = client{
		user:           user,
		properties:     m.ClientProperties,
		wantsCancel:    cancel == true,
		wantsBlocked:   blocked == true,
		sharesPrefetch: product == "py-amqp",
	}

	limits := c.Config.Limits
	c.phase, c.channelMax = awaitTuneOK, min(limits.Channels, math.MaxUint16)
	c.send(0, &codec091.ConnectionTune{
		ChannelMax: uint16(c.channelMax),
		FrameMax:   uint32(c.frameMax),
		Heartbeat:  uint16(min(limits.Heartbeat/time.Second, math.MaxUint16)),
	})
	return nil
}

func credentials(mechanism string, response []byte) (user, password string, err error) {
	switch mechanism {
	case "PLAIN":
		return auth.ParsePlain(response)
	case "AMQPLAIN":
		login, _ := codec091.RawTable(response).Get("LOGIN")
		secret, _ := codec091.RawTable(response).Get("PASSWORD")
		user, hasUser := message.Text(login)
		password, hasPassword := message.Text(secret)
		if !hasUser || !hasPassword {
			return "", "", errors.New("an AMQPLAIN response needs the fields LOGIN and PASSWORD")
		}
		return user, password, nil
	}
	return "", "", errors.New("the mechanisms on offer are " + mechanisms)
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
	c.phase, c.frameMax, c.channelMax = awaitOpen, int(frameMax), channelMax
	if interval := time.Duration(m.Heartbeat) * time.Second; interval > 0 {
		c.SetKeepAlive(interval / 2)
		c.SetIdleTimeout(2*interval + interval/2) // two missed beats, and slack for a late one
	}
	return nil
}

func (c *connection) open(m *codec091.ConnectionOpen) *fault {
	err := c.Open(&broker.OpenConnection{VHost: m.VirtualHost, User: c.user, Protocol: message.AMQP091, Client: c.properties})
	if err != nil {
		return faultf(codec091.ConnectionForced, "%v", err)
	}
	c.phase, c.properties = running, nil
	return nil
}
