package amqp10

import (
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
	"github.com/tandemq/tandemq/protocol/amqp10/internal/managementnode"
)

// A pair is the two links of a session that lead to the management node under
// one name. They have no name in the core, since every client uses the same.
type pair struct {
	requester *requester
	responder *responder
}

func isManagement(t *codec10.Terminus) bool {
	address, err := codec10.ParseAddress(t.Address.Value)
	return err == nil && address.Kind == codec10.AddressManagement
}

// joinPair returns the pair of the link's name, unless that has a link of this direction.
func (l *link) joinPair(isTaken func(*pair) bool) (*pair, *codec10.Error) {
	s := l.s
	if s.pairs == nil {
		s.pairs = map[string]*pair{}
	}
	if s.pairs[l.name] == nil {
		s.pairs[l.name] = &pair{}
	}
	if isTaken(s.pairs[l.name]) {
		return nil, codec10.Errorf(codec10.ResourceLocked, "the session has a management link %q of this direction already", l.name)
	}
	l.answer.Properties = codec10.Map{{Key: codec10.Symbol("paired"), Value: true}}
	return s.pairs[l.name], nil
}

func (l *link) leavePair(p *pair) {
	if *p == (pair{}) {
		delete(l.s.pairs, l.name)
		delete(l.s.waitingPairs, p)
	}
}

// A requester is the target of the link that carries requests.
type requester struct {
	*inbound
	pair *pair
	node *managementnode.Node
}

func (r *requester) open(a *codec10.Attach) (err *codec10.Error) {
	if r.pair, err = r.joinPair(func(p *pair) bool { return p.requester != nil }); err != nil {
		return err
	}
	self := r.c.conn.Config.Node
	r.pair.requester, r.node = r, managementnode.New(managementnode.Config{
		On:     r.on(refManagement),
		Submit: func(cmd command.Command) { r.c.submit(cmd) },
		Renew:  r.c.login.Renew,
		VHost:  r.c.vhost, Leader: self, Replicas: []string{self},
	})
	r.maxSize = managementnode.MaxRequestSize
	r.answer.Target, r.answer.MaxMessageSize = &codec10.Target{Terminus: honoured(&a.Target.Terminus)}, managementnode.MaxRequestSize
	r.accept()
	return nil
}

func (r *requester) credit() uint32 { return uint32(r.node.Room()) }

func (r *requester) receive(d incoming) {
	if d.aborted || d.resumed {
		r.grant()
		return
	}
	if d.transactional {
		r.fail(codec10.Errorf(codec10.NotImplemented, "a management request cannot be part of a transaction"))
	} else if err := r.node.Request(d.data); err != nil {
		r.fail(err)
	} else {
		r.answerDelivery(&d, codec10.State{Kind: codec10.DescAccepted})
		r.pair.respond()
	}
}

func (r *requester) onEffect(e *command.Effect) {
	r.node.Perform(e)
	r.pair.respond()
}

func (r *requester) release() {
	if r.pair != nil {
		r.pair.requester = nil
		r.leavePair(r.pair)
	}
}

// A responder is the link that carries responses. It sends them settled.
type responder struct {
	*link
	pair                 *pair
	maxMessageSize       uint64
	deliveryCount, limit uint64
	draining             bool
	// rest is what the session's window has had no room for.
	rest []byte
}

func (r *responder) attach(a *codec10.Attach) (err *codec10.Error) {
	if r.pair, err = r.joinPair(func(p *pair) bool { return p.responder != nil }); err != nil {
		return err
	}
	r.pair.responder, r.maxMessageSize = r, a.MaxMessageSize
	r.answer.Source, r.answer.SendSettleMode = &codec10.Source{Terminus: honoured(&a.Source.Terminus)}, codec10.SendSettled
	r.accept()
	return nil
}

func (r *responder) onFlow(f *codec10.Flow) {
	r.limit, r.draining = limitOf(f, r.deliveryCount, r.limit), f.Drain
	r.pair.respond()
	if f.Echo && !f.Drain && !r.stopped {
		r.s.sendFlow(r.senderFlow(r.deliveryCount, r.limit))
	}
}

// noteWindow lists a pair if it has to respond again once the window opens.
func (s *session) noteWindow(p *pair) {
	if s.peerWindow > 0 || p.responder == nil {
		delete(s.waitingPairs, p)
		return
	}
	if s.waitingPairs == nil {
		s.waitingPairs = map[*pair]struct{}{}
	}
	s.waitingPairs[p] = struct{}{}
}

func (s *session) respondAgain() {
	for p := range s.waitingPairs {
		if s.peerWindow == 0 {
			return
		}
		delete(s.waitingPairs, p)
		p.respond()
	}
}

// respond sends the responses that are ready, as far as credit and the window allow.
func (p *pair) respond() {
	r := p.responder
	if r == nil {
		return
	}
	defer r.s.noteWindow(p)
	if r.rest != nil {
		_, r.rest = r.write(&codec10.Transfer{Handle: r.handle, Settled: true}, nil, r.rest)
		if r.rest != nil {
			return
		}
	}
	for p.requester != nil && r.deliveryCount < r.limit {
		if r.s.peerWindow == 0 {
			return
		}
		response := p.requester.node.Response()
		if response == nil {
			break
		}
		p.requester.grant()
		if err := r.checkSize(len(response), r.maxMessageSize); err != nil {
			r.fail(err)
			return
		}
		r.deliveryCount++
		first := r.firstFrame(r.deliveryCount, true)
		_, r.rest = r.write(&first, nil, response)
		if r.rest != nil {
			return
		}
	}
	if r.draining {
		r.draining, r.deliveryCount = false, max(r.deliveryCount, r.limit)
		flow := r.senderFlow(r.deliveryCount, r.limit)
		flow.Drain = true
		r.s.sendFlow(flow)
	}
}

func (r *responder) stop() {
	r.rest = nil
	if r.pair != nil {
		r.pair.responder = nil
		r.leavePair(r.pair)
	}
}

func (r *responder) accepted()               {}
func (r *responder) perform(*command.Effect) {}
func (r *responder) closed()                 {}
