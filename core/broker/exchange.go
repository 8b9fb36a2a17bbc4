package broker

import (
	"cmp"
	"strings"

	"github.com/tandemq/tandemq/core/access"
	"github.com/tandemq/tandemq/core/argument"
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/dedup"
	"github.com/tandemq/tandemq/core/delay"
	"github.com/tandemq/tandemq/core/exchange"
	"github.com/tandemq/tandemq/core/level"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/policy"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/core/store"
)

const (
	delayedType         = "x-delayed-message"
	delayedTypeArgument = "x-delayed-type"
)

type exchangeState struct {
	destination
	vhost    *vhost
	declared command.DeclareExchange
	known    []string // the arguments that its type reads

	router       exchange.Router[*destination]
	picksOne     bool
	isTopic      bool
	outbound     map[bindingKey]*binding
	alternate    string
	hasAlternate bool

	// Each is nil unless the type calls for it.
	window  *dedup.Window
	delayed *delay.Line
	timer   timer

	traffic report.Traffic
}

func (x *exchangeState) String() string { return x.vhost.describe("exchange", x.declared.Name) }

// newExchange checks a declaration, and returns an exchange that is not in use yet.
func newExchange(v *vhost, d command.DeclareExchange, at level.Level) (*exchangeState, *command.Error) {
	x := blankExchange(v, d)
	x.declaredAt = at
	return x, x.readArguments()
}

// blankExchange has the parts that the declaration's type calls for, and no settings.
func blankExchange(v *vhost, d command.DeclareExchange) *exchangeState {
	d.On = command.On{}
	x := &exchangeState{vhost: v, declared: d}
	x.exchange, x.durable = x, d.Durable
	switch d.Type {
	case delayedType:
		x.delayed = new(delay.Line)
	case dedup.Name:
		x.window = new(dedup.Window)
	}
	return x
}

func (x *exchangeState) readArguments() *command.Error {
	d := &x.declared
	r := argument.Reader{Args: x.declaredAt.Readable(d.Args)}
	r.Name(policy.AlternateExchange)
	x.applyPolicy()
	routesAs := d.Type
	switch d.Type {
	case delayedType:
		types := exchange.Types()
		routesAs = types[r.Choice(delayedTypeArgument, types...)]
		if !r.Has(delayedTypeArgument) {
			r.Refuse(delayedTypeArgument, "it must name the exchange type to route as: one of "+strings.Join(types, ", "))
		}
	case dedup.Name:
		x.window.Limits, routesAs = dedup.ReadLimits(&r), exchange.Fanout
		r.Choice("x-cache-persistence", "memory", "disk")
	}
	router, err := exchange.New[*destination](routesAs, r.Args)
	if r.Err != nil {
		return invalidArgument(r.Err, x.String())
	}
	if err != nil {
		return command.Refuse(command.PreconditionFailed, "%v", err)
	}
	x.router, x.picksOne, x.isTopic = router, routesAs == exchange.LocalRandom, routesAs == exchange.Topic
	x.known = append(r.Known, exchange.Arguments(routesAs)...)
	return nil
}

func (m *Machine) insertExchange(x *exchangeState, id uint64) {
	x.id = id
	records := store.Space(m.env.Store, x.durable)
	if x.window != nil {
		x.window.Records, x.window.Owner = records, id
	}
	if x.delayed != nil {
		*x.delayed = m.newLine(id, x.durable)
	}
	x.vhost.exchanges[x.declared.Name] = x
	x.vhost.exchangesByID.Put(x.byID(), x)
	m.index.addExchange(x)
}

func (m *Machine) addExchange(x *exchangeState) {
	m.env.Charge(stepsPerObject)
	m.insertExchange(x, m.env.NewID())
	m.changed(x, x.durable)
}

func (x *exchangeState) walkState(w *codec.Walker) {
	if x.window != nil {
		x.window.Walk(w)
	}
	if x.delayed != nil {
		x.delayed.Walk(w)
	}
	walkDeclaredLevel(w, &x.declaredAt)
}

func (x *exchangeState) save(s store.Store) {
	store.Keep(s, x.durable, store.Exchange.Key(x.id), func(w *codec.Walker) {
		walkDeclaration(w, &x.vhost.Name, &x.declared)
		x.walkState(w)
	})
}

func walkDeclaration(w *codec.Walker, vhost *string, declaration command.Command) {
	w.String(vhost)
	w.Record(func() { declaration.Walk(w) })
}

func notOnDefaultExchange() *command.Error {
	return command.Refuse(command.AccessRefused, "operation not permitted on the default exchange")
}

func reservedName(kind, name string) *command.Error {
	if !strings.HasPrefix(name, reservedPrefix) {
		return nil
	}
	return command.Refuse(command.AccessRefused, "%s name '%s' contains reserved prefix 'amq.*'", kind, name)
}

func (m *Machine) declareExchange(ch *channel, c *command.DeclareExchange) *command.Error {
	if c.Name == "" {
		return notOnDefaultExchange()
	}
	v := ch.conn.vhost
	if v.leavingExchanges[c.Name] != nil {
		return errWait
	}
	m.env.Charge(stepsPerObject / 2)
	current, err := v.exchange(c.Name)
	if !c.Passive {
		if err = ch.conn.mayDeclareExchange(c); err == nil {
			err = m.ensureExchange(v, current, c)
		}
	}
	if err == nil {
		m.reply(ch, c.On, command.Reply{Name: c.Name, Created: current == nil})
	}
	return err
}

// mayDeclareExchange treats an alternate exchange as a binding to it.
func (conn *connection) mayDeclareExchange(c *command.DeclareExchange) *command.Error {
	err := conn.mayUseExchange(access.Configure, c.Name)
	value, _ := c.Args.Get(policy.AlternateExchange)
	if alternate, ok := message.Text(value); ok {
		err = cmp.Or(err, conn.mayUseExchange(access.Read, c.Name), conn.mayUseExchange(access.Write, alternate))
	}
	return err
}

func (m *Machine) ensureExchange(v *vhost, current *exchangeState, c *command.DeclareExchange) *command.Error {
	at := m.level
	if current != nil {
		at = current.declaredAt
	}
	m.env.Charge(v.Policies.Steps(c.Name))
	x, err := newExchange(v, *c, at)
	if err != nil {
		return err
	}
	if current == nil {
		if err = reservedName("exchange", c.Name); err == nil {
			m.addExchange(x)
		}
		return err
	}
	same, was := comparison{of: current}, &current.declared
	same.field("type", c.Type, was.Type)
	same.field("durable", c.Durable, was.Durable)
	same.field("internal", c.Internal, was.Internal)
	same.field("auto_delete", c.AutoDelete, was.AutoDelete)
	same.args(current.known, at.Readable(c.Args), at.Readable(was.Args))
	return same.err
}

func (m *Machine) deleteNamedExchange(ch *channel, c *command.DeleteExchange) *command.Error {
	if err := ch.conn.mayUseExchange(access.Configure, c.Name); err != nil {
		return err
	}
	v := ch.conn.vhost
	switch x := v.exchanges[c.Name]; {
	case c.Name == "":
		return notOnDefaultExchange()
	case strings.HasPrefix(c.Name, reservedPrefix):
		return command.Refuse(command.AccessRefused, "deletion of system %s not allowed", v.describe("exchange", c.Name))
	case x == nil:
	case c.IfUnused && len(x.outbound) > 0:
		return command.Refuse(command.PreconditionFailed, "%s in use", x)
	default:
		m.deleteUnused(m.deleteExchange(x))
	}
	m.reply(ch, c.On, command.Reply{Name: c.Name})
	return nil
}
