package admin

import (
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/convert"
	"github.com/tandemq/tandemq/management/internal/lists"
	"github.com/tandemq/tandemq/management/internal/rates"
)

func showExchange(x report.ExchangeInfo, trends *rates.Trends) api.Exchange {
	return api.Exchange{
		ExchangeSettings: convert.ShowExchangeSettings(x), Policy: x.Policy, Bindings: x.Bindings, Delayed: x.Delayed,
		Stats: trends.Exchange(x.VHost, x.ID).ExchangeStats(x.Traffic),
	}
}

// Exchanges lists exchanges. The default one has the empty name.
func (c *Caller) Exchanges(vhost string) lists.Items[api.Exchange] {
	infos := list(c, vhost, &report.Exchanges{VHost: vhost}, func(x *report.ExchangeInfo) string { return x.VHost })
	trends := c.sampler.Trends()
	return lists.Convert(infos, func(x *report.ExchangeInfo) api.Exchange { return showExchange(*x, trends) })
}

// Exchange describes one exchange.
func (c *Caller) Exchange(vhost, name string) (api.Exchange, error) {
	info, err := ask(c, api.Management, vhost, &report.Exchange{VHost: vhost, Name: name})
	return showExchange(info, c.sampler.Trends()), err
}

func (c *Caller) hasExchange(vhost, name string) func() error {
	return func() error {
		_, err := askLocal(c, &report.Exchange{VHost: vhost, Name: name})
		return err
	}
}

// DeclareExchange makes an exchange, or checks that it exists with those settings.
func (c *Caller) DeclareExchange(x api.ExchangeSettings) (created bool, err error) {
	declare, err := convert.DeclareExchange(x)
	if err != nil {
		return false, err
	}
	reply, err := c.request(x.VHost, nil, declare)
	return reply.Created, err
}

// DeleteExchange deletes an exchange with its bindings.
func (c *Caller) DeleteExchange(vhost, name string, ifUnused bool) error {
	_, err := c.request(vhost, c.hasExchange(vhost, name), &command.DeleteExchange{On: convert.On(), Name: name, IfUnused: ifUnused})
	return err
}
