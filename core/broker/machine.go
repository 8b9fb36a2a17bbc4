package broker

import (
	"cmp"
	"maps"
	"slices"

	"github.com/google/btree"

	"github.com/tandemq/tandemq/core/access"
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/queue"
	"github.com/tandemq/tandemq/core/store"
)

// stepsPerCommand bounds the scanning and dropping that one command does. What
// is left over goes on at the next Tick.
const stepsPerCommand = 1024

// A Machine is the whole shared state of a broker.
type Machine struct {
	env      queue.Env
	vhosts   map[string]*vhost
	users    map[string]*user
	conns    map[ConnID]*connection
	nodes    []Node
	turn     uint64 // rises with each delivery, to order consumers
	counters Counters

	parameters parameters
	usage      map[string]usage
	allRights  *access.Rights

	timers     *btree.BTreeG[*timer]
	unsaved    []stored
	replicated bool

	// These last for one command.
	effects []Effect
	awake   []*queueState
	route   route
}

func newMachine(s store.Store, inspect message.Inspector) *Machine {
	return &Machine{
		env:        queue.Env{Store: s, Inspect: inspect},
		vhosts:     map[string]*vhost{},
		users:      map[string]*user{},
		conns:      map[ConnID]*connection{},
		usage:      map[string]usage{},
		allRights:  allRights(),
		timers:     newTimers(),
		replicated: s.Replicated(),
	}
}

// Counters count the messages that were dropped for want of a way on.
type Counters struct {
	// DeadLetterCycles would have returned to a queue with no client involved.
	DeadLetterCycles uint64
	// DeadLettersUnrouted and DelayedUnrouted found no queue.
	DeadLettersUnrouted, DelayedUnrouted uint64
}

// Counters returns the counts so far.
func (m *Machine) Counters() Counters { return m.counters }

func (m *Machine) walk(w *codec.Walker) {
	m.env.Walk(w)
	codec.Uint(w, &m.turn)
	codec.List(w, &m.nodes, func(n *Node) { w.Record(func() { n.walk(w) }) })
	codec.Uint(w, &m.counters.DeadLetterCycles)
	codec.Uint(w, &m.counters.DeadLettersUnrouted)
	codec.Uint(w, &m.counters.DelayedUnrouted)
}

// A channelCommand is addressed to an open channel, and may be refused.
type channelCommand interface {
	address() *On
	apply(m *Machine, ch *channel) *Error
}

func (o *On) address() *On { return o }

// A generalCommand needs no channel, and sees to its own refusals.
type generalCommand interface {
	applyFor(m *Machine, id ConnID)
}

// Apply carries out a batch, and appends the resulting work to dst. Machine time
// is the later of now and what it was.
func (m *Machine) Apply(now message.Millis, b Batch, dst []Effect) []Effect {
	m.env.Now, m.effects = max(m.env.Now, now), dst
	var ch *channel
	for _, command := range b.Commands {
		m.env.Steps = stepsPerCommand
		switch c := command.(type) {
		case *Publish: // spares the commonest command a look-up of its interface
			ch = m.applyOn(b.Conn, ch, c)
		case generalCommand:
			c.applyFor(m, b.Conn)
		case channelCommand:
			ch = m.applyOn(b.Conn, ch, c)
		case AdminCommand:
			r, err := c.administer(m)
			r.Err = err
			m.answer(b.Conn, 0, r)
		}
		m.serveAwake()
	}
	dst, m.effects = m.effects, nil
	return dst
}

// applyOn returns the command's channel, which is likely to be the next one's too.
func (m *Machine) applyOn(id ConnID, ch *channel, c channelCommand) *channel {
	on := c.address()
	if ch == nil || ch.number != on.Channel || ch.gone || ch.suspended() {
		if ch = m.channel(id, on.Channel); ch == nil {
			return nil
		}
	}
	if err := c.apply(m, ch); err != nil {
		m.fail(ch, *on, err)
	}
	return ch
}

func (m *Machine) fail(ch *channel, on On, err *Error) {
	if !on.Soft {
		m.closeChannel(ch)
	}
	m.tell(ch, Effect{Kind: Failed, Reply: &Reply{Ref: on.Ref, Err: err}})
}

func (m *Machine) reply(ch *channel, on On, r Reply) {
	r.Ref = on.Ref
	m.tell(ch, Effect{Kind: Replied, Reply: &r})
}

// tell emits an effect that may reveal any change so far, and so waits for all.
func (m *Machine) tell(ch *channel, e Effect) {
	e.After = m.barrier()
	m.emit(ch, e)
}

func (m *Machine) emit(ch *channel, e Effect) {
	e.Conn, e.Channel = ch.conn.id, ch.number
	m.effects = append(m.effects, e)
}

// barrier is the epoch by which every durable change so far is on disk.
func (m *Machine) barrier() store.Epoch {
	if m.Unsaved() {
		return m.env.Store.Open()
	}
	return m.env.Store.Latest()
}

// An object is a part of the state that has a record of its own.
type object struct {
	id      uint64
	unsaved bool
	gone    bool
}

type stored interface {
	base() *object
	save(s store.Store)
}

func (o *object) base() *object { return o }

// inOrder returns objects in the order of their creation.
func inOrder[K comparable, T interface{ base() *object }](objects map[K]T) []T {
	return slices.SortedFunc(maps.Values(objects), func(a, b T) int { return cmp.Compare(a.base().id, b.base().id) })
}

// changed notes that an object must be saved, if the change outlives a restart.
func (m *Machine) changed(o stored, durable bool) {
	if !durable && !m.replicated {
		return
	}
	if b := o.base(); !b.unsaved {
		b.unsaved = true
		m.unsaved = append(m.unsaved, o)
	}
}

// Unsaved reports whether Save has objects to write.
func (m *Machine) Unsaved() bool { return len(m.unsaved) > 0 }

// Save writes the counters and cursors that change too often to write each time.
// The store holds a whole state only right after it: call it before each Seal.
func (m *Machine) Save() {
	s := m.env.Store
	if !m.replicated && m.barrier() != s.Open() {
		return
	}
	for _, o := range m.unsaved {
		if o.base().unsaved = false; !o.base().gone {
			o.save(s)
		}
	}
	clear(m.unsaved)
	m.unsaved = m.unsaved[:0]
	store.Keep(s, true, store.Machine.Key(), m.walk)
}
