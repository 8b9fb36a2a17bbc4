package admin

import (
	"cmp"
	"crypto/sha256"
	"encoding/base64"
	"net/url"
	"slices"
	"strings"

	"github.com/tandemq/tandemq/core/broker"
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/management/api"
)

// propertiesKey is RabbitMQ's for a binding without arguments. With them, the hash differs.
func propertiesKey(key string, args message.Table) string {
	escaped := strings.ReplaceAll(url.QueryEscape(key), "~", "%7E")
	if len(args) == 0 {
		return cmp.Or(escaped, "~")
	}
	sorted := args.Sorted()
	sum := sha256.Sum256(codec.Encode(func(w *codec.Walker) { w.Table(&sorted) }))
	return escaped + "~" + base64.RawURLEncoding.EncodeToString(sum[:9])
}

func showBinding(b broker.BindingInfo) api.Binding {
	shown := api.Binding{
		VHost: b.VHost, Source: b.Source, Destination: b.Destination, DestinationType: api.ToQueue,
		RoutingKey: b.Key, Arguments: showTable(b.Args), PropertiesKey: propertiesKey(b.Key, b.Args),
	}
	if b.ToExchange {
		shown.DestinationType = api.ToExchange
	}
	return shown
}

func showBindings(list []broker.BindingInfo) []api.Binding {
	slices.SortFunc(list, func(a, b broker.BindingInfo) int {
		return cmp.Or(strings.Compare(a.VHost, b.VHost), strings.Compare(a.Source, b.Source),
			strings.Compare(a.Destination, b.Destination), strings.Compare(a.Key, b.Key), cmp.Compare(a.ID, b.ID))
	})
	return each(list, showBinding)
}

func defaultBinding(vhost, queue string) broker.BindingInfo {
	return broker.BindingInfo{VHost: vhost, Destination: queue, Key: queue}
}

func appendBindingsFrom(list []broker.BindingInfo, m *broker.Machine, vhost, exchange string) []broker.BindingInfo {
	if exchange == "" {
		for _, name := range m.QueueNames(vhost) {
			list = append(list, defaultBinding(vhost, name))
		}
	}
	return append(list, m.BindingsFrom(vhost, exchange)...)
}

// Bindings lists bindings, with the one that each queue has from the default exchange.
func (c *Caller) Bindings(vhost string) ([]api.Binding, error) {
	var list []broker.BindingInfo
	err := c.read(api.Management, vhost, func(m *broker.Machine) error {
		for _, x := range exchangesIn(m, c.visible(m, vhost)) {
			list = appendBindingsFrom(list, m, x.VHost, x.Name)
		}
		return nil
	})
	return showBindings(list), err
}

// BindingsFrom lists an exchange's bindings.
func (c *Caller) BindingsFrom(vhost, exchange string) ([]api.Binding, error) {
	var list []broker.BindingInfo
	err := c.read(api.Management, vhost, func(m *broker.Machine) error {
		list = appendBindingsFrom(nil, m, vhost, exchange)
		return hasExchange(vhost, exchange)(m)
	})
	return showBindings(list), err
}

func bindingsTo(m *broker.Machine, vhost, destinationType, name string) ([]broker.BindingInfo, error) {
	if destinationType == api.ToExchange {
		return m.BindingsTo(vhost, name, true), hasExchange(vhost, name)(m)
	}
	if err := hasQueue(vhost, name)(m); err != nil {
		return nil, err
	}
	return append(m.BindingsTo(vhost, name, false), defaultBinding(vhost, name)), nil
}

// BindingsTo lists the bindings that lead to a queue or an exchange.
func (c *Caller) BindingsTo(vhost, destinationType, name string) ([]api.Binding, error) {
	var list []broker.BindingInfo
	err := c.read(api.Management, vhost, func(m *broker.Machine) (err error) {
		list, err = bindingsTo(m, vhost, destinationType, name)
		return err
	})
	return showBindings(list), err
}

// BindingsBetween lists the bindings with the same ends as b.
func (c *Caller) BindingsBetween(b api.Binding) ([]api.Binding, error) {
	var list []broker.BindingInfo
	err := c.read(api.Management, b.VHost, func(m *broker.Machine) error {
		list, _ = bindingsTo(m, b.VHost, b.DestinationType, b.Destination) // a missing end has none
		return nil
	})
	return showBindings(slices.DeleteFunc(list, func(other broker.BindingInfo) bool { return other.Source != b.Source })), err
}

func noBinding(b api.Binding) error {
	return notFound("no binding '%s' from exchange '%s' to %s", b.PropertiesKey, b.Source, describe(b.DestinationType, b.VHost, b.Destination))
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

func bind(b api.Binding) (*command.Bind, error) {
	args, err := toTable(b.Arguments)
	if b.DestinationType != api.ToQueue && b.DestinationType != api.ToExchange {
		err = invalid("destination_type must be queue or exchange, not '%s'", b.DestinationType)
	}
	return &command.Bind{On: on(), Source: b.Source, Destination: b.Destination, ToExchange: b.DestinationType == api.ToExchange, Key: b.RoutingKey, Args: args},
		cmp.Or(err, checkShort("routing key", b.RoutingKey))
}

// Bind adds a binding, and returns its properties key.
func (c *Caller) Bind(b api.Binding) (string, error) {
	cmd, err := bind(b)
	if err != nil {
		return "", err
	}
	key := propertiesKey(cmd.Key, cmd.Args)
	_, err = c.ask(b.VHost, nil, cmd)
	return key, err
}

// Unbind deletes the binding with the ends and the PropertiesKey of b.
func (c *Caller) Unbind(b api.Binding) error {
	var list []broker.BindingInfo
	find := func(m *broker.Machine) (err error) {
		list, err = bindingsTo(m, b.VHost, b.DestinationType, b.Destination)
		return err
	}
	return c.within(b.VHost, find, func(s *session) error {
		list = slices.DeleteFunc(list, func(other broker.BindingInfo) bool { return other.Source != b.Source })
		i := findBinding(each(list, showBinding), b.PropertiesKey)
		if i < 0 {
			return noBinding(b)
		}
		found := list[i] // its arguments have types that JSON would lose
		_, err := s.ask(&command.Bind{
			On: on(), Remove: true, Source: found.Source, Destination: found.Destination, ToExchange: found.ToExchange, Key: found.Key, Args: found.Args,
		})
		return err
	})
}
