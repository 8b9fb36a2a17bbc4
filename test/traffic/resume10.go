package traffic

import (
	"context"
	"net"
	"strconv"

	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

// attachDurably attaches or resumes a link whose terminus at the broker is ours.
// It returns the broker's unsettled deliveries too, by tag.
func (w *wire) attachDurably(a *codec10.Attach, ours *codec10.Terminus) (*wireLink, map[string]codec10.State) {
	ours.Durable, ours.ExpiryPolicy = codec10.DurableUnsettledState, codec10.ExpireNever
	a.ReceiveSettleMode = codec10.ReceiveSecond
	l := w.attach(a)
	if w.err != nil {
		return l, nil
	}
	if l.answer.IncompleteUnsettled {
		w.fail(breachf("the broker's unsettled map is incomplete at %d entries", len(l.answer.Unsettled)))
	}
	unsettled := map[string]codec10.State{}
	for _, entry := range l.answer.Unsettled {
		tag, _ := entry.Key.([]byte)
		state, err := codec10.StateOf(entry.Value)
		if err != nil {
			w.fail(breachf("a bad unsettled state: %v", err))
		}
		unsettled[string(tag)] = state
	}
	return l, unsettled
}

// A resumingPublisher sends each message until it is confirmed, and relies on the
// broker's unsettled map to send none twice. A message's tag is its number.
type resumingPublisher struct{ unsettled []int }

func tagOf(n int) []byte { return []byte(strconv.Itoa(n)) }

func (p *resumingPublisher) run(_ context.Context, socket net.Conn, f *flow) error {
	w, a := openWire(socket, f.entrance), outgoingLink(f.entrance)
	for _, n := range p.unsettled {
		a.Unsettled = append(a.Unsettled, codec10.Entry{Key: tagOf(n)})
	}
	l, known := w.attachDurably(a, &a.Target.Terminus)
	ids := map[int]uint32{}
	send := func(n int) {
		_, resume := known[string(tagOf(n))]
		ids[n] = w.transfer(l, codec10.Transfer{DeliveryTag: tagOf(n), Resume: resume}, encode10(body(n)))
	}
	var resent []int
	for _, n := range p.unsettled {
		if _, ok := known[string(tagOf(n))]; ok {
			f.note(resumedSend)
		}
		if state := known[string(tagOf(n))]; state.Kind == codec10.DescAccepted {
			f.learn(confirmed, n)
			w.transfer(l, codec10.Transfer{DeliveryTag: tagOf(n), Resume: true, Settled: true, State: state}, nil)
		} else {
			resent = append(resent, n)
			send(n)
		}
	}
	// Outcomes are read only after the pause, so a fault nearly always leaves some in doubt.
	for p.unsettled = resent; w.err == nil; {
		count := f.burst()
		for ; len(p.unsettled) > 0; p.unsettled = p.unsettled[1:] {
			n := p.unsettled[0]
			state := w.outcome(ids[n], codec10.DescAccepted)
			if w.err != nil {
				return w.err
			}
			f.learn(confirmed, n)
			w.send(&codec10.Disposition{Role: codec10.RoleSender, First: ids[n], Settled: true, State: state}, nil)
			delete(ids, n)
		}
		for i := range count {
			p.unsettled = append(p.unsettled, f.publish(message{}))
			send(p.unsettled[i])
		}
	}
	return w.err
}

// A resumingConsumer remembers a delivery's tag until the broker has settled it,
// and takes every other delivery for a new message.
type resumingConsumer struct {
	// accepted says of each unsettled tag whether it has that outcome yet.
	accepted map[string]bool
}

func (c *resumingConsumer) run(_ context.Context, socket net.Conn, f *flow) error {
	w, a := openWire(socket, f.exit), incomingLink(f.exit)
	for tag, accepted := range c.accepted {
		entry := codec10.Entry{Key: []byte(tag)}
		if accepted {
			entry.Value = codec10.Described{Descriptor: uint64(codec10.DescAccepted), Value: codec10.List{}}
		}
		a.Unsettled = append(a.Unsettled, entry)
	}
	l, known := w.attachDurably(a, &a.Source.Terminus)
	if w.err != nil {
		return w.err
	}
	kept := map[string]bool{}
	for tag, accepted := range c.accepted {
		if _, ok := known[tag]; ok {
			kept[tag] = accepted
			f.note(resumedDelivery)
		} else if !accepted {
			w.fail(breachf("the broker has forgotten delivery %x, which has no outcome", tag))
		}
	}
	c.accepted = kept
	tags := map[uint32]string{}
	w.onSettled = func(id uint32) {
		delete(c.accepted, tags[id])
		delete(tags, id)
	}
	f.beginVisit()
	// The newest delivery waits for the next, so a fault always finds one without an outcome.
	var newest *arrival
	for {
		d, ok := w.receive(l)
		if !ok {
			return w.err
		}
		if _, seen := c.accepted[d.tag]; !seen || !d.resumed {
			if d.resumed && d.settled {
				continue
			}
			f.deliver(w.decode(d.payload))
			c.accepted[d.tag] = false
		}
		if d.settled {
			delete(c.accepted, d.tag)
			continue
		}
		tags[d.id] = d.tag
		if newest != nil {
			c.accepted[newest.tag] = true
			w.send(&codec10.Disposition{Role: codec10.RoleReceiver, First: newest.id, State: codec10.State{Kind: codec10.DescAccepted}}, nil)
		}
		newest = &d
	}
}
