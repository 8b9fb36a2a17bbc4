package broker

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/store"
)

func (m *Machine) setParameter(c *command.SetParameter) (command.Reply, *command.Error) {
	if c.VHost != "" {
		if _, err := m.vhost(c.VHost); err != nil {
			return command.Reply{}, err
		}
	}
	if err := checkName("parameter", c.Name); err != nil {
		return command.Reply{}, err
	}
	list := m.parameters.list
	i, found := slices.BinarySearchFunc(list, c.Parameter, compareParameters)
	switch {
	case !found && (c.Remove || len(c.IfValue) > 0):
		return command.Reply{}, command.Refuse(command.NotFound, "no parameter '%s'", c.Name)
	case len(c.IfValue) > 0 && !bytes.Equal(c.IfValue, list[i].Value):
		return command.Reply{}, command.Refuse(command.PreconditionFailed, "parameter '%s' has been changed meanwhile", c.Name)
	case c.Holder != 0 && m.findUp(c.Holder) < 0, found && list[i].Holder != c.Holder && m.findUp(list[i].Holder) >= 0:
		return command.Reply{}, command.Refuse(command.ResourceLocked, "parameter '%s' is not this node's to change", c.Name)
	}
	set, rest := []command.Parameter{c.Parameter}, list[i:]
	if found {
		rest = rest[1:]
	}
	if c.Remove {
		set = nil
	}
	m.parameters.list = slices.Concat(list[:i], set, rest)
	m.changed(&m.parameters, true)
	return command.Reply{Created: !found}, nil
}

func compareParameters(a, b command.Parameter) int {
	return cmp.Or(cmp.Compare(a.VHost, b.VHost), cmp.Compare(a.Component, b.Component), cmp.Compare(a.Name, b.Name))
}

// Parameters returns every parameter. The list is never modified.
func (m *Machine) Parameters() []command.Parameter { return m.parameters.list }

// FindParameter looks one up in what Parameters has returned.
func FindParameter(list []command.Parameter, vhost, component, name string) (command.Parameter, bool) {
	if i, found := slices.BinarySearchFunc(list, command.Parameter{VHost: vhost, Component: component, Name: name}, compareParameters); found {
		return list[i], true
	}
	return command.Parameter{}, false
}

type parameters struct {
	object
	list []command.Parameter
}

func (p *parameters) walk(w *codec.Walker) {
	codec.List(w, &p.list, func(item *command.Parameter) { w.Record(func() { item.Walk(w) }) })
}

func (p *parameters) save(s store.Store) { store.Keep(s, true, store.Parameters.Key(), p.walk) }
