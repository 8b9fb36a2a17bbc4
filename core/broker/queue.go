package broker

import (
	"slices"
	"strings"

	"github.com/tandemq/tandemq/core/access"
	"github.com/tandemq/tandemq/core/argument"
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/delay"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/ordered"
	"github.com/tandemq/tandemq/core/policy"
	"github.com/tandemq/tandemq/core/queue"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/core/sighting"
	"github.com/tandemq/tandemq/core/store"
)

// A queueState is a queue's declaration and clients, around its messages.
type queueState struct {
	destination
	*queue.Queue
	vhost    *vhost
	declared command.DeclareQueue
	// The connection of an exclusive queue, and the channel of a temporary one.
	ownerConn    command.ConnID
	ownerChannel uint64
	owner        *channel // that channel, while it is open
	orphaned     bool     // it has closed
	// delayed holds the publishes that named a time for their delivery.
	delayed delay.Line

	consumers  ordered.Map[*consumer] // in the order of their start
	draining   ordered.Map[*consumer]
	discarding ordered.Map[*consumer] // those that discard what fails their filter, which is the same
	rota       ordered.Map[*consumer] // see rota.go
	round      round
	election   *election             // nil unless it has a single active consumer
	senders    ordered.Map[*channel] // those that have it as their Target

	holds int // the frozen channels that have messages of it
	// abandoned says that it lost its last consumer while it was held.
	abandoned bool
	purger    *requester // nil unless a task is purging it
	emptied   bool       // it is gone, and so are its messages

	lastUsed   message.Millis
	unfinished message.Millis // when it ran out of steps, or Never
	timer      timer
	awake      bool

	policies policy.Choice
	traffic  report.Traffic
}

func (q *queueState) String() string { return q.vhost.describe("queue", q.declared.Name) }

func (q *queueState) walkDeclaration(w *codec.Walker, vhost *string) {
	walkDeclaration(w, vhost, &q.declared)
	codec.Uint(w, &q.ownerConn)
	codec.Uint(w, &q.ownerChannel)
	walkDeclaredLevel(w, &q.declaredAt)
}

func (q *queueState) walkState(w *codec.Walker) {
	w.Record(func() { q.Walk(w) })
	codec.Int(w, &q.lastUsed)
	codec.Int(w, &q.unfinished)
	w.Flags(&q.orphaned)
	codec.Uint(w, &q.delayed.Owner)
	q.delayed.Walk(w)
	w.Extension(q.abandoned || q.round != round{}, func() {
		w.Flags(&q.abandoned, &q.round.again)
		codec.Uint(w, &q.round.next.Major)
		codec.Uint(w, &q.round.next.Minor)
	})
}

func (q *queueState) save(s store.Store) {
	store.Keep(s, q.durable, store.QueueState.Key(q.id), q.walkState)
}

// insertQueue completes a queue that has its id, its declaration and its owners.
func (m *Machine) insertQueue(q *queueState, kind queue.Type) {
	d := &q.declared
	q.queue, q.durable, q.unfinished = q, d.Durable && !d.Exclusive && !d.Temporary, message.Never
	m.env.Charge(q.vhost.Policies.Steps(d.Name))
	q.Queue = queue.New(&m.env, q.id, q.durable, q.choosePolicies(kind))
	q.Changed = func(durable bool) { m.changed(q, durable) }
	q.delayed = m.newLine(q.id, q.durable)
	q.vhost.queues[d.Name] = q
	q.vhost.queuesByID.Put(q.byID(), q)
	m.index.addQueue(q)
}

// use starts anew the time for which a queue may go unused.
func (m *Machine) use(q *queueState) {
	if q.Expires != message.Never {
		q.lastUsed = m.env.Now
		m.changed(q, q.durable)
		m.schedule(&q.timer, q)
	}
}

func (q *queueState) unusedUntil() message.Millis {
	if q.consumers.Len() > 0 {
		return message.Never
	}
	return q.lastUsed.Add(q.Expires)
}

func (q *queueState) deadline() message.Millis {
	if q.held() {
		return message.Never
	}
	return min(q.Deadline(), q.unfinished, q.unusedUntil(), q.delayed.Due())
}

func (q *queueState) expire(m *Machine) {
	if q.unusedUntil() <= m.env.Now {
		m.deleteQueue(q)
		return
	}
	m.enqueueDue(q)
	m.serveSoon(q)
}

// outlived reports whether nothing keeps a temporary queue any more.
func (q *queueState) outlived() bool {
	d := &q.declared
	return q.orphaned && (!d.WhileLinked || q.consumers.Len()+q.senders.Len() == 0) && (!d.WhileFilled || q.Len()+q.delayed.Len() == 0)
}

// queue returns a queue that the channel may use.
func (ch *channel) queue(name string) (*queueState, *command.Error) {
	q, err := ch.conn.vhost.queue(name)
	if err == nil && (q.declared.Exclusive && q.ownerConn != ch.conn.id || isReplyAddress(name) && q.ownerChannel != ch.id) {
		return nil, q.locked()
	}
	return q, err
}

func isReplyAddress(name string) bool { return strings.HasPrefix(name, command.ReplyQueuePrefix) }

func (q *queueState) locked() *command.Error {
	return command.Refuse(command.ResourceLocked, "cannot obtain exclusive access to locked %s. It could be originally declared on "+
		"another connection or the exclusive property value does not match that of the original declaration.", q)
}

func (m *Machine) declareQueue(ch *channel, c *command.DeclareQueue) *command.Error {
	current := ch.conn.vhost.queues[c.Name]
	if m.mustAwaitQueue(ch.conn.vhost, c.Name, current) {
		return errWait
	}
	m.env.Charge(stepsPerObject)
	q, err := m.ensureQueue(ch, c)
	if err != nil {
		return err
	}
	m.use(q)
	m.dropExpired(q)
	m.reply(ch, c.On, command.Reply{Name: c.Name, Messages: q.Ready(), Consumers: uint64(q.consumers.Len()), Created: current == nil})
	return nil
}

// mustAwaitQueue reports whether a task is deleting the queue of that name, which
// may be nil, or is about to, or is changing its messages.
func (m *Machine) mustAwaitQueue(v *vhost, name string, q *queueState) bool {
	switch {
	case m.env.Whole:
		return false
	case q == nil:
		return v.leavingQueues[name] != nil
	}
	owner := m.conns[q.ownerConn]
	return q.held() || owner != nil && owner.gone
}

func (m *Machine) ensureQueue(ch *channel, c *command.DeclareQueue) (*queueState, *command.Error) {
	v := ch.conn.vhost
	if !c.Generated && isReplyAddress(c.Name) {
		return v.queue(c.Name)
	}
	current, err := ch.queue(c.Name)
	if c.Passive || err != nil && err.Code != command.NotFound || err == nil && c.IfMissing {
		return current, err
	}
	if err := reservedName("queue", c.Name); err != nil && !c.Generated {
		return nil, err
	}
	if err := ch.conn.mayUseQueue(access.Configure, c.Name); err != nil {
		return nil, err
	}
	c = withDefaultType(c, v, current)
	at := m.level
	if current != nil {
		at = current.declaredAt
	}
	r := argument.Reader{Args: at.Readable(c.Args)}
	settings := queue.ReadSettings(&r)
	if r.Err != nil {
		return nil, invalidArgument(r.Err, v.describe("queue", c.Name))
	}
	if err := ch.conn.mayDeadLetter(c.Name, &settings); err != nil {
		return nil, err
	}
	if current != nil {
		return current, compareQueue(c, current, settings.Type, r.Known)
	}
	if property := ruledOutProperty(c, settings.Type); property != "" {
		err := command.Refuse(command.PreconditionFailed, "invalid property '%s' for %s: a %s queue cannot have it",
			property, v.describe("queue", c.Name), settings.Type)
		err.Cause = command.InvalidProperty
		return nil, err
	}
	if v.Limits.Reached(command.MaxQueues, len(v.queues)+v.otherQueues) && !isReplyAddress(c.Name) {
		return nil, command.Refuse(command.PreconditionFailed, "cannot declare queue '%s': queue limit in vhost '%s' (%d) is reached",
			c.Name, v.Name, v.Limits[command.MaxQueues])
	}
	return m.createQueue(ch, c, settings.Type), nil
}

// withDefaultType names the virtual host's default type, if the declaration names
// none and can be of any. A classic queue from before that default stays valid.
func withDefaultType(c *command.DeclareQueue, v *vhost, current *queueState) *command.DeclareQueue {
	_, named := c.Args.Get(queue.TypeArgument)
	if named || v.DefaultQueueType == "" || ruledOutProperty(c, queue.Quorum) != "" || current != nil && current.Type == queue.Classic {
		return c
	}
	typed := *c
	typed.Args = c.Args.With(queue.TypeArgument, v.DefaultQueueType)
	return &typed
}

func compareQueue(c *command.DeclareQueue, current *queueState, kind queue.Type, known []string) *command.Error {
	same, was := comparison{of: current}, &current.declared
	if c.Exclusive != was.Exclusive {
		return current.locked()
	}
	same.field("durable", c.Durable && !c.Exclusive, was.Durable && !was.Exclusive)
	same.field("auto_delete", c.AutoDelete, was.AutoDelete)
	same.field(queue.TypeArgument, kind, current.Type)
	same.args(slices.DeleteFunc(known, func(name string) bool { return name == queue.TypeArgument }), current.declaredAt.Readable(c.Args), current.arguments())
	return same.err
}

func ruledOutProperty(c *command.DeclareQueue, kind queue.Type) (property string) {
	switch {
	case kind == queue.Classic:
	case c.AutoDelete:
		return "auto-delete"
	case c.Exclusive:
		return "exclusive-owner"
	case !c.Durable:
		return "non-durable"
	}
	return ""
}

func (m *Machine) createQueue(ch *channel, c *command.DeclareQueue, kind queue.Type) *queueState {
	q := &queueState{vhost: ch.conn.vhost, declared: *c}
	q.id, q.declared.On = m.env.NewID(), command.On{}
	q.declaredAt = m.level
	if c.Exclusive {
		q.ownerConn = ch.conn.id
		ch.conn.owned.Put(q.byID(), q)
	}
	if c.Temporary {
		q.ownerChannel, q.owner = ch.id, ch
		ch.temporary.Put(q.byID(), q)
	}
	m.insertQueue(q, kind)
	store.Keep(m.env.Store, q.durable, store.Queue.Key(q.id), func(w *codec.Walker) { q.walkDeclaration(w, &q.vhost.Name) })
	return q
}

func (m *Machine) setTarget(ch *channel, c *command.Target) *command.Error {
	exchange := ""
	if c.IsExchange {
		exchange = c.Name
	}
	if _, err := ch.exchangeToPublish(exchange); err != nil && c.IsExchange {
		return err
	} else if err != nil {
		return m.undeclare(ch, c.On, c.Name, err)
	}
	if !c.IsExchange {
		q, err := ch.conn.vhost.queue(c.Name)
		if err != nil {
			return err
		}
		ch.setTarget(q)
		m.see(q.watch(), ch, sighting.Publisher)
		m.touch(ch)
	}
	m.leadTo(ch, linkNode{name: c.Name, isExchange: c.IsExchange})
	m.reply(ch, c.On, command.Reply{Name: c.Name})
	return nil
}
