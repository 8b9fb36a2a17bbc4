package admin

import (
	"cmp"
	"hash/fnv"
	"slices"

	"github.com/tandemq/tandemq/core/broker"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/exchange"
	"github.com/tandemq/tandemq/management/api"
)

// exchangeID also has a number for the default exchange, to which the core gives none.
func exchangeID(x *broker.ExchangeInfo) uint64 {
	if x.Name != "" {
		return x.ID
	}
	hash := fnv.New64a()
	_, _ = hash.Write([]byte(x.VHost))
	return hash.Sum64() | 1<<63
}

func showExchangeSettings(x broker.ExchangeInfo) api.ExchangeSettings {
	return api.ExchangeSettings{
		Name: x.Name, VHost: x.VHost, Type: cmp.Or(x.Type, exchange.Direct), Durable: api.Bool(x.Durable || x.Name == ""),
		AutoDelete: api.Bool(x.AutoDelete), Internal: api.Bool(x.Internal), Arguments: showTable(x.Args),
	}
}

func (t *trends) showExchange(x broker.ExchangeInfo) api.Exchange {
	trend := t.objects[exchangeID(&x)]
	a, b := &trend.before.traffic, &trend.after.traffic
	return api.Exchange{
		ExchangeSettings: showExchangeSettings(x), Policy: policyName(x.Policies.Policy), Bindings: x.Bindings, Delayed: x.Delayed,
		Stats: api.ExchangeStats{
			In: x.Traffic.Published, InRate: trend.rate(a.Published, b.Published),
			Out: x.Traffic.Routed, OutRate: trend.rate(a.Routed, b.Routed),
		},
	}
}

func exchangesIn(m *broker.Machine, vhosts []broker.VHostInfo) (list []broker.ExchangeInfo) {
	for _, v := range vhosts {
		m.EachExchange(v.Name, func(x broker.ExchangeInfo) { list = append(list, x) })
	}
	return list
}

func sortExchanges(list []broker.ExchangeInfo) {
	slices.SortFunc(list, func(a, b broker.ExchangeInfo) int { return compareNames(a.VHost, a.Name, b.VHost, b.Name) })
}

// Exchanges lists exchanges. The default one has the empty name.
func (c *Caller) Exchanges(vhost string) ([]api.Exchange, error) {
	var list []broker.ExchangeInfo
	err := c.read(api.Management, vhost, func(m *broker.Machine) error {
		list = exchangesIn(m, c.visible(m, vhost))
		return nil
	})
	sortExchanges(list)
	return each(list, c.sampler.rates().showExchange), err
}

// Exchange describes one exchange.
func (c *Caller) Exchange(vhost, name string) (api.Exchange, error) {
	var info broker.ExchangeInfo
	err := c.read(api.Management, vhost, func(m *broker.Machine) error {
		info, _ = m.Exchange(vhost, name)
		return hasExchange(vhost, name)(m)
	})
	return c.sampler.rates().showExchange(info), err
}

func hasExchange(vhost, name string) func(*broker.Machine) error {
	return func(m *broker.Machine) error {
		if _, ok := m.Exchange(vhost, name); !ok {
			return missing("exchange", vhost, name)
		}
		return nil
	}
}

func declareExchange(x api.ExchangeSettings) (*command.DeclareExchange, error) {
	args, err := toSettings(x.Arguments)
	return &command.DeclareExchange{
		On: on(), Name: x.Name, Type: cmp.Or(x.Type, exchange.Direct),
		Durable: bool(x.Durable), AutoDelete: bool(x.AutoDelete), Internal: bool(x.Internal), Args: args,
	}, cmp.Or(err, checkShort("exchange's name", x.Name, "exchange's type", x.Type))
}

// DeclareExchange makes an exchange, or checks that it exists with those settings.
func (c *Caller) DeclareExchange(x api.ExchangeSettings) (created bool, err error) {
	declare, err := declareExchange(x)
	if err != nil {
		return false, err
	}
	reply, err := c.ask(x.VHost, nil, declare)
	return reply.Created, err
}

// DeleteExchange deletes an exchange with its bindings.
func (c *Caller) DeleteExchange(vhost, name string, ifUnused bool) error {
	_, err := c.ask(vhost, hasExchange(vhost, name), &command.DeleteExchange{On: on(), Name: name, IfUnused: ifUnused})
	return err
}
