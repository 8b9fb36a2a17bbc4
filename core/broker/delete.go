package broker

import (
	"github.com/tandemq/tandemq/core/access"
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/dedup"
	"github.com/tandemq/tandemq/core/queue"
	"github.com/tandemq/tandemq/core/store"
)

// A deleted queue or exchange is gone at once: nothing finds it, and nothing is routed
// to it. While a task takes it apart, its virtual host lists it as leaving, and a
// declaration of its name waits.

// fewBindings is how many can be looked at, or removed, without a thought for the budget.
const fewBindings = 16

func (m *Machine) deleteNamedQueue(ch *channel, c *command.DeleteQueue) *command.Error {
	r := command.Reply{Name: c.Name}
	switch q, err := ch.queueFor(access.Configure, c.Name); {
	case err != nil && err.Code == command.NotFound:
	case err != nil:
		return err
	case q.held() || q.job != 0:
		return errWait
	case c.IfEmpty && q.Ready() > 0:
		return command.Refuse(command.PreconditionFailed, "%s not empty", q)
	case c.IfUnused && q.consumers.Len() > 0:
		return command.Refuse(command.PreconditionFailed, "%s in use", q)
	default:
		r.Messages = q.Ready()
		m.deleteQueue(q)
	}
	if !ch.gone {
		m.reply(ch, c.On, r)
	}
	return nil
}

func (m *Machine) deleteQueue(q *queueState) {
	if q.gone {
		return
	}
	m.env.Charge(2 * stepsPerObject)
	q.gone, m.route.pins = true, true
	m.hideQueue(q)
	if owner := m.conns[q.ownerConn]; owner != nil {
		owner.owned.Delete(q.byID())
	}
	if q.owner != nil {
		q.owner.temporary.Delete(q.byID())
	}
	if q.purger != nil {
		m.answerPurge(q, q.Ready())
	}
	m.schedule(&q.timer, q)
	for c := range q.consumers.All() {
		if m.env.Spent() || !q.private() {
			break
		}
		m.env.Charge(1)
		m.seeSubscriptions(c)
	}
	m.run(q)
	if q.job != 0 && q.inbound.Len() <= fewBindings {
		// A consistent-hash exchange sends this queue's share nowhere until it is unbound.
		m.whole(func() { m.unbindInbound(&q.destination) })
	}
}

func (m *Machine) hideQueue(q *queueState) {
	v := q.vhost
	delete(v.queues, q.declared.Name)
	v.queuesByID.Delete(q.byID())
	m.index.removeQueue(q)
	if v.leavingQueues == nil {
		v.leavingQueues = map[string]*queueState{}
	}
	v.leavingQueues[q.declared.Name] = q
}

func (q *queueState) advance(m *Machine) (done bool) {
	if !q.gone {
		done = m.continuePurging(q) && q.Reindex()
		m.schedule(&q.timer, q)
		return done
	}
	if !m.emptyQueue(q) || !m.unbindInbound(&q.destination) || !m.dismissClients(q) ||
		!m.dropLinksTo(q.vhost, linkNode{name: q.declared.Name}) {
		m.changed(q, q.durable)
		return false
	}
	delete(q.vhost.leavingQueues, q.declared.Name)
	m.unwatch(&q.destination)
	store.Forget(m.env.Store, q.durable, store.Queue.Key(q.id))
	store.Forget(m.env.Store, q.durable, store.QueueState.Key(q.id))
	return true
}

func (q *queueState) walkTask(w *codec.Walker) {
	q.WalkTask(w)
	codec.Optional(w, &q.purger, func(r *requester) { r.walk(w) })
	w.Flags(&q.emptied)
}

func (q *queueState) outlivesRestart() bool { return q.durable }

func (m *Machine) emptyQueue(q *queueState) (done bool) {
	if q.emptied {
		return true
	}
	if !q.Delete() {
		return false
	}
	m.discardDelayed(q)
	// What is stored from now on must not name the lanes that have been released.
	changed := q.Changed
	q.Queue, q.emptied = queue.New(&m.env, q.id, q.durable, q.Settings), true
	q.Changed = changed
	return true
}

// dismissClients ends a deleted queue's consumers and closes its senders, while steps last.
func (m *Machine) dismissClients(q *queueState) (done bool) {
	if q.consumers.Len()+q.senders.Len() == 0 {
		return true
	}
	deleted := command.Refuse(command.ResourceDeleted, "%s was deleted", q)
	for c := range q.consumers.All() {
		if m.env.Spent() {
			return false
		}
		m.endConsumer(c)
		if !c.channel.gone {
			m.tell(c.channel, command.Effect{Kind: command.Cancelled, Consumer: c.spec.Consumer, Reply: &command.Reply{Err: deleted}})
		}
	}
	for ch := range q.senders.All() {
		if m.env.Spent() {
			return false
		}
		ch.setTarget(nil)
		m.touch(ch)
		if !ch.gone {
			m.fail(ch, command.On{}, deleted)
		}
	}
	return true
}

// unbindInbound removes the bindings to a deleted queue, while steps last.
func (m *Machine) unbindInbound(d *destination) (done bool) {
	sources, done := m.unbindAll(d, nil)
	m.deleteUnused(sources)
	return done
}

// deleteExchange returns the exchanges that were bound to x, as far as it has come.
func (m *Machine) deleteExchange(x *exchangeState) (sources []*exchangeState) {
	m.env.Charge(2 * stepsPerObject)
	x.gone = true
	m.hideExchange(x)
	m.schedule(&x.timer, x)
	if x.window != nil {
		m.env.Discard(x.id, x.durable, dedup.Kinds()...)
	}
	if x.delayed != nil {
		m.env.Discard(x.id, x.durable, store.Delayed)
	}
	sources, done := m.dismantle(x)
	m.conclude(x, done)
	return sources
}

func (m *Machine) hideExchange(x *exchangeState) {
	v := x.vhost
	delete(v.exchanges, x.declared.Name)
	v.exchangesByID.Delete(x.byID())
	m.index.removeExchange(x)
	if v.leavingExchanges == nil {
		v.leavingExchanges = map[string]*exchangeState{}
	}
	v.leavingExchanges[x.declared.Name] = x
}

func (m *Machine) dismantle(x *exchangeState) (sources []*exchangeState, done bool) {
	if !m.dropLinksTo(x.vhost, linkNode{name: x.declared.Name, isExchange: true}) {
		return nil, false
	}
	for b := m.firstOutbound(x); b != nil; b = m.firstOutbound(x) {
		if m.env.Spent() {
			return nil, false
		}
		m.unbind(b)
	}
	sources, done = m.unbindAll(&x.destination, nil)
	if done {
		delete(x.vhost.leavingExchanges, x.declared.Name)
		m.unwatch(&x.destination)
		store.Forget(m.env.Store, x.durable, store.Exchange.Key(x.id))
	}
	return sources, done
}

func (x *exchangeState) advance(m *Machine) (done bool) {
	sources, done := m.dismantle(x)
	m.deleteUnused(sources)
	return done
}

func (*exchangeState) walkTask(*codec.Walker) {}

func (x *exchangeState) outlivesRestart() bool { return x.durable }

// deleteUnused deletes those of the exchanges, which have just lost a binding,
// that are auto-delete and have none left; and so on up their own sources.
func (m *Machine) deleteUnused(exchanges []*exchangeState) {
	for i := 0; i < len(exchanges); i++ {
		if x := exchanges[i]; x.declared.AutoDelete && len(x.outbound) == 0 && !x.gone {
			exchanges = append(exchanges, m.deleteExchange(x)...)
		}
	}
}
