package catalog

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/store"
)

// The parameters share one record. The list is sorted, and is replaced and never modified.
type parameters struct {
	record
	list []command.Parameter
}

func (*parameters) key() []byte { return store.Parameters.Key() }

func (p *parameters) walk(w *codec.Walker) {
	codec.List(w, &p.list, func(item *command.Parameter) { w.Record(func() { item.Walk(w) }) })
}

// SetParameter sets or removes a parameter. One that a running node holds is that node's alone.
func (c *Catalog) SetParameter(set *command.SetParameter) (created bool, _ *command.Error) {
	if set.VHost != "" {
		if _, err := c.VHost(set.VHost); err != nil {
			return false, err
		}
	}
	if err := checkName("parameter", set.Name); err != nil {
		return false, err
	}
	list := c.parameters.list
	i, found := SearchParameters(list, set.VHost, set.Component, set.Name)
	switch {
	case !found && (set.Remove || len(set.IfValue) > 0):
		return false, command.Refuse(command.NotFound, "no parameter '%s'", set.Name)
	case len(set.IfValue) > 0 && !bytes.Equal(set.IfValue, list[i].Value):
		return false, command.Refuse(command.PreconditionFailed, "parameter '%s' has been changed meanwhile", set.Name)
	case set.Holder != 0 && !c.IsUp(set.Holder), found && list[i].Holder != set.Holder && c.IsUp(list[i].Holder):
		return false, command.Refuse(command.ResourceLocked, "parameter '%s' is not this node's to change", set.Name)
	}
	added, rest := []command.Parameter{set.Parameter}, list[i:]
	if found {
		rest = rest[1:]
	}
	if set.Remove {
		added = nil
	}
	c.parameters.list = slices.Concat(list[:i], added, rest)
	if set.Holder == 0 {
		c.changed(&c.parameters)
	} else {
		c.saveLater(&c.parameters) // a node's status is no definition
	}
	return !found, nil
}

// Parameters returns every parameter, by virtual host, component and name. The list is never modified.
func (c *Catalog) Parameters() []command.Parameter { return c.parameters.list }

// SearchParameters returns where a parameter is, or would be, in a list that is sorted as Parameters is.
func SearchParameters(list []command.Parameter, vhost, component, name string) (i int, found bool) {
	wanted := command.Parameter{VHost: vhost, Component: component, Name: name}
	return slices.BinarySearchFunc(list, wanted, func(a, b command.Parameter) int {
		return cmp.Or(cmp.Compare(a.VHost, b.VHost), cmp.Compare(a.Component, b.Component), cmp.Compare(a.Name, b.Name))
	})
}

// FindParameter looks one up in a list that is sorted as Parameters is.
func FindParameter(list []command.Parameter, vhost, component, name string) (command.Parameter, bool) {
	if i, found := SearchParameters(list, vhost, component, name); found {
		return list[i], true
	}
	return command.Parameter{}, false
}
