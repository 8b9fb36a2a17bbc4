package broker

import (
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/ordered"
	"github.com/tandemq/tandemq/core/store"
)

// A task is an object with work that has outlasted a command's steps: a channel that
// settles or closes, a connection that closes, a queue that is purged, anything that
// is deleted, or a virtual host whose policies have changed. None of that can fail.
//
// The work begins within its command, by the code that ticks then go on with. At the
// first level the steps never run out, so there are no tasks. Between two steps the
// object's records, and one Task record, hold all that is left to do.
//
// The tasks that one command leaves, and those that they leave in turn, are a job.
// Jobs take turns, so a small one never waits for a large one to end.
type task interface {
	base() *object
	// advance does what the steps allow.
	advance(m *Machine) (done bool)
	// walkTask covers what the object's other records do not say.
	walkTask(w *codec.Walker)
	// outlivesRestart says whether a standalone node stores the object.
	outlivesRestart() bool
}

// taskKey puts a job's newest object first. That is never waiting for an older one,
// whereas a connection waits for its channels, and a virtual host for all that is in it.
func taskKey(o *object) ordered.Key { return ordered.Key{Major: o.job, Minor: ^o.id} }

// run takes a task as far as it can go now, and leaves the rest to ticks.
func (m *Machine) run(t task) { m.conclude(t, t.advance(m)) }

func (m *Machine) conclude(t task, done bool) {
	o := t.base()
	switch {
	case !done:
		m.postpone(t)
	case o.job != 0:
		m.tasks.Delete(taskKey(o))
		store.Forget(m.env.Store, t.outlivesRestart(), store.Task.Key(o.id))
		o.job = 0
	}
}

func (m *Machine) postpone(t task) {
	o := t.base()
	switch {
	case m.job != 0:
	case o.job != 0:
		m.job = o.job
	default:
		m.job = m.env.NewID()
	}
	if o.job == 0 {
		o.job = m.job
		m.tasks.Put(taskKey(o), t)
	}
	m.saveTask(t)
}

func (m *Machine) saveTask(t task) {
	store.Keep(m.env.Store, t.outlivesRestart(), store.Task.Key(t.base().id), func(w *codec.Walker) { walkTask(w, t) })
}

func walkTask(w *codec.Walker, t task) {
	o := t.base()
	codec.Uint(w, &o.job)
	w.Flags(&o.gone)
	t.walkTask(w)
}

// HasTasks reports whether ticks have tasks to finish.
func (m *Machine) HasTasks() bool { return m.tasks.Len() > 0 }

func (m *Machine) hasJob(job uint64) bool {
	key, _, ok := m.tasks.From(ordered.Key{Major: job})
	return ok && key.Major == job
}

// advanceTasks goes round the jobs while steps last.
func (m *Machine) advanceTasks() {
	for m.HasTasks() && !m.env.Spent() {
		_, t, ok := m.tasks.From(ordered.Key{Major: m.lastJob + 1})
		if !ok {
			t = m.tasks.First()
		}
		m.job, m.lastJob = t.base().job, t.base().job
		m.run(t)
		m.env.Charge(stepsPerObject)
		m.serveAwake()
	}
	if !m.HasTasks() {
		m.lastJob = 0
	}
}

// finishTasks is for a node's own commands, which cannot wait.
func (m *Machine) finishTasks() { m.whole(m.advanceTasks) }

// forEach takes objects out of a map with end, while steps last.
func forEach[T any](m *Machine, objects *ordered.Map[T], end func(T)) (done bool) {
	for o := range objects.All() {
		if m.env.Spent() {
			return false
		}
		end(o)
	}
	return true
}
