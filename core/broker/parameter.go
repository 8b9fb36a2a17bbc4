package broker

import (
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
	parameters, found := replace(m.parameters.list, c.Parameter, c.Remove, func(p Parameter) bool { return compareParameters(p, c.Parameter) == 0 })
	if c.Remove && !found {
		return Reply{}, refuse(NotFound, "no parameter '%s'", c.Name)
	}
	slices.SortFunc(parameters, compareParameters)
	m.parameters.list = parameters
	m.changed(&m.parameters, true)
	return Reply{Created: !found}, nil
}

func compareParameters(a, b Parameter) int {
	return cmp.Or(cmp.Compare(a.VHost, b.VHost), cmp.Compare(a.Component, b.Component), cmp.Compare(a.Name, b.Name))
}

// Parameters returns every parameter. The list is never modified.
func (m *Machine) Parameters() []Parameter { return m.parameters.list }

type parameters struct {
	object
	list []Parameter
}

func (p *parameters) walk(w *codec.Walker) {
	codec.List(w, &p.list, func(item *Parameter) { w.Record(func() { item.walk(w) }) })
}

func (p *parameters) save(s store.Store) { store.Keep(s, true, store.Parameters.Key(), p.walk) }
