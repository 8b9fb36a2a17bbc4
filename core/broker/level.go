package broker

import (
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/level"
	"github.com/tandemq/tandemq/core/message"
)

// Raised tells the machine that its store's level has risen.
func (m *Machine) Raised() {
	m.level = m.env.Store.Level()
	m.env.Rules = m.level.Rules()
	for user := range m.linkAccounts.Keys() {
		m.readLinkLimit(user)
	}
}

// walkDeclaredLevel ends the record of a queue or an exchange. The first level has no such field.
func walkDeclaredLevel(w *codec.Walker, declaredAt *level.Level) {
	if w.Reading() {
		*declaredAt = level.First
	}
	w.Extension(*declaredAt > level.First, func() { codec.Uint(w, declaredAt) })
}

// arguments are those that meant something when the queue was declared.
func (q *queueState) arguments() message.Table { return q.declaredAt.Readable(q.declared.Args) }
