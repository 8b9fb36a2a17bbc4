package amqp10

import (
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

// A publish's tag in the core is its delivery id with these bits. So a run of
// confirms is a range of ids, and the link remembers nothing of either.
const (
	tagUnsettled uint64 = 1 << (40 + iota)
	// tagSecond leaves it to the client to settle first.
	tagSecond
	// tagJMSTopic accepts a message that no subscription takes. JMS would throw on released.
	tagJMSTopic
)

const (
	// messageOverhead is what a message counts beyond its size.
	messageOverhead = 256
	// maxInFlight is the bytes that may be on their way when an alarm takes the publishers' credit.
	maxInFlight = 16 << 20
)

// A publisher is the target of a link that leads to queues.
type publisher struct {
	*inbound
	router
	resumingPublisher
}

func (p *publisher) open(a *codec10.Attach) (err *codec10.Error) {
	if a.Target == nil {
		return codec10.Errorf(codec10.NotFound, "link %q has no target, and no link of that name is kept", a.Name)
	}
	if err := p.readUnsettled(a); err != nil {
		return err
	}
	t := &a.Target.Terminus
	p.answer.Target = &codec10.Target{Terminus: honoured(t)}
	answer := &p.answer.Target.Terminus
	var setup []command.Command
	switch {
	case t.Dynamic:
		p.address, setup, err = p.declareDynamic(t, answer, false)
	case t.Address.Value == "":
		p.anonymous = true
	default:
		p.address, err = parseAddress(t.Address.Value, t.Capabilities)
		setup = p.declareIfMissing(p.address)
	}
	if err != nil {
		return err
	}
	attach := p.identify(true, answer.Address.Value)
	if !t.Dynamic {
		p.keepIfAsked(attach, a.Target, t, answer)
	}
	if p.address.Name == "" { // the default exchange is always there
		attach.Ref = refAttach
	} else {
		kind := p.address.Kind
		isExchange := kind == codec10.AddressExchange || kind == codec10.AddressSubject
		setup = append(setup, &command.Target{On: p.on(refAttach), Name: p.address.Name, IsExchange: isExchange})
	}
	p.c.submit(attach)
	p.c.submit(setup...)
	p.forgetUnknown()
	return nil
}

func (p *publisher) credit() uint32 {
	if p.c.blocked {
		return 0
	}
	return linkCredit
}

// block takes back the credit of the connection's publishers, or gives it to them again.
func (c *connection) block(blocked bool) {
	c.blocked, c.whileBlocked = blocked, 0
	if !blocked && c.held {
		c.held = false
		c.conn.ReleaseInput()
	}
	for _, l := range c.links {
		if p := l.publisher(); p != nil {
			p.grant()
		}
	}
}

// publisher returns the link's target if that is one, and otherwise nil.
func (l *link) publisher() *publisher {
	in, ok := l.role.(*inbound)
	if !ok {
		return nil
	}
	p, _ := in.target.(*publisher)
	return p
}

// restrain answers a message that has crossed the flow which took its credit.
// Some clients then reckon their credit below zero, and take that for plenty.
func (p *publisher) restrain(size int) {
	p.grant()
	p.c.whileBlocked += messageOverhead + size
	if p.c.whileBlocked > maxInFlight+p.c.limits.MessageSize {
		p.c.held = true
		p.c.conn.HoldInput()
	}
}

func (p *publisher) receive(d incoming) {
	if p.c.blocked {
		p.restrain(max(len(d.data), d.size))
	}
	switch {
	case d.resumed:
		p.resume(&d)
		return
	case d.aborted:
		return
	case p.incomplete:
		p.fail(codec10.Errorf(codec10.IllegalState, "link %q has an incomplete unsettled map, and takes only resumed deliveries until it is attached again", p.name))
		if d.txn != nil {
			d.txn.doom(p.err)
		}
		return
	}
	cmd := &command.Publish{On: command.On{Channel: p.channel, Soft: !d.settled}}
	err := p.prepare(cmd, &d)
	switch {
	case d.transactional:
		err = p.post(cmd, &d, err)
	case err != nil:
		p.answerDelivery(&d, p.rejected(err))
	default:
		if !d.settled {
			cmd.Tag = tagOf(&d)
			if p.forJMSTopic && cmd.Message.Exchange != "" {
				cmd.Tag |= tagJMSTopic
			}
		}
		if p.recoverable && cmd.Tag&tagSecond != 0 && !p.remember(cmd, &d) {
			return
		}
		p.c.submit(cmd)
	}
	// Only a detach can tell the sender of a settled message that it was refused.
	if err != nil && (d.settled || err.Condition == codec10.DecodeError) {
		p.fail(err)
	}
}

func tagOf(d *incoming) uint64 {
	if d.settleMode == codec10.ReceiveSecond {
		return tagUnsettled | tagSecond | uint64(d.id)
	}
	return tagUnsettled | uint64(d.id)
}

func (p *publisher) prepare(cmd *command.Publish, d *incoming) *codec10.Error {
	if d.format != 0 {
		return codec10.Errorf(codec10.NotImplemented, "message-format is %d, and only 0 is supported", d.format)
	}
	cmd.Message.Origin = p.c.origin
	return p.envelope(cmd, d.data, p.c.user, p.c.limits)
}

// post adds a message to its transaction, unless err refuses it, and tells the
// client what a commit will make of it.
func (p *publisher) post(cmd *command.Publish, d *incoming, err *codec10.Error) *codec10.Error {
	txn := d.txn
	if txn == nil || txn.ended {
		p.answerDelivery(d, p.rejected(noSuchTransaction()))
		return noSuchTransaction()
	}
	if err == nil {
		err = txn.post(cmd)
	}
	state := codec10.State{Kind: codec10.DescAccepted}
	if err != nil {
		txn.doom(err)
		state = p.rejected(err)
	}
	state.Transactional, state.TxnID = true, txn.name
	p.answerDelivery(d, state)
	return err
}

func (p *publisher) onEffect(e *command.Effect) {
	if e.Kind == command.Replied {
		p.onReplied(e.Reply)
	}
	if e.Kind != command.Confirmed {
		return
	}
	var err *codec10.Error
	outcome := codec10.State{Kind: outcomeOfVerdict(e.Verdict)}
	switch {
	case e.Verdict == command.Refused:
		err = refusal(e.Reply.Err)
		outcome = p.rejected(err)
	case e.Tag&tagJMSTopic != 0:
		outcome.Kind = codec10.DescAccepted
	}
	p.s.send(&codec10.Disposition{
		Role:    codec10.RoleReceiver,
		First:   uint32(e.Tag),
		Last:    codec10.Opt[uint32]{Value: uint32(e.Last), Set: e.Last > e.Tag},
		Settled: e.Tag&tagSecond == 0,
		State:   outcome,
	})
	if err != nil && err.Condition == codec10.NotFound && !p.anonymous && !p.closing {
		p.fail(err)
	}
}

func outcomeOfVerdict(v command.Verdict) codec10.Descriptor {
	switch v {
	case command.Stored:
		return codec10.DescAccepted
	case command.Unrouted:
		return codec10.DescReleased
	}
	return codec10.DescRejected
}
