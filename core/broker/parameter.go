package broker

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/store"
)

func (c *SetParameter) administer(m *Machine) (Reply, *Error) {
	if c.VHost != "" {
		if _, err := m.vhost(c.VHost); err != nil {
			return Reply{}, err
		}
	}
	if err := checkName("parameter", c.Name); err != nil {
		return Reply{}, err
	}
	list := m.parameters.list
	i, found := slices.BinarySearchFunc(list, c.Parameter, compareParameters)
	switch {
	case !found && (c.Remove || len(c.IfValue) > 0):
		return Reply{}, refuse(NotFound, "no parameter '%s'", c.Name)
	case len(c.IfValue) > 0 && !bytes.Equal(c.IfValue, list[i].Value):
		return Reply{}, refuse(PreconditionFailed, "parameter '%s' has been changed meanwhile", c.Name)
	case c.Holder != 0 && m.findUp(c.Holder) < 0, found && list[i].Holder != c.Holder && m.findUp(list[i].Holder) >= 0:
		return Reply{}, refuse(ResourceLocked, "parameter '%s' is not this node's to change", c.Name)
	}
	set, rest := []Parameter{c.Parameter}, list[i:]
	if found {
		rest = rest[1:]
	}
	if c.Remove {
		set = nil
	}
	m.parameters.list = slices.Concat(list[:i], set, rest)
	m.changed(&m.parameters, true)
	return Reply{Created: !found}, nil
}

func compareParameters(a, b Parameter) int {
	return cmp.Or(cmp.Compare(a.VHost, b.VHost), cmp.Compare(a.Component, b.Component), cmp.Compare(a.Name, b.Name))
}

// Parameters returns every parameter. The list is never modified.
func (m *Machine) Parameters() []Parameter { return m.parameters.list }

// FindParameter looks one up in what Parameters has returned.
func FindParameter(list []Parameter, vhost, component, name string) (Parameter, bool) {
	if i, found := slices.BinarySearchFunc(list, Parameter{VHost: vhost, Component: component, Name: name}, compareParameters); found {
		return list[i], true
	}
	return Parameter{}, false
}

type parameters struct {
	object
	list []Parameter
}

func (p *parameters) walk(w *codec.Walker) {
	codec.List(w, &p.list, func(item *Parameter) { w.Record(func() { item.walk(w) }) })
}

func (p *parameters) save(s store.Store) { store.Keep(s, true, store.Parameters.Key(), p.walk) }
