package bench

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net"
	"sync/atomic"
	"time"

	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

// freeCredit is the credit of a consumer that acknowledges nothing.
const freeCredit = 1 << 16

type sender10 struct {
	*conn10
	to route
	// header is the header section, and head all that comes before the body's bytes.
	header, head []byte
	key          []byte
	properties   codec10.Properties
	// last ends a message, and more does not.
	last, more transferForm
	frames     uint32

	// The broker's flows say at which message and at which frame to stop.
	messageLimit, frameLimit atomic.Uint32
	granted                  signal
}

func (c *conn10) asSender(p *Plan, to route) (sender, error) {
	s := &sender10{conn10: c, to: to, granted: newSignal()}
	s.last, s.more = newTransferForm(p.Confirms == 0, false), newTransferForm(p.Confirms == 0, true)
	s.header = codec10.Append(nil, &codec10.Header{Durable: p.Persistent})
	s.frameLimit.Store(c.window)
	target := &codec10.Target{}
	if to.exchange == "" {
		target.Terminus = queueTerminus(p, to.key)
	} else if to.changing == nil {
		target.Terminus = terminus(codec10.ExchangeAddress(to.exchange, to.key))
	}
	if _, err := c.attach(&codec10.Attach{
		Name: "publisher", Role: codec10.RoleSender, SendSettleMode: settleMode(p.Confirms),
		Source: &codec10.Source{}, Target: target, InitialDeliveryCount: codec10.Some[uint32](0),
	}); err != nil {
		return nil, err
	}
	s.key = append(s.key, codec10.ExchangeAddress(to.exchange, "")+"/"...)
	return s, nil
}

func (s *sender10) send(number uint64, body []byte) error {
	s.head = append(s.head[:0], s.header...)
	if s.to.changing != nil {
		address := s.to.changing(s.key, number)
		s.key, s.properties.To = address[:len(s.key)], codec10.Some(string(address))
		s.head = codec10.Append(s.head, &s.properties)
	}
	s.head = append(codec10.AppendDescriptor(s.head, codec10.DescData), byte(codec10.CodeBinary))
	s.head = binary.BigEndian.AppendUint32(s.head, uint32(len(body)))

	// The least frame size leaves room for the transfer and all of head.
	id := uint32(number)
	for head := s.head; len(body) > 0; head = nil {
		if err := s.awaitRoom(id, head != nil); err != nil {
			return err
		}
		transfer, part := &s.last, len(body)
		if room := s.frameMax - codec10.FrameHeaderSize - len(s.more.encoded) - len(head); part > room {
			transfer, part = &s.more, room
		}
		out, mark := codec10.BeginFrame(s.out, codec10.FrameAMQP, 0)
		out = append(append(transfer.append(out, id), head...), body[:part]...)
		s.out, body = codec10.EndFrame(out, mark), body[part:]
		s.frames++
	}
	return nil
}

// A transferForm is a transfer that is encoded once, with blanks for its id and its tag.
type transferForm struct {
	encoded []byte
	id, tag int
}

func newTransferForm(settled, more bool) transferForm {
	blank := []byte{0xff, 0xff, 0xff, 0xff}
	encoded := codec10.Append(nil, &codec10.Transfer{
		DeliveryID: codec10.Some[uint32](math.MaxUint32), DeliveryTag: blank, MessageFormat: codec10.Some[uint32](0), Settled: settled, More: more,
	})
	return transferForm{encoded, bytes.Index(encoded, blank), bytes.LastIndex(encoded, blank)}
}

func (f *transferForm) append(dst []byte, id uint32) []byte {
	start := len(dst)
	dst = append(dst, f.encoded...)
	binary.BigEndian.PutUint32(dst[start+f.id:], id)
	binary.BigEndian.PutUint32(dst[start+f.tag:], id)
	return dst
}

// awaitRoom waits for the session's window and, before a message's first frame, for credit.
func (s *sender10) awaitRoom(id uint32, first bool) error {
	for s.frameLimit.Load() == s.frames || first && int32(s.messageLimit.Load()-id) <= 0 {
		if err := s.flush(); err != nil {
			return err
		}
		select {
		case <-s.granted:
		case <-s.closed.Done():
			return net.ErrClosed
		}
	}
	return nil
}

func (s *sender10) listen(confirm func(first, last uint64) error) error {
	var latest uint64 // delivery ids wrap, and message numbers do not
	widen := func(id uint32) uint64 { return latest + uint64(int32(id-uint32(latest))) }
	for {
		performative, _, err := s.next()
		if err != nil {
			return err
		}
		switch p := performative.(type) {
		case *codec10.Flow:
			s.frameLimit.Store(p.NextIncomingID.Value + p.IncomingWindow)
			if p.Handle.Set {
				s.messageLimit.Store(p.DeliveryCount.Value + min(p.LinkCredit.Value, sessionWindow))
			}
			s.granted.raise()
		case *codec10.Disposition:
			first := widen(p.First)
			latest = widen(p.Last.Or(p.First))
			switch {
			case p.State.Kind == codec10.DescAccepted:
				err = confirm(first, latest)
			case p.State.Error != nil:
				err = fmt.Errorf("the broker refused message %d: %w", first+1, p.State.Error)
			case p.Settled:
				err = fmt.Errorf("the broker refused message %d: %v", first+1, p.State.Kind)
			}
		}
		if err != nil {
			return err
		}
	}
}

type receiver10 struct {
	*conn10
	credit uint32
	// delivered is the link's delivery count.
	delivered uint32
}

func (c *conn10) asReceiver(p *Plan, queue string) (receiver, error) {
	source := &codec10.Source{Terminus: queueTerminus(p, queue)}
	if p.QueueType == "stream" {
		const filter = codec10.Symbol("rabbitmq:stream-offset-spec")
		source.Filter = codec10.Map{{Key: filter, Value: codec10.Described{Descriptor: filter, Value: "first"}}}
	}
	answer, err := c.attach(&codec10.Attach{
		Name: "consumer", Role: codec10.RoleReceiver, SendSettleMode: settleMode(p.Prefetch), Source: source, Target: &codec10.Target{},
	})
	if err != nil {
		return nil, err
	}
	r := &receiver10{conn10: c, credit: uint32(p.Prefetch), delivered: answer.InitialDeliveryCount.Value}
	if r.credit == 0 {
		r.credit = freeCredit
	}
	c.grant(0, r.delivered, r.credit, 0)
	return r, c.flush()
}

func (r *receiver10) receive(take func([]byte), pause func(time.Time) error) error {
	var (
		accept    = codec10.Disposition{Role: codec10.RoleReceiver, Settled: true, State: codec10.State{Kind: codec10.DescAccepted}}
		grantedAt = r.delivered
		id        uint32
		settled   bool
	)
	r.beforeRead = func() error {
		if accept.Last.Set {
			r.put(&accept)
			accept.Last.Set = false
		}
		if r.delivered-grantedAt > r.credit/4 {
			r.grant(0, r.delivered, r.credit, 0)
			grantedAt = r.delivered
		}
		return errors.Join(r.flush(), pause(r.filled))
	}
	for {
		performative, payload, err := r.next()
		if err != nil {
			return err
		}
		t, ok := performative.(*codec10.Transfer)
		if !ok {
			continue
		}
		id, settled = t.DeliveryID.Or(id), settled || t.Settled || t.Aborted
		sections, whole, err := r.assemble(t, payload)
		if err != nil {
			return err
		}
		if !whole {
			continue
		}
		if !t.Aborted {
			take(bodyOf(&sections))
		}
		if !settled {
			if !accept.Last.Set {
				accept.First = id
			}
			accept.Last = codec10.Some(id)
		}
		r.delivered, settled = r.delivered+1, false
	}
}
