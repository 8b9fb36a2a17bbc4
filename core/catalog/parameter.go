package catalog

import (
	"bytes"
	"cmp"
	"iter"
	"slices"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/ordered"
	"github.com/tandemq/tandemq/core/store"
)

// A parameter has a record of its own, unless the catalog's list is stored.
type parameter struct {
	record
	command.Parameter
}

func (p *parameter) key() []byte {
	return append(store.Parameter.Key(), codec.Encode(func(w *codec.Walker) {
		w.String(&p.VHost)
		w.String(&p.Component)
		w.String(&p.Name)
	})...)
}

func (p *parameter) walk(w *codec.Walker) { p.Walk(w) }

// A parameterList is the first level's one record of all parameters. At a later
// level, the first change to any of them gives each its own.
type parameterList struct {
	record
	parameters *ordered.Index[*command.Parameter, parameter]
	stored     bool
}

func (*parameterList) key() []byte { return store.Parameters.Key() }

// walk is only for writing.
func (l *parameterList) walk(w *codec.Walker) {
	var all []command.Parameter
	for p := range l.parameters.From(&command.Parameter{}) {
		all = append(all, *p)
	}
	walkParameters(w, &all)
}

func walkParameters(w *codec.Walker, all *[]command.Parameter) {
	codec.List(w, all, func(p *command.Parameter) { w.Record(func() { p.Walk(w) }) })
}

func (c *Catalog) loadParameters() {
	var all []command.Parameter
	c.list.stored = store.Read(c.store.Durable(), c.list.key(), func(w *codec.Walker) { walkParameters(w, &all) })
	for _, p := range all {
		c.parameters.Add(&parameter{Parameter: p})
	}
	store.Each(c.store, store.Parameter, func(key, value []byte) {
		p := new(parameter)
		store.Decode(key, value, p.walk)
		c.parameters.Add(p)
	})
}

// sharesRecord reports whether the parameters are kept in one record. If they no longer are, it divides that.
func (c *Catalog) sharesRecord() bool {
	if !c.store.Level().Rules().SplitsParameters {
		return true
	}
	if c.list.stored {
		c.list.stored, c.list.gone = false, true
		store.Forget(c.store, true, c.list.key())
		for _, p := range c.parameters.From(&command.Parameter{}) {
			c.saveLater(p)
		}
	}
	return false
}

func (c *Catalog) saveList() {
	c.list.stored = true
	c.saveLater(&c.list)
}

func (c *Catalog) saveParameter(p *parameter) {
	if c.sharesRecord() {
		c.saveList()
		return
	}
	c.saveLater(p)
}

func (c *Catalog) removeParameter(p *parameter) {
	c.parameters.Remove(p)
	p.gone = true
	if c.sharesRecord() {
		c.saveList()
		return
	}
	store.Forget(c.store, true, p.key())
}

// dropParameters removes those of a virtual host.
func (c *Catalog) dropParameters(vhost string) {
	var doomed []*parameter
	for _, p := range c.parameters.From(&command.Parameter{VHost: vhost}) {
		if p.VHost != vhost {
			break
		}
		doomed = append(doomed, p)
	}
	for _, p := range doomed {
		c.removeParameter(p)
	}
	if !c.list.stored && c.sharesRecord() {
		c.saveList() // the first level writes even an empty list here
	}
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
	p := c.parameter(&set.Parameter)
	found := p != nil
	switch {
	case !found && (set.Remove || len(set.IfValue) > 0):
		return false, command.Refuse(command.NotFound, "no parameter '%s'", set.Name)
	case len(set.IfValue) > 0 && !bytes.Equal(set.IfValue, p.Value):
		return false, command.Refuse(command.PreconditionFailed, "parameter '%s' has been changed meanwhile", set.Name)
	case set.Holder != 0 && !c.IsUp(set.Holder), found && p.Holder != set.Holder && c.IsUp(p.Holder):
		return false, command.Refuse(command.ResourceLocked, "parameter '%s' is not this node's to change", set.Name)
	case set.Remove:
		c.removeParameter(p)
	case found:
		p.Parameter = set.Parameter
		c.saveParameter(p)
	default:
		p = &parameter{Parameter: set.Parameter}
		c.parameters.Add(p)
		c.saveParameter(p)
	}
	if set.Holder == 0 { // a node's status is no definition
		c.revision++
	}
	return !found, nil
}

// parameter returns the one with the same names, or nil.
func (c *Catalog) parameter(named *command.Parameter) *parameter {
	for key, p := range c.parameters.From(named) {
		if compareParameters(key, named) == 0 {
			return p
		}
		break
	}
	return nil
}

// ParameterValue returns nil if it is not set.
func (c *Catalog) ParameterValue(vhost, component, name string) []byte {
	if p := c.parameter(&command.Parameter{VHost: vhost, Component: component, Name: name}); p != nil {
		return p.Value
	}
	return nil
}

// Parameters yields them by virtual host, component and name, from the names of one on.
func (c *Catalog) Parameters(from command.Parameter) iter.Seq[command.Parameter] {
	return func(yield func(command.Parameter) bool) {
		for p := range c.parameters.From(&from) {
			if !yield(*p) {
				return
			}
		}
	}
}

func compareParameters(a, b *command.Parameter) int {
	return cmp.Or(cmp.Compare(a.VHost, b.VHost), cmp.Compare(a.Component, b.Component), cmp.Compare(a.Name, b.Name))
}

// FindParameter looks one up in a list that is sorted as Parameters is.
func FindParameter(list []command.Parameter, vhost, component, name string) (command.Parameter, bool) {
	wanted := &command.Parameter{VHost: vhost, Component: component, Name: name}
	i, found := slices.BinarySearchFunc(list, wanted, func(p command.Parameter, wanted *command.Parameter) int { return compareParameters(&p, wanted) })
	if !found {
		return command.Parameter{}, false
	}
	return list[i], true
}
