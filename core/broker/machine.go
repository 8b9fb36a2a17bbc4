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
	"github.com/tandemq/tandemq/core/ordered"
	"github.com/tandemq/tandemq/core/queue"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/core/shrink"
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

	usage map[string]usage
	// connsOf has the connections of each user name.
	connsOf   map[string]*ordered.Map[*connection]
	allRights *access.Rights

	linkAccounts shrink.Map[string, *linkAccount] // by user
	linkRemovals map[string]int                   // how many such tasks each user has
	// firstLevelLinks has the kept links whose records are as the first level wrote them.
	firstLevelLinks ordered.Map[*channel]

	index      index
	timers     *btree.BTreeG[*timer]
	unsaved    []stored
	replicated bool
	level      level.Level
	// enqueued is a hash of what has been enqueued since the last Outcome.
	enqueued hash

	tasks   ordered.Map[task]
	lastJob uint64 // the one that a tick last advanced
	cut     map[command.ConnID]bool
	// spentBy has the steps that count against each connection in this round.
	spentBy    map[command.ConnID]int
	sparePages sparePages

	// These last for one command.
	effects []command.Effect
	awake   []*queueState
	crowded []*channel // those with more stalled consumers than were enlisted at once
	route   route
	allowed int    // the steps that it has been given
	job     uint64 // of the tasks that it has left, or 0
	bulky   bool   // a commit stores so much that every body is worth sharing
	// outdated has the virtual hosts whose policies an import has changed. It is nil outside one.
	outdated map[uint64]*vhost
}

func newMachine(s store.Store, inspect message.Inspector) *Machine {
	m := &Machine{
		env:          queue.Env{Store: s, Inspect: inspect, Rules: s.Level().Rules(), Whole: true},
		vhosts:       map[string]*vhost{},
		conns:        map[command.ConnID]*connection{},
		usage:        map[string]usage{},
		connsOf:      map[string]*ordered.Map[*connection]{},
		cut:          map[command.ConnID]bool{},
		linkRemovals: map[string]int{},
		allRights:    allRights(),
		index:        newIndex(),
		timers:       newTimers(),
		replicated:   s.Replicated(),
		level:        s.Level(),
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
	w.Extension(m.lastJob != 0, func() { codec.Uint(w, &m.lastJob) })
}

// An object is a part of the state that has a record of its own.
type object struct {
	id uint64
	// job is 0 unless the object is a task.
	job     uint64
	unsaved bool
	// gone is set when its end begins. It keeps its records until any task is done.
	gone bool
}

func (o *object) byID() ordered.Key { return ordered.ID(o.id) }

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
		b := o.base()
		b.unsaved = false
		if !b.gone || b.job != 0 {
			o.save(s)
		}
	}
	m.unsaved = recycled(m.unsaved)
	store.Keep(s, true, store.Machine.Key(), m.walk)
}

// recycled returns a scratch slice for reuse, unless one large step has made it huge.
func recycled[T any](scratch []T) []T {
	if cap(scratch) > 1<<14 {
		return nil
	}
	clear(scratch)
	return scratch[:0]
}
