package admin

import (
	"cmp"

	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/refusal"
)

func (c *Caller) sees(vhost string) bool { return c.Has(api.Monitoring) || c.user.MayEnter(vhost) }

// seer is sees for a listing, in which each virtual host comes up many times.
func (c *Caller) seer() func(vhost string) bool {
	known := map[string]bool{}
	return func(vhost string) bool {
		if _, asked := known[vhost]; !asked {
			known[vhost] = c.sees(vhost)
		}
		return known[vhost]
	}
}

// local is for the later queries of a request, whose first has waited for the rest of the cluster.
func (s *Service) local() commandlog.Querier { return commandlog.Local(s.config.Log) }

// admit refuses a caller who lacks a tag, or does not see vhost unless that is
// empty. It leaves to the next query the refusal of a vhost that is missing.
func (c *Caller) admit(tag, vhost string) error {
	if err := cmp.Or(c.Need(tag), c.Confirmed()); err != nil {
		return err
	}
	if vhost != "" && !c.sees(vhost) {
		return cmp.Or(c.catchUp(vhost), notInVHost())
	}
	return nil
}

// catchUp waits until local queries see all that has been answered. Vhost must exist unless it is empty.
func (c *Caller) catchUp(vhost string) error {
	var q report.Query = &report.Status{}
	if vhost != "" {
		q = &report.VHost{Name: vhost}
	}
	_, err := c.config.Log.Query(c.ctx, q)
	return refusal.Of(err)
}

// enter is admit and catchUp.
func (c *Caller) enter(tag, vhost string) error {
	if err := c.admit(tag, vhost); err != nil {
		return err
	}
	return c.catchUp(vhost)
}

// source admits a caller to a query that does not name vhost itself, and returns where to ask it.
func (c *Caller) source(tag, vhost string) (commandlog.Querier, error) {
	if vhost == "" {
		return c.config.Log, c.admit(tag, "")
	}
	return c.local(), c.enter(tag, vhost)
}

// ask answers a query about vhost for a caller with a tag.
func ask[R any](c *Caller, tag, vhost string, q report.For[R]) (R, error) {
	if err := c.admit(tag, vhost); err != nil {
		return q.Zero(), err
	}
	result, err := commandlog.Ask(c.ctx, c.config.Log, q)
	return result, refusal.Of(err)
}

// askLocal is for a caller who has been admitted, and has caught up.
func askLocal[R any](c *Caller, q report.For[R]) (R, error) {
	result, err := commandlog.Ask(c.ctx, c.local(), q)
	return result, refusal.Of(err)
}

// collect returns the items of a listing in vhost. If that is empty, it keeps those that the caller sees.
func collect[T any](c *Caller, vhost string, q report.Listing[T], vhostOf func(*T) string) (items []T, _ error) {
	if err := c.admit(api.Management, vhost); err != nil {
		return nil, err
	}
	sees := c.seer()
	err := commandlog.Each(c.ctx, c.config.Log, q, func(item *T) {
		if sees(vhostOf(item)) {
			items = append(items, *item)
		}
	})
	return items, refusal.Of(err)
}
