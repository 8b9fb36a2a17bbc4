package broker

import (
	"cmp"
	"maps"
	"slices"

	"github.com/google/btree"

	"github.com/tandemq/tandemq/core/access"
	"github.com/tandemq/tandemq/core/catalog"
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/level"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/queue"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/core/store"
)

// A Machine is the whole shared state of a broker.
type Machine struct {
	env      queue.Env
	catalog  *catalog.Catalog
	vhosts   map[string]*vhost
	conns    map[command.ConnID]*connection
	turn     uint64 // rises with each delivery, to order consumers
	counters report.Counters

	usage     map[string]usage
	allRights *access.Rights

	index      index
	timers     *btree.BTreeG[*timer]
	unsaved    []stored
	replicated bool
	level      level.Level
	// enqueued is a hash of what has been enqueued since the last Outcome.
	enqueued hash

	// These last for one command.
	effects []command.Effect
	awake   []*queueState
	route   route
}

func newMachine(s store.Store, inspect message.Inspector) *Machine {
	m := &Machine{
		env:        queue.Env{Store: s, Inspect: inspect, Rules: s.Level().Rules()},
		vhosts:     map[string]*vhost{},
		conns:      map[command.ConnID]*connection{},
		usage:      map[string]usage{},
		allRights:  allRights(),
		index:      newIndex(),
		timers:     newTimers(),
		replicated: s.Replicated(),
		level:      s.Level(),
	}
	m.catalog = catalog.New(s, m.env.NewID)
	return m
}

func (m *Machine) walk(w *codec.Walker) {
	m.env.Walk(w)
	codec.Uint(w, &m.turn)
	m.catalog.WalkNodes(w)
	codec.Uint(w, &m.counters.DeadLetterCycles)
	codec.Uint(w, &m.counters.DeadLettersUnrouted)
	codec.Uint(w, &m.counters.DelayedUnrouted)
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
func (m *Machine) Unsaved() bool { return len(m.unsaved) > 0 || m.catalog.Unsaved() }

// Save writes the counters and cursors that change too often to write each time.
// The store holds a whole state only right after it: call it before each Seal.
func (m *Machine) Save() {
	s := m.env.Store
	if !m.replicated && m.barrier() != s.Open() {
		return
	}
	m.catalog.Save()
	for _, o := range m.unsaved {
		o.base().unsaved = false
		if !o.base().gone {
			o.save(s)
		}
	}
	clear(m.unsaved)
	m.unsaved = m.unsaved[:0]
	store.Keep(s, true, store.Machine.Key(), m.walk)
}
