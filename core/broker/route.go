package broker

import (
	"cmp"
	"slices"
	"strconv"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/dedup"
	"github.com/tandemq/tandemq/core/exchange"
	"github.com/tandemq/tandemq/core/message"
)

const delayHeader = "x-delay"

// A route is where one message goes. The machine reuses it for the next.
type route struct {
	queues []*queueState    // in the order of their creation
	delays []*exchangeState // that hold it back
	delay  message.Millis
	// windows are the exchanges that must remember it. duplicate says that an
	// exchange or a queue has had it before.
	windows   []*exchangeState
	duplicate bool

	visit     uint64
	exchanges []*exchangeState
	matches   []*exchange.Binding[*destination]
	input     exchange.Input
	// explanation is nil unless the route is only being explained.
	explanation *explanation
}

func (r *route) clear() {
	r.queues, r.delays, r.windows, r.duplicate = r.queues[:0], r.delays[:0], r.windows[:0], false
}

func (r *route) leadsNowhere() bool { return len(r.queues)+len(r.delays) == 0 && !r.duplicate }

// An origin is what sets a message on its way.
type origin uint8

const (
	fromClient origin = iota
	fromDelay
	// A dead letter is never a duplicate: it comes round again by design.
	fromDeath
)

// plan fills m.route, and changes nothing else but the seed of random choices.
func (m *Machine) plan(x *exchangeState, msg *message.Message, publisher command.ConnID, from origin) {
	r := &m.route
	r.clear()
	r.visit++
	x.visit, r.exchanges = r.visit, append(r.exchanges[:0], x)
	r.input = exchange.Input{Message: msg, Inspect: m.env.Inspect}
	for i := 0; i < len(r.exchanges); i++ {
		if x := r.exchanges[i]; !m.stopsAt(x, msg, from) {
			m.follow(x, msg, publisher)
		}
	}
	if from != fromDeath {
		r.queues = slices.DeleteFunc(r.queues, func(q *queueState) bool {
			seen := q.IsDuplicate(msg)
			r.duplicate = r.duplicate || seen
			return seen
		})
	}
	if len(r.queues) > 1 {
		slices.SortFunc(r.queues, func(a, b *queueState) int { return cmp.Compare(a.id, b.id) })
	}
}

// stopsAt reports whether an exchange delays the message, or has seen it.
func (m *Machine) stopsAt(x *exchangeState, msg *message.Message, from origin) bool {
	r := &m.route
	if x.delayed != nil {
		r.delay = delayOf(m.env.Inspect(msg))
		if r.delay > 0 {
			r.delays = append(r.delays, x)
			return true
		}
	}
	if x.window != nil && from != fromDeath {
		if key, ok := dedup.KeyOf(m.env.Inspect(msg)); ok {
			if x.window.Has(key, m.env.Now) {
				r.duplicate = true
				return true
			}
			r.windows = append(r.windows, x)
		}
	}
	return false
}

func delayOf(v message.View) message.Millis {
	header, _ := v.Header(delayHeader)
	n, _ := message.Int(header)
	if f, ok := message.Float(header); ok && f > 0 {
		n = int64(min(f, 1<<62))
	}
	if text, ok := message.Text(header); ok {
		n, _ = strconv.ParseInt(text, 10, 64)
	}
	return message.Millis(n)
}

// follow visits what an exchange's matching bindings lead to, or else its alternate.
func (m *Machine) follow(x *exchangeState, msg *message.Message, publisher command.ConnID) {
	r := &m.route
	r.matches = r.matches[:0]
	r.match(x, msg.RoutingKey)
	if extra := msg.Extra; extra != nil {
		for _, keys := range [...][]string{extra.CC, extra.BCC} {
			for _, key := range keys {
				r.match(x, key)
			}
		}
	}
	if len(r.matches) == 0 && x.hasAlternate {
		if alternate, err := x.vhost.exchange(x.alternate); err == nil && alternate.visit != r.visit {
			alternate.visit, r.exchanges = r.visit, append(r.exchanges, alternate)
			if e := r.explanation; e != nil {
				e.Alternates = append(e.Alternates, [2]string{x.declared.Name, x.alternate})
			}
		}
	}
	if x.picksOne && len(r.matches) > 0 {
		r.matches = append(r.matches[:0], m.pickNear(r.matches, publisher))
	}
	for _, b := range r.matches {
		r.noteHop(x, b.ID, b.Key, b.Args, b.To)
		r.reach(b.To)
	}
}

func (r *route) match(x *exchangeState, key string) {
	if x.router != nil {
		r.input.Key = key
		start := len(r.matches)
		r.matches = x.router.Route(&r.input, r.matches)
		if len(r.matches) > start+1 {
			slices.SortFunc(r.matches[start:], func(a, b *exchange.Binding[*destination]) int { return cmp.Compare(a.ID, b.ID) })
		}
	} else if q := x.vhost.queues[key]; q != nil {
		r.noteHop(x, 0, key, nil, &q.destination)
		r.reach(&q.destination)
	}
}

func (r *route) reach(d *destination) {
	if d.visit == r.visit {
		return
	}
	d.visit = r.visit
	if d.queue != nil {
		r.queues = append(r.queues, d.queue)
	} else {
		r.exchanges = append(r.exchanges, d.exchange)
	}
}

// pickNear picks a queue that is consumed on the publisher's node, or else any.
func (m *Machine) pickNear(bindings []*exchange.Binding[*destination], publisher command.ConnID) *exchange.Binding[*destination] {
	near := slices.DeleteFunc(slices.Clone(bindings), func(b *exchange.Binding[*destination]) bool {
		return b.To.queue == nil || !slices.ContainsFunc(b.To.queue.consumers, func(c *consumer) bool {
			return c.channel.conn.id.Incarnation() == publisher.Incarnation()
		})
	})
	if len(near) > 0 {
		bindings = near
	}
	m.turn++
	const goldenRatio = 0x9e3779b97f4a7c15 // spreads any run of turns evenly
	return bindings[(m.turn*goldenRatio>>32)*uint64(len(bindings))>>32]
}
