package admin

import (
	"cmp"
	"net/http"
	"slices"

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

// defaultBindings returns the one that each queue has from the default exchange.
func (c *Caller) defaultBindings(vhost string) ([]report.BindingInfo, error) {
	queues, err := c.queueSummaries(vhost)
	return lists.Map(queues, func(q report.QueueSummary) report.BindingInfo { return defaultBinding(q.VHost, q.Name) }), err
}

// Bindings lists bindings, with the one that each queue has from the default exchange.
func (c *Caller) Bindings(vhost string) ([]api.Binding, error) {
	list, err := c.defaultBindings(vhost)
	if err != nil {
		return nil, err
	}
	sees := c.seer()
	err = commandlog.Each(c.ctx, c.local(), &report.Bindings{VHost: vhost}, func(b *report.BindingInfo) {
		if sees(b.VHost) {
			list = append(list, *b)
		}
	})
	return convert.ShowBindings(list), refusal.Of(err)
}

// BindingsFrom lists an exchange's bindings.
func (c *Caller) BindingsFrom(vhost, exchange string) ([]api.Binding, error) {
	if vhost != "" && exchange == "" {
		list, err := c.defaultBindings(vhost)
		return convert.ShowBindings(list), err
	}
	list, err := collect(c, vhost, &report.BindingsFrom{VHost: vhost, Exchange: exchange}, vhostOfBinding)
	return convert.ShowBindings(list), err
}

// bindingsTo is for a caller who has entered the virtual host.
func (c *Caller) bindingsTo(vhost, destinationType, name string) ([]report.BindingInfo, error) {
	isExchange := destinationType == api.ToExchange
	list, err := commandlog.Collect(c.ctx, c.local(), &report.BindingsTo{VHost: vhost, Name: name, IsExchange: isExchange})
	if err != nil || isExchange {
		return list, refusal.Of(err)
	}
	return append(list, defaultBinding(vhost, name)), nil
}

// BindingsTo lists the bindings that lead to a queue or an exchange.
func (c *Caller) BindingsTo(vhost, destinationType, name string) ([]api.Binding, error) {
	if err := c.enter(api.Management, vhost); err != nil {
		return nil, err
	}
	list, err := c.bindingsTo(vhost, destinationType, name)
	return convert.ShowBindings(list), err
}

// BindingsBetween lists the bindings with the same ends as b.
func (c *Caller) BindingsBetween(b api.Binding) ([]api.Binding, error) {
	if err := c.enter(api.Management, b.VHost); err != nil {
		return nil, err
	}
	list, err := c.bindingsTo(b.VHost, b.DestinationType, b.Destination)
	if api.Refused(err, http.StatusNotFound) { // a missing end has none
		err = nil
	}
	return convert.ShowBindings(slices.DeleteFunc(list, func(other report.BindingInfo) bool { return other.Source != b.Source })), err
}

func noBinding(b api.Binding) error {
	return refusal.NotFound("no binding '%s' from exchange '%s' to %s", b.PropertiesKey, b.Source, refusal.Describe(b.DestinationType, b.VHost, b.Destination))
}

// findBinding also takes a routing key that is not escaped, as rabbitmqadmin sends it.
func findBinding(list []api.Binding, key string) int {
	if i := slices.IndexFunc(list, func(b api.Binding) bool { return b.PropertiesKey == key }); i >= 0 {
		return i
	}
	return slices.IndexFunc(list, func(b api.Binding) bool { return len(b.Arguments) == 0 && b.RoutingKey == key })
}

// Binding returns the one with the ends and the PropertiesKey of b.
func (c *Caller) Binding(b api.Binding) (api.Binding, error) {
	list, err := c.BindingsBetween(b)
	if i := findBinding(list, b.PropertiesKey); i >= 0 {
		return list[i], err
	}
	return api.Binding{}, cmp.Or(err, noBinding(b))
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
	var list []report.BindingInfo
	find := func() (err error) {
		list, err = c.bindingsTo(b.VHost, b.DestinationType, b.Destination)
		return err
	}
	return c.within(b.VHost, find, func(call *commandlog.Call) error {
		list = slices.DeleteFunc(list, func(other report.BindingInfo) bool { return other.Source != b.Source })
		i := findBinding(lists.Map(list, convert.ShowBinding), b.PropertiesKey)
		if i < 0 {
			return noBinding(b)
		}
		found := list[i] // its arguments have types that JSON would lose
		_, err := call.Request(&command.Bind{
			On: convert.On(), Remove: true, Source: found.Source, Destination: found.Destination, ToExchange: found.ToExchange, Key: found.Key, Args: found.Args,
		})
		return err
	})
}
