package broker

import (
	"cmp"
	"maps"
	"slices"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/queue"
	"github.com/tandemq/tandemq/core/store"
)

// maxLinks bounds the links that clients can leave behind in one virtual host.
const maxLinks = 1_000_000

// A link is the part of a channel that can outlast its connection. While it is
// suspended, the channel has no consumer and belongs to its virtual host's nobody.
type link struct {
	spec        command.Attach
	vhost, user string
	receipts    map[string]command.Verdict
	// The cursor of a consumer that browsed, and the id of its queue.
	cursor  *queue.Cursor
	browsed uint64
	// A suspended link waits for the end of a connection or of one of its
	// sessions, or else lasts until a time.
	awaits command.ConnID
	until  message.Millis
}

// A linkName has the user in it, so that nobody can take another's link.
type linkName struct {
	user, container, name string
	publishes             bool
}

func (l *link) name() linkName {
	return linkName{l.user, l.spec.Container, l.spec.Name, l.spec.Publishes}
}

func (l *link) sortedReceipts() (list []command.Receipt) {
	for _, key := range slices.Sorted(maps.Keys(l.receipts)) {
		list = append(list, command.Receipt{Key: key, Verdict: l.receipts[key]})
	}
	return list
}

func (l *link) walk(w *codec.Walker) {
	w.Record(func() {
		w.Record(func() { l.spec.Walk(w) })
		w.String(&l.vhost)
		w.String(&l.user)
		receipts := l.sortedReceipts()
		codec.List(w, &receipts, func(r *command.Receipt) {
			w.String(&r.Key)
			codec.Uint(w, &r.Verdict)
			if w.Reading() {
				l.setReceipt(r.Key, r.Verdict)
			}
		})
		codec.Optional(w, &l.cursor, func(c *queue.Cursor) { c.Walk(w) })
		codec.Uint(w, &l.browsed)
		codec.Uint(w, &l.awaits)
		codec.Int(w, &l.until)
	})
}

func (l *link) setReceipt(key string, v command.Verdict) {
	if l.receipts == nil {
		l.receipts = map[string]command.Verdict{}
	}
	l.receipts[key] = v
}

func (ch *channel) suspended() bool { return ch.conn.id == 0 }

func (m *Machine) register(ch *channel) {
	ch.conn.vhost.links[ch.link.name()] = ch
	ch.conn.vhost.linksByID.Put(ch.byID(), ch)
	if conn := m.conns[ch.link.awaits]; conn != nil {
		conn.suspended.Put(ch.byID(), ch)
	}
}

func (m *Machine) unregister(ch *channel) {
	delete(ch.conn.vhost.links, ch.link.name())
	ch.conn.vhost.linksByID.Delete(ch.byID())
	if conn := m.conns[ch.link.awaits]; conn != nil {
		conn.suspended.Delete(ch.byID())
	}
}

// suspend keeps a channel if it is a recoverable link, and else closes it.
func (m *Machine) suspend(ch *channel) {
	for _, q := range m.park(ch) {
		m.deleteIfAbandoned(q)
	}
}

// park returns the queues that the channel has left.
func (m *Machine) park(ch *channel) (left []*queueState) {
	l := ch.link
	if l == nil || !l.spec.Recoverable || ch.gone {
		m.closeChannel(ch)
		return nil
	}
	m.leaveConnection(ch)
	m.whole(func() { left, _ = m.leaveQueues(ch) }) // a link has one consumer
	if ch.conn.lost {
		m.env.Charge(ch.unsettled.count / 16)
		for d := range ch.unsettled.between(0, ch.lastTag) {
			if outcome := d.outcomeIf(true); outcome != d.abandon {
				d.abandon = outcome
				ch.unsettled.touch(d)
			}
		}
	}
	if l.spec.Expiry == command.ExpireWithSession || l.spec.Expiry == command.ExpireWithConnection {
		l.awaits = ch.conn.id
	}
	ch.conn, ch.resend, l.until = ch.conn.vhost.nobody, nil, message.Never
	m.refreeze(ch)
	m.register(ch)
	m.touch(ch)
	if l.spec.Expiry == command.ExpireOnDetach {
		m.startExpiry(ch)
	}
	return left
}

func (m *Machine) startExpiry(ch *channel) {
	l := ch.link
	m.unregister(ch)
	l.awaits, l.until = 0, m.env.Now.Add(max(l.spec.Timeout, 0))
	m.register(ch)
	m.touch(ch)
	m.schedule(&ch.timer, ch)
	if l.until <= m.env.Now {
		m.closeChannel(ch)
	}
}

func (m *Machine) endSession(id command.ConnID, c *command.EndSession) {
	if conn := m.connection(id); conn != nil {
		m.env.Charge(conn.suspended.Len() / 8)
		for ch := range conn.suspended.All() {
			if spec := &ch.link.spec; spec.Expiry == command.ExpireWithSession && spec.Session == c.Session {
				m.startExpiry(ch)
			}
		}
	}
}

func (m *Machine) attach(ch *channel, c *command.Attach) *command.Error {
	if ch.link != nil || ch.lastTag > 0 || len(ch.consumers) > 0 {
		return command.Refuse(command.PreconditionFailed, "link '%s' needs a new channel", c.Name)
	}
	conn := ch.conn
	l := &link{spec: *c, vhost: conn.vhost.Name, user: conn.opened.User}
	l.spec.On, l.spec.Durable = command.On{}, c.Durable && c.Recoverable
	if c.Recoverable && len(conn.vhost.links) >= maxLinks && conn.vhost.links[l.name()] == nil {
		return command.Refuse(command.LimitExceeded, "vhost '%s' has %d links, and keeps no more for resuming", l.vhost, maxLinks)
	}
	var state *command.LinkState
	if old := conn.vhost.links[l.name()]; old != nil {
		if old.settling != nil {
			return errWait
		}
		state = m.takeOver(old, ch, l)
		if ch.gone {
			return nil
		}
	}
	store.Forget(m.env.Store, false, ch.key())
	ch.link, ch.lastTag = l, max(ch.lastTag, c.LastTag)
	m.trackPages(ch)
	ch.unsettled.changeAll()
	m.register(ch)
	m.touch(ch)
	if l.spec.Durable && !conn.durable {
		store.Forget(m.env.Store, false, conn.key())
		conn.durable = true
		m.changed(conn, true)
	}
	m.reply(ch, c.On, command.Reply{Link: state})
	return nil
}

// takeOver closes the channel that has l's name, and moves what it kept to ch and l.
func (m *Machine) takeOver(old, ch *channel, l *link) *command.LinkState {
	if !old.suspended() {
		err := command.Refuse(command.Stolen, "link '%s' has been attached again by container '%s'", l.spec.Name, l.spec.Container)
		m.tell(old, command.Effect{Kind: command.Failed, Reply: &command.Reply{Err: err}})
		if old.link.spec.Expiry == command.ExpireOnDetach {
			old.link.spec.Expiry = command.ExpireNever // the link is not left detached
		}
		m.suspend(old)
	}
	defer m.closeChannel(old)
	if old.gone || ch.gone || old.link.spec.Node != l.spec.Node {
		return nil
	}
	state := &command.LinkState{LastTag: old.lastTag, Publishes: old.link.sortedReceipts()}
	l.receipts, l.cursor, l.browsed = old.link.receipts, old.link.cursor, old.link.browsed
	for d := range old.unsettled.between(0, old.lastTag) {
		moved := *d
		moved.consumer = nil
		m.env.Charge(1)
		m.release(old, d)
		m.hold(ch, moved)
		state.Deliveries = append(state.Deliveries, moved.tag)
	}
	ch.lastTag, ch.overdue = old.lastTag, old.overdue
	m.schedule(&ch.timer, ch)
	return state
}

// onlyConsumer returns a link's consumer, if it has one.
func (ch *channel) onlyConsumer() *consumer {
	if len(ch.consumers) == 1 {
		for _, c := range ch.consumers {
			return c
		}
	}
	return nil
}

func (m *Machine) resumeDeliveries(ch *channel, c *command.ResumeDeliveries) *command.Error {
	known := make(map[uint64]*command.KnownDelivery, len(c.Known))
	for i := range c.Known {
		known[c.Known[i].Tag] = &c.Known[i]
	}
	if ch.settling != nil {
		return errWait
	}
	ch.resend, ch.noNew = nil, c.NoNew
	var firstLeft uint64 // of the deliveries that there are no steps to release
	m.env.Charge(ch.unsettled.count / 8)
	for d := range ch.unsettled.between(0, ch.lastTag) {
		switch k := known[d.tag]; {
		case d.staged:
		case k != nil:
			ch.resend = append(ch.resend, d.tag)
			if k.Outcome != 0 {
				m.settle(ch, d, k.Outcome, k.Annotations)
			}
		case c.Partial:
		case m.env.Spent():
			firstLeft = cmp.Or(firstLeft, d.tag)
		default:
			m.browseAgain(ch, d)
			m.settle(ch, d, command.Release, nil)
		}
	}
	if firstLeft != 0 {
		release := command.Settle{Last: ch.lastTag, Outcome: command.Release, Unsent: true}
		m.settleLater(ch, &settlement{Settle: release, sparesResend: true}, firstLeft)
	}
	m.resume(ch)
	return nil
}

// browseAgain has a link's browser, if it has one, come back to a delivery's message.
func (m *Machine) browseAgain(ch *channel, d *delivery) {
	if c := ch.onlyConsumer(); d.browsed && c != nil && c.browses() && c.queue.id == d.queueID {
		c.cursor.Revisit(d.held.Position)
		m.wake(c.queue)
	}
}

func (m *Machine) findLink(ch *channel, c *command.FindLink) *command.Error {
	var r command.Reply
	if found := ch.conn.vhost.links[linkName{ch.conn.opened.User, c.Container, c.Name, c.Publishes}]; found != nil {
		r.Name = found.link.spec.Terminus
	}
	m.reply(ch, c.On, r)
	return nil
}

func (m *Machine) resendDeliveries(ch *channel) {
	if len(ch.resend) == 0 || ch.busy() {
		return
	}
	c := ch.onlyConsumer()
	for ; c != nil && len(ch.resend) > 0 && c.count < c.limit && ch.window > 0; ch.resend = ch.resend[1:] {
		var (
			sent  queue.Delivery
			found bool
		)
		if d := ch.unsettled.find(ch.resend[0]); d != nil && !d.staged {
			if d.queueID == c.queue.id {
				sent, found = c.queue.ShowAgain(d.held.Position)
			}
			if !found {
				m.settle(ch, d, command.Release, nil)
			}
		}
		e := m.send(ch, ch.resend[0], sent)
		e.Consumer, e.Resumed, e.Redelivered, e.Settled = c.spec.Consumer, true, true, !found
		c.count++
		c.refile()
		m.touchConsumer(c)
		m.wake(c.queue) // it may be draining
	}
}

func (m *Machine) resumePublishes(ch *channel, c *command.ResumePublishes) *command.Error {
	if l := ch.link; l != nil {
		all := l.receipts
		l.receipts = nil
		for _, key := range c.Known {
			if v, ok := all[key]; ok {
				l.setReceipt(key, v)
			}
		}
		m.touch(ch)
	}
	return nil
}

func (m *Machine) forgetReceipts(ch *channel, c *command.Forget) *command.Error {
	if ch.link != nil {
		for _, key := range c.Keys {
			delete(ch.link.receipts, key)
		}
		m.touch(ch)
	}
	return nil
}

func (ch *channel) remembers(c *command.Publish) bool {
	return c.Link.Remember && ch.link != nil && ch.link.spec.Recoverable
}

func (ch *channel) roomToRemember(c *command.Publish) *command.Error {
	if ch.remembers(c) && len(ch.link.receipts) >= ch.maxUnsettled() {
		return command.Refuse(command.LimitExceeded, "link '%s' has %d unsettled publishes, which is the limit", ch.link.spec.Name, ch.maxUnsettled())
	}
	return nil
}

// remember keeps a publish's receipt, in the same write as the message.
func (m *Machine) remember(ch *channel, c *command.Publish, confirm *command.Effect) {
	if ch.remembers(c) {
		ch.link.setReceipt(c.Link.Key, confirm.Verdict)
		m.touch(ch)
		if ch.durable() {
			confirm.After = m.barrier()
		}
	}
}

func (m *Machine) confirmAgain(ch *channel, c *command.Publish, confirm command.Effect) {
	confirm.Verdict = command.Unrouted
	if ch.link != nil && ch.link.receipts[c.Link.Key] != 0 {
		confirm.Verdict = ch.link.receipts[c.Link.Key]
	}
	if confirm.Verdict == command.Refused {
		confirm.Reply = &command.Reply{Ref: c.Ref, Err: command.Refuse(command.QueueFull, "a queue was full when the message was first sent")}
	}
	if c.Tag != 0 {
		m.tell(ch, confirm)
	}
}
