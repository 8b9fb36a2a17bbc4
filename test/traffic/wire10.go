package traffic

import (
	"bufio"
	"io"
	"net"
	"slices"
	"strconv"

	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

const (
	wireFrameSize = 64 << 10
	wireWindow    = 1 << 30
)

// A wire is an AMQP 1.0 session for what go-amqp lacks: transactions and resumed
// links. It has at most one receiving link. It reads only while it waits for
// something, and after its first failure it does nothing.
type wire struct {
	socket net.Conn
	reader *bufio.Reader
	err    error

	nextIn, nextOut, outLimit, nextDelivery uint32
	// links are by our handle, and theirs has the same ones by the broker's.
	links  []*wireLink
	theirs map[uint32]*wireLink
	// outcomes are the broker's, by the id of our delivery.
	outcomes map[uint32]codec10.State
	inbox    []arrival
	partial  *arrival
	// onSettled hears of each of the broker's deliveries that it settles.
	onSettled func(id uint32)
}

type wireLink struct {
	handle       uint32
	answer       *codec10.Attach
	count, limit uint32
}

// An arrival is a whole delivery.
type arrival struct {
	id               uint32
	tag              string
	resumed, settled bool
	payload          []byte
}

func openWire(socket net.Conn, container string) *wire {
	w := &wire{socket: socket, reader: bufio.NewReader(socket), theirs: map[uint32]*wireLink{}, outcomes: map[uint32]codec10.State{}}
	_, w.err = io.WriteString(socket, codec10.HeaderAMQP)
	w.send(&codec10.Open{ContainerID: container, MaxFrameSize: codec10.Some[uint32](wireFrameSize)}, nil)
	w.send(&codec10.Begin{IncomingWindow: wireWindow, OutgoingWindow: wireWindow}, nil)
	w.fill(make([]byte, len(codec10.HeaderAMQP)))
	w.await(func() bool { return w.outLimit > 0 })
	return w
}

func (w *wire) fail(err error) {
	if w.err == nil {
		w.err = err
	}
}

func (w *wire) send(c codec10.Composite, payload []byte) {
	if w.err == nil {
		_, w.err = w.socket.Write(codec10.AppendFrame(nil, 0, c, payload))
	}
}

func (w *wire) fill(b []byte) []byte {
	if w.err == nil {
		_, w.err = io.ReadFull(w.reader, b)
	}
	return b
}

// await reads until the condition holds, and reports whether all is well.
func (w *wire) await(condition func() bool) bool {
	for w.err == nil && !condition() {
		if err := w.readFrame(); err != nil {
			w.fail(breachf("a bad frame: %v", err))
		}
	}
	return w.err == nil
}

func (w *wire) readFrame() error {
	head := w.fill(make([]byte, codec10.FrameHeaderSize))
	_, size, err := codec10.ParseFrame(head, wireFrameSize)
	if err != nil {
		return err
	}
	frame, _, err := codec10.ParseFrame(append(head, w.fill(make([]byte, size-len(head)))...), wireFrameSize)
	if err != nil || w.err != nil || len(frame.Body) == 0 {
		return err
	}
	c, payload, err := new(codec10.Decoder).Decode(frame.Body)
	if err == nil {
		w.handle(c, payload)
	}
	return err
}

func (w *wire) handle(c codec10.Composite, payload []byte) {
	switch c := c.(type) {
	case *codec10.Begin:
		w.nextIn, w.outLimit = c.NextOutgoingID, c.IncomingWindow
	case *codec10.Attach:
		l := w.links[len(w.links)-1]
		l.answer, l.count, w.theirs[c.Handle] = c, c.InitialDeliveryCount.Value, l
		l.limit = l.count
	case *codec10.Flow:
		w.outLimit = c.NextIncomingID.Value + c.IncomingWindow
		if l := w.theirs[c.Handle.Value]; c.Handle.Set && l.answer.Role == codec10.RoleReceiver {
			l.limit = c.DeliveryCount.Value + c.LinkCredit.Value
		}
	case *codec10.Transfer:
		w.nextIn++
		if w.partial == nil {
			w.partial = &arrival{id: c.DeliveryID.Value, tag: string(c.DeliveryTag), resumed: c.Resume}
			w.theirs[c.Handle].count++
		}
		w.partial.settled = w.partial.settled || c.Settled
		w.partial.payload = append(w.partial.payload, payload...)
		if !c.More {
			w.inbox, w.partial = append(w.inbox, *w.partial), nil
		}
	case *codec10.Disposition:
		for id := c.First; id != c.Last.Or(c.First)+1; id++ {
			if c.Role == codec10.RoleReceiver {
				w.outcomes[id] = c.State
			} else if c.Settled && w.onSettled != nil {
				w.onSettled(id)
			}
		}
	case *codec10.Detach:
		w.ended(c.Error)
	case *codec10.End:
		w.ended(c.Error)
	case *codec10.Close:
		w.ended(c.Error)
	}
}

func (w *wire) ended(reason *codec10.Error) {
	if reason == nil {
		w.fail(breachf("the broker ended a link, session or connection without a reason"))
	} else {
		w.fail(reason)
	}
}

func outgoingLink(queue string) *codec10.Attach {
	return &codec10.Attach{
		Name: "out", SendSettleMode: codec10.SendMixed, InitialDeliveryCount: codec10.Some[uint32](0),
		Source: &codec10.Source{}, Target: &codec10.Target{Terminus: codec10.Terminus{Address: codec10.Some(codec10.QueueAddress(queue))}},
	}
}

func incomingLink(queue string) *codec10.Attach {
	return &codec10.Attach{
		Name: "in", Role: codec10.RoleReceiver,
		Source: &codec10.Source{Terminus: codec10.Terminus{Address: codec10.Some(codec10.QueueAddress(queue))}}, Target: &codec10.Target{},
	}
}

func (w *wire) attach(a *codec10.Attach) *wireLink {
	l := &wireLink{handle: uint32(len(w.links))}
	a.Handle, w.links = l.handle, append(w.links, l)
	w.send(a, nil)
	// A refusal lacks a terminus, and is followed by the reason.
	w.await(func() bool {
		return l.answer != nil && l.answer.Source != nil && (l.answer.Target != nil || l.answer.Coordinator != nil)
	})
	return l
}

// transfer sends a delivery once there is credit, and returns its id.
func (w *wire) transfer(l *wireLink, t codec10.Transfer, payload []byte) (id uint32) {
	w.await(func() bool { return l.count != l.limit })
	id = w.nextDelivery
	w.nextDelivery++
	l.count++
	t.Handle, t.DeliveryID, t.MessageFormat = l.handle, codec10.Some(id), codec10.Some[uint32](0)
	if t.DeliveryTag == nil {
		t.DeliveryTag = []byte(strconv.Itoa(int(id)))
	}
	for t.More = true; t.More && w.await(func() bool { return w.nextOut != w.outLimit }); w.nextOut++ {
		size := min(len(payload), wireFrameSize/2)
		t.More = size < len(payload)
		w.send(&t, payload[:size])
		payload = payload[size:]
	}
	return id
}

// outcome waits for that of one of our deliveries, and requires it to be of that kind.
func (w *wire) outcome(id uint32, kind codec10.Descriptor) codec10.State {
	w.await(func() bool { return w.outcomes[id].Kind != 0 })
	state := w.outcomes[id]
	delete(w.outcomes, id)
	if state.Kind != kind {
		w.fail(breachf("the outcome is %v (%v), want %v", state.Kind, state.Error, kind))
	}
	return state
}

// receive keeps up the link's credit, and waits for a delivery.
func (w *wire) receive(l *wireLink) (a arrival, ok bool) {
	if len(w.inbox) == 0 && l.limit-l.count < window/2 {
		l.limit = l.count + window
		w.send(&codec10.Flow{
			NextIncomingID: codec10.Some(w.nextIn), IncomingWindow: wireWindow, NextOutgoingID: w.nextOut, OutgoingWindow: wireWindow,
			Handle: codec10.Some(l.handle), DeliveryCount: codec10.Some(l.count), LinkCredit: codec10.Some[uint32](window),
		}, nil)
	}
	if !w.await(func() bool { return len(w.inbox) > 0 }) {
		return a, false
	}
	a, w.inbox = w.inbox[0], w.inbox[1:]
	return a, true
}

func encode10(content []byte) []byte {
	return codec10.AppendData(codec10.Append(nil, &codec10.Header{Durable: true}), content)
}

// decode returns a message's content, and whether it is marked redelivered.
func (w *wire) decode(payload []byte) (content []byte, marked bool) {
	var s codec10.Sections
	if err := s.Parse(payload); err != nil {
		w.fail(breachf("a bad message: %v", err))
		return nil, false
	}
	header, _ := s.DecodeHeader() // Parse has checked it
	return slices.Concat(slices.Collect(s.BodyParts())...), !header.FirstAcquirer
}
