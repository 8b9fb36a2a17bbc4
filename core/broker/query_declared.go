package broker

import (
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/report"
)

// Checking a declaration costs as much as listing several objects, and more with long arguments.
const (
	declarationCost = 4
	argumentBytes   = 64
)

func (m *Machine) checkDeclared(q *report.Declared) (declared []bool) {
	spent := 0
	for i := 0; i < len(q.Declarations) && spent < report.PageSize; i++ {
		d := &q.Declarations[i]
		declared = append(declared, m.isDeclared(d))
		spent += declarationCost + argumentsCost(d.Queue.Args) + argumentsCost(d.Exchange.Args) + argumentsCost(d.Binding.Args)
	}
	return declared
}

func argumentsCost(args message.Table) int {
	if len(args) == 0 {
		return 0
	}
	return len(codec.Encode(func(w *codec.Walker) { w.Table(&args) })) / argumentBytes
}

// isDeclared runs the commands' own checks, but only on what exists, so they create nothing.
func (m *Machine) isDeclared(d *report.Declaration) bool {
	v := m.vhosts[d.VHost]
	if v == nil {
		return false
	}
	ch := &channel{conn: v.nobody}
	switch {
	case d.Queue.Name != "":
		return m.hasQueue(ch, &d.Queue)
	case d.Exchange.Name != "":
		current := v.exchanges[d.Exchange.Name]
		return current != nil && m.ensureExchange(v, current, &d.Exchange) == nil
	}
	b, err := ch.resolveBinding(&d.Binding)
	return err == nil && b.source.outbound[b.key()] != nil
}

// hasQueue is false for a queue that expires, since declaring it counts as a use.
func (m *Machine) hasQueue(ch *channel, c *command.DeclareQueue) bool {
	q := ch.conn.vhost.queues[c.Name]
	if q == nil || q.Expires != message.Never {
		return false
	}
	_, err := m.ensureQueue(ch, c)
	return err == nil
}
