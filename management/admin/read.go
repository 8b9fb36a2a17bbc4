package admin

import (
	"cmp"

	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/lists"
	"github.com/tandemq/tandemq/management/internal/refusal"
)

func (c *Caller) sees(vhost string) bool { return c.Has(api.Monitoring) || c.user.MayEnter(vhost) }

// seer is sees for a listing, in which many virtual hosts come up, each many times.
func (c *Caller) seer() func(vhost string) bool {
	if c.Has(api.Monitoring) {
		return func(string) bool { return true }
	}
	return c.user.Entrances()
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
		q = &report.VHost{Name: vhost, Brief: true}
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

// read returns the items of a listing, with its errors as refusals.
func read[T any](c *Caller, log commandlog.Querier, q report.Listing[T]) lists.Items[T] {
	return func(yield func(*T, error) bool) {
		for item, err := range commandlog.All(c.ctx, log, q) {
			if err != nil {
				err = refusal.Of(err)
			}
			if !yield(item, err) {
				return
			}
		}
	}
}

// list returns the items of a listing in vhost. If that is empty, it keeps those that the caller sees.
func list[T any](c *Caller, vhost string, q report.Listing[T], vhostOf func(*T) string) lists.Items[T] {
	if err := c.admit(api.Management, vhost); err != nil {
		return lists.Of[T](nil, err)
	}
	items := read(c, c.config.Log, q)
	if vhost != "" {
		return items
	}
	sees := c.seer()
	return lists.Keep(items, func(item *T) bool { return sees(vhostOf(item)) })
}

// find returns a copy of the first item that matches, or else absent.
func find[T any](items lists.Items[T], absent error, matches func(*T) bool) (found T, _ error) {
	for item, err := range items {
		if err != nil {
			return found, err
		}
		if matches(item) {
			return *item, nil
		}
	}
	return found, absent
}
