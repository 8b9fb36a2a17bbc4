package admin

import (
	"cmp"
	"net/http"
	"slices"

	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/convert"
	"github.com/tandemq/tandemq/management/internal/lists"
	"github.com/tandemq/tandemq/management/internal/messages"
	"github.com/tandemq/tandemq/management/internal/pace"
	"github.com/tandemq/tandemq/management/internal/refusal"
)

// hopBytes is the memory for one binding of an explanation, with its text.
const hopBytes = 1024

func (c *Caller) compose(exchange string, p api.Publishing) (*message.Message, error) {
	return messages.Compose(exchange, p, &c.config.Limits, c.user.UserID())
}

func (c *Caller) noAlarm() error {
	status, err := askLocal(c, &report.Status{})
	if status.Alarm != "" {
		return refusal.New(http.StatusServiceUnavailable, "publishing is blocked: %s", status.Alarm)
	}
	return err
}

// Publish returns once every queue that the message was routed to has stored it.
func (c *Caller) Publish(vhost, exchange string, p api.Publishing) (published api.Published, err error) {
	m, err := c.compose(exchange, p)
	if err != nil {
		return published, err
	}
	check := func() error { return cmp.Or(c.hasExchange(vhost, exchange)(), c.noAlarm()) }
	err = c.within(vhost, check, func(call *commandlog.Call) error {
		e, err := call.Do(&command.Publish{On: convert.On(), Tag: 1, Message: *m})
		if e.Verdict == command.Refused {
			return refusal.Restate(refusal.Of(e.Reply.Err), http.StatusUnauthorized)
		}
		published.Routed = e.Verdict == command.Stored
		return err
	})
	return published, err
}

// Explain says where a message would go, and publishes nothing.
func (c *Caller) Explain(vhost, exchange string, p api.Publishing) (api.Explanation, error) {
	probe, err := c.compose(exchange, p)
	if err != nil {
		return api.Explanation{}, err
	}
	found, err := ask(c, api.Management, vhost, &report.Explain{VHost: vhost, Message: *probe})
	if err != nil {
		return api.Explanation{}, err
	}
	pace.Hold(c.ctx, len(found.Hops)*hopBytes)
	slices.Sort(found.Queues)
	return api.Explanation{
		Queues: append([]string{}, found.Queues...), DelayedAt: append([]string{}, found.DelayedAt...), Duplicate: found.Duplicate,
		Bindings:   lists.Map(found.Hops, convert.ShowBinding),
		Alternates: lists.Map(found.Alternates, func(pair [2]string) api.Alternate { return api.Alternate{Exchange: pair[0], Alternate: pair[1]} }),
	}, nil
}
