package admin

import (
	"net/http"

	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/convert"
	"github.com/tandemq/tandemq/management/internal/lists"
	"github.com/tandemq/tandemq/management/internal/refusal"
)

func defaultBinding(vhost, queue string) report.BindingInfo {
	return report.BindingInfo{VHost: vhost, Destination: queue, Key: queue}
}

func vhostOfBinding(b *report.BindingInfo) string { return b.VHost }

func showBindings(infos lists.Items[report.BindingInfo]) lists.Items[api.Binding] {
	return lists.Convert(infos, func(b *report.BindingInfo) api.Binding { return convert.ShowBinding(*b) })
}

// defaultBindings lists the one that each queue has from the default exchange.
func (c *Caller) defaultBindings(vhost string) lists.Items[report.BindingInfo] {
	return lists.Convert(c.queueSummaries(vhost), func(q *report.QueueSummary) report.BindingInfo { return defaultBinding(q.VHost, q.Name) })
}

// Bindings lists bindings, with the one that each queue has from the default exchange.
func (c *Caller) Bindings(vhost string) lists.Items[api.Binding] {
	declared := list(c, vhost, &report.Bindings{VHost: vhost}, vhostOfBinding)
	return showBindings(lists.Merge(c.defaultBindings(vhost), declared, func(a, b *report.BindingInfo) bool { return a.VHost < b.VHost }))
}

// BindingsFrom lists an exchange's bindings.
func (c *Caller) BindingsFrom(vhost, exchange string) lists.Items[api.Binding] {
	if vhost != "" && exchange == "" {
		return showBindings(c.defaultBindings(vhost))
	}
	return showBindings(list(c, vhost, &report.BindingsFrom{VHost: vhost, Exchange: exchange}, vhostOfBinding))
}

// bindingsTo is for a caller who has entered the virtual host.
func (c *Caller) bindingsTo(vhost, destinationType, name string) lists.Items[report.BindingInfo] {
	isExchange := destinationType == api.ToExchange
	declared := read(c, c.local(), &report.BindingsTo{VHost: vhost, Name: name, IsExchange: isExchange})
	if isExchange {
		return declared
	}
	return lists.Join(lists.Of([]report.BindingInfo{defaultBinding(vhost, name)}, c.hasQueue(vhost, name)()), declared)
}

// BindingsTo lists the bindings that lead to a queue or an exchange.
func (c *Caller) BindingsTo(vhost, destinationType, name string) lists.Items[api.Binding] {
	if err := c.enter(api.Management, vhost); err != nil {
		return lists.Of[api.Binding](nil, err)
	}
	return showBindings(c.bindingsTo(vhost, destinationType, name))
}

// between is bindingsTo for those with the same ends as b.
func (c *Caller) between(b api.Binding) lists.Items[report.BindingInfo] {
	isExchange := b.DestinationType == api.ToExchange
	switch {
	case b.Source != "":
		return read(c, c.local(), &report.BindingsTo{VHost: b.VHost, Name: b.Destination, IsExchange: isExchange, Source: b.Source})
	case isExchange:
		return lists.Of[report.BindingInfo](nil, c.hasExchange(b.VHost, b.Destination)())
	}
	return lists.Of([]report.BindingInfo{defaultBinding(b.VHost, b.Destination)}, c.hasQueue(b.VHost, b.Destination)())
}

// BindingsBetween lists the bindings with the same ends as b. A missing end has none.
func (c *Caller) BindingsBetween(b api.Binding) lists.Items[api.Binding] {
	if err := c.enter(api.Management, b.VHost); err != nil {
		return lists.Of[api.Binding](nil, err)
	}
	return func(yield func(*api.Binding, error) bool) {
		for shown, err := range showBindings(c.between(b)) {
			if api.Refused(err, http.StatusNotFound) || !yield(shown, err) {
				return
			}
		}
	}
}

func noBinding(b api.Binding) error {
	return refusal.NotFound("no binding '%s' from exchange '%s' to %s", b.PropertiesKey, b.Source, refusal.Describe(b.DestinationType, b.VHost, b.Destination))
}

// findBinding returns the one with the ends and the PropertiesKey of b, or nil. It
// also takes a routing key that is not escaped, as rabbitmqadmin sends it.
func (c *Caller) findBinding(b api.Binding) (unescaped *report.BindingInfo, _ error) {
	for info, err := range c.between(b) {
		switch {
		case err != nil:
			return nil, err
		case convert.PropertiesKey(info.Key, info.Args) == b.PropertiesKey:
			return new(*info), nil
		case len(info.Args) == 0 && info.Key == b.PropertiesKey:
			unescaped = new(*info)
		}
	}
	return unescaped, nil
}

// Binding returns the one with the ends and the PropertiesKey of b.
func (c *Caller) Binding(b api.Binding) (api.Binding, error) {
	if err := c.enter(api.Management, b.VHost); err != nil {
		return api.Binding{}, err
	}
	found, err := c.findBinding(b)
	switch {
	case found != nil:
		return convert.ShowBinding(*found), nil
	case err == nil || api.Refused(err, http.StatusNotFound):
		return api.Binding{}, noBinding(b)
	}
	return api.Binding{}, err
}

// Bind adds a binding, and returns its properties key.
func (c *Caller) Bind(b api.Binding) (string, error) {
	cmd, err := convert.Bind(b)
	if err != nil {
		return "", err
	}
	key := convert.PropertiesKey(cmd.Key, cmd.Args)
	_, err = c.request(b.VHost, nil, cmd)
	return key, err
}

// Unbind deletes the binding with the ends and the PropertiesKey of b.
func (c *Caller) Unbind(b api.Binding) error {
	var found *report.BindingInfo // its arguments have types that JSON would lose
	look := func() (err error) {
		found, err = c.findBinding(b)
		return err
	}
	return c.within(b.VHost, look, func(call *commandlog.Call) error {
		if found == nil {
			return noBinding(b)
		}
		_, err := call.Request(&command.Bind{
			On: convert.On(), Remove: true, Source: found.Source, Destination: found.Destination, ToExchange: found.ToExchange, Key: found.Key, Args: found.Args,
		})
		return err
	})
}
