//go:build differential

package differential

import (
	"bufio"
	"io"
	"net"
	"strconv"
	"testing"
	"time"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol"
	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
	"github.com/tandemq/tandemq/test/internal/harness"
)

const frameMax = codec091.MinFrameMax

// A client is one connection. It sends exactly the frames that it is told to,
// which a client library would not.
type client struct {
	t      *testing.T
	socket net.Conn
	in     *bufio.Reader
}

// A packet is a method on a channel, with its message if it carries one.
type packet struct {
	channel    uint16
	method     codec091.Method
	properties codec091.Properties
	body       string
}

func dial(t *testing.T, to amqp091.URI) *client {
	socket, err := net.DialTimeout("tcp", net.JoinHostPort(to.Host, strconv.Itoa(to.Port)), harness.Timeout)
	harness.Check(t, err)
	t.Cleanup(func() { _ = socket.Close() })
	c := &client{t: t, socket: socket, in: bufio.NewReader(socket)}
	c.write([]byte(protocol.Header091))
	c.expect(codec091.IDConnectionStart)
	capabilities := message.Table{{Name: "consumer_cancel_notify", Value: true}, {Name: "authentication_failure_close", Value: true}}
	c.send(0, &codec091.ConnectionStartOK{
		ClientProperties: message.Table{{Name: "capabilities", Value: capabilities}},
		Mechanism:        "PLAIN", Response: "\x00" + to.Username + "\x00" + to.Password, Locale: "en_US",
	})
	c.expect(codec091.IDConnectionTune)
	c.send(0, &codec091.ConnectionTuneOK{ChannelMax: probeChannel, FrameMax: frameMax})
	c.send(0, &codec091.ConnectionOpen{VirtualHost: to.Vhost})
	c.expect(codec091.IDConnectionOpenOK)
	for channel := uint16(1); channel <= probeChannel; channel++ {
		c.send(channel, &codec091.ChannelOpen{})
		c.expect(codec091.IDChannelOpenOK)
	}
	return c
}

func (c *client) hangUp() {
	c.send(0, &codec091.ConnectionClose{Code: codec091.ReplySuccess})
	for c.read().method.ID() != codec091.IDConnectionCloseOK {
	}
	_ = c.socket.Close()
}

func (c *client) write(wire []byte) {
	harness.Check(c.t, c.socket.SetDeadline(time.Now().Add(harness.Timeout)))
	_, err := c.socket.Write(wire)
	harness.Check(c.t, err)
}

func (c *client) send(channel uint16, m codec091.Method) {
	c.write(packet{channel: channel, method: m}.append(nil))
}

func (p packet) append(wire []byte) []byte {
	wire = codec091.AppendMethod(wire, p.channel, p.method)
	if p.hasContent() {
		wire = codec091.AppendContent(wire, p.channel, p.properties.Append(nil), []byte(p.body), frameMax)
	}
	return wire
}

func (p packet) hasContent() bool {
	switch p.method.ID() {
	case codec091.IDBasicPublish, codec091.IDBasicDeliver, codec091.IDBasicGetOK, codec091.IDBasicReturn:
		return true
	}
	return false
}

func (c *client) frame() codec091.Frame {
	head, err := c.in.Peek(codec091.FrameOverhead)
	harness.Check(c.t, err)
	_, size, err := codec091.ParseFrame(head, frameMax)
	harness.Check(c.t, err)
	wire := make([]byte, size)
	_, err = io.ReadFull(c.in, wire)
	harness.Check(c.t, err)
	f, _, err := codec091.ParseFrame(wire, frameMax)
	harness.Check(c.t, err)
	return f
}

func (c *client) read() packet {
	f := c.frame()
	m, err := codec091.ParseMethod(f.Payload)
	harness.Check(c.t, err)
	p := packet{channel: f.Channel, method: m}
	if p.hasContent() {
		size, properties, err := codec091.ParseContentHeader(c.frame().Payload)
		harness.Check(c.t, err)
		harness.Check(c.t, p.properties.Parse(properties))
		for uint64(len(p.body)) < size {
			p.body += string(c.frame().Payload)
		}
	}
	return p
}

func (c *client) expect(id codec091.MethodID) {
	if p := c.read(); p.method.ID() != id {
		c.t.Fatalf("%v sent %v, want %v", c.socket.RemoteAddr(), p, id)
	}
}
