package bench

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"time"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

// sessionWindow never holds the broker back: link credit does that.
const sessionWindow = 1 << 30

// A conn10 has one session.
type conn10 struct {
	*wire
	decoder codec10.Decoder
	// frameMax is the broker's.
	frameMax int
	// nextIn is the id of the broker's next transfer frame, and window what it took at first.
	nextIn, window uint32
	// partial is the start of a message that has more frames.
	partial []byte
}

func open10(w *wire, uri amqp091.URI) (*conn10, error) {
	c := &conn10{wire: w}
	c.goodbye = codec10.AppendFrame(nil, 0, &codec10.Close{}, nil)
	if err := c.login(uri); err != nil {
		return nil, err
	}
	hello := &codec10.Open{
		ContainerID: namePrefix + rand.Text(), Hostname: uri.Host, MaxFrameSize: codec10.Some[uint32](maxFrame),
		Properties: codec10.Map{{Key: codec10.Symbol("product"), Value: clientName}},
	}
	if uri.Vhost != "/" {
		hello.Hostname = "vhost:" + uri.Vhost
	}
	if err := c.greet(codec10.HeaderAMQP); err != nil {
		return nil, err
	}
	c.put(hello)
	opened, err := await10[*codec10.Open](c)
	if err != nil {
		return nil, err
	}
	c.frameMax = int(min(max(opened.MaxFrameSize.Or(maxFrame), codec10.MinMaxFrameSize), maxFrame))
	if opened.IdleTimeout > 0 {
		go c.keepAlive(time.Duration(opened.IdleTimeout) * time.Millisecond / 2)
	}
	c.put(&codec10.Begin{IncomingWindow: sessionWindow, OutgoingWindow: sessionWindow})
	begun, err := await10[*codec10.Begin](c)
	if err != nil {
		return nil, err
	}
	c.nextIn, c.window = begun.NextOutgoingID, begun.IncomingWindow
	return c, nil
}

func (c *conn10) greet(header string) error {
	c.out = append(c.out, header...)
	if err := c.ask(); err != nil {
		return err
	}
	if answer, err := c.peek(len(header)); err != nil {
		return err
	} else if answer != header {
		return errors.New("the port does not speak AMQP 1.0 with SASL")
	}
	c.in = c.in[len(header):]
	return nil
}

func (c *conn10) login(uri amqp091.URI) error {
	if err := c.greet(codec10.HeaderSASL); err != nil {
		return err
	}
	offer, err := await10[*codec10.SASLMechanisms](c)
	if err != nil {
		return err
	}
	if !slices.Contains(offer.Mechanisms, "PLAIN") {
		return fmt.Errorf("the broker offers the logins %v, and not PLAIN", offer.Mechanisms)
	}
	c.out = codec10.AppendSASLFrame(c.out, &codec10.SASLInit{
		Mechanism: "PLAIN", InitialResponse: []byte("\x00" + uri.Username + "\x00" + uri.Password),
	})
	outcome, err := await10[*codec10.SASLOutcome](c)
	if err == nil && outcome.Code != codec10.SASLOK {
		err = errors.New("the broker refused the user name or password")
	}
	return err
}

func (c *conn10) keepAlive(every time.Duration) {
	for sleep(c.closed, every); c.closed.Err() == nil && !c.leaving.Load(); sleep(c.closed, every) {
		_, _ = c.socket.Write(codec10.AppendKeepAlive(nil)) // the reader meets the same failure
	}
}

func (c *conn10) put(performative codec10.Composite) {
	c.out = codec10.AppendFrame(c.out, 0, performative, nil)
}

// next returns a performative and its payload, which hold until the next call.
// One that ends the work is returned as an error.
func (c *conn10) next() (codec10.Composite, []byte, error) {
	for {
		f, size, err := codec10.ParseFrame(c.in, maxFrame)
		if err == nil && size > len(c.in) {
			if err = c.fill(size); err == nil {
				continue
			}
		}
		if err != nil {
			return nil, nil, err
		}
		c.in = c.in[size:]
		if len(f.Body) == 0 {
			continue
		}
		performative, payload, err := c.decoder.Decode(f.Body)
		switch p := performative.(type) {
		case *codec10.Transfer:
			c.nextIn++
		case *codec10.Detach:
			err = ended("link", p.Error)
		case *codec10.End:
			err = ended("session", p.Error)
		case *codec10.Close:
			err = ended("connection", p.Error)
		}
		return performative, payload, err
	}
}

func ended(what string, reason *codec10.Error) error {
	if reason == nil {
		return fmt.Errorf("the broker closed the %s", what)
	}
	return fmt.Errorf("the broker said: %w", reason)
}

// await10 sends what is in out, and skips to the first performative of a type.
func await10[T codec10.Composite](c *conn10) (wanted T, err error) {
	for err = c.ask(); err == nil; {
		var performative codec10.Composite
		performative, _, err = c.next()
		if p, ok := performative.(T); ok {
			return p, err
		}
	}
	return wanted, err
}

// attach returns the broker's end of the link.
func (c *conn10) attach(link *codec10.Attach) (*codec10.Attach, error) {
	c.put(link)
	answer, err := await10[*codec10.Attach](c)
	if err == nil && (link.Role == codec10.RoleSender && answer.Target == nil || link.Role == codec10.RoleReceiver && answer.Source == nil) {
		_, err = await10[*codec10.Detach](c) // it has the reason
	}
	return answer, err
}

// grant gives credit to a receiving link, after sent transfer frames of our own.
func (c *conn10) grant(handle, delivered, credit, sent uint32) {
	c.put(&codec10.Flow{
		NextIncomingID: codec10.Some(c.nextIn), IncomingWindow: sessionWindow, NextOutgoingID: sent, OutgoingWindow: sessionWindow,
		Handle: codec10.Some(handle), DeliveryCount: codec10.Some(delivered), LinkCredit: codec10.Some(credit),
	})
}

// assemble returns a message's sections once t is its last frame. A malformed message has none.
func (c *conn10) assemble(t *codec10.Transfer, payload []byte) (sections codec10.Sections, whole bool, err error) {
	if len(c.partial)+len(payload) > maxSize+maxFrame {
		return sections, false, errTooLarge
	}
	if t.More || len(c.partial) > 0 {
		c.partial = append(c.partial, payload...)
		payload = c.partial
	}
	if t.More && !t.Aborted {
		return sections, false, nil
	}
	c.partial = c.partial[:0]
	if t.Aborted || sections.Split(payload) != nil {
		sections = codec10.Sections{}
	}
	return sections, true, nil
}

// bodyOf is the content of the data sections, or else the encoded value.
func bodyOf(sections *codec10.Sections) []byte {
	r := codec10.NewReader(sections.Body)
	if r.Descriptor() != codec10.DescData {
		return r.Rest()
	}
	if body := r.Binary(); len(r.Rest()) == 0 {
		return body
	}
	all := *sections // so that only this path allocates
	return bytes.Join(slices.Collect(all.BodyParts()), nil)
}

func terminus(address string) codec10.Terminus {
	return codec10.Terminus{Address: codec10.Some(address)}
}

func queueTerminus(p *Plan, queue string) codec10.Terminus {
	if p.NoDeclare {
		return codec10.Terminus{Address: codec10.Some(queue), Durable: codec10.DurableConfiguration, Capabilities: []codec10.Symbol{"queue"}}
	}
	return terminus(codec10.QueueAddress(queue))
}

func settleMode(window int) uint8 {
	if window == 0 {
		return codec10.SendSettled
	}
	return codec10.SendUnsettled
}
