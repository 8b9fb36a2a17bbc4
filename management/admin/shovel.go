package admin

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/convert"
	"github.com/tandemq/tandemq/management/internal/lists"
	"github.com/tandemq/tandemq/management/internal/pace"
	"github.com/tandemq/tandemq/management/internal/refusal"
	"github.com/tandemq/tandemq/shovel"
)

// shovelStopTimeout bounds a request's wait for the node that runs a shovel.
const shovelStopTimeout = 5 * time.Second

// shovelBytes is the memory for one shovel's definition and status.
const shovelBytes = 1024

// shovels returns the definitions that a caller with a tag sees.
func (c *Caller) shovels(tag, vhost string) (s shovel.Snapshot, list []shovel.Definition, err error) {
	log, err := c.source(tag, vhost)
	if err != nil {
		return s, nil, err
	}
	s, err = shovel.Look(c.ctx, log)
	sees := c.seer()
	pace.Hold(c.ctx, len(s.Parameters)*shovelBytes)
	return s, slices.DeleteFunc(shovel.Definitions(s.Parameters), func(d shovel.Definition) bool {
		return cmp.Or(vhost, d.VHost) != d.VHost || !sees(d.VHost)
	}), refusal.Of(err)
}

func (c *Caller) shovel(tag, vhost, name string) (shovel.Snapshot, shovel.Definition, error) {
	s, list, err := c.shovels(tag, vhost)
	d, err := only(list, err, refusal.Missing("shovel", vhost, name), func(d shovel.Definition) bool { return d.Name == name })
	return s, d, err
}

// tagToSeeShovels lets in those who may declare them, and monitors.
func (c *Caller) tagToSeeShovels() string {
	if c.Has(api.Policymaker) {
		return api.Policymaker
	}
	return api.Monitoring
}

// Shovels lists the status of each shovel, whichever node runs it.
func (c *Caller) Shovels(vhost string) ([]api.Shovel, error) {
	s, list, err := c.shovels(c.tagToSeeShovels(), vhost)
	return lists.Map(list, s.Status), err
}

// Shovel returns one shovel's status and definition.
func (c *Caller) Shovel(vhost, name string) (api.Shovel, error) {
	s, d, err := c.shovel(c.tagToSeeShovels(), vhost, name)
	status := s.Status(d)
	status.Component, status.Value = api.ShovelComponent, d.Masked().Value
	return status, err
}

// putShovel gives the local ends the caller's own permissions, or all if that is an administrator.
func (c *Caller) putShovel(p api.Parameter) (created bool, err error) {
	log, err := c.source(api.Policymaker, p.VHost)
	if err != nil {
		return false, err
	}
	stored, err := lists.Collect(c.ctx, read(c, log, &report.Parameters{InVHosts: true}))
	if err != nil {
		return false, refusal.Of(err)
	}
	var owner string
	if !c.Has(api.Administrator) {
		owner = c.user.Name
	}
	set, local, err := convert.DeclareShovel(p, owner, stored)
	for _, end := range local {
		err = cmp.Or(err, c.mayShovel(end))
	}
	if err != nil {
		return false, err
	}
	return c.changeShovel(set)
}

func (c *Caller) mayShovel(end shovel.LocalEnd) error {
	_, err := askLocal(c, &report.VHost{Name: end.VHost, Brief: true})
	exists := err == nil
	if !exists && !api.Refused(err, http.StatusNotFound) {
		return err
	}
	switch {
	case !exists || !c.Has(api.Administrator) && !c.user.MayEnter(end.VHost):
		return refusal.Invalid("user \"%s\" may not connect to vhost \"%s\"", c.user.Name, end.VHost)
	case c.Has(api.Administrator) || end.HasPassword:
		return nil
	case !c.Whoami().Internal:
		return refusal.Invalid("a shovel would outlast your token, so a URI without a host needs a user and a password")
	case cmp.Or(end.User, c.user.Name) != c.user.Name:
		return refusal.Invalid("only an administrator may name user '%s' in a URI without a password", end.User)
	}
	return nil
}

// RestartShovel makes a shovel connect anew, and count from zero.
func (c *Caller) RestartShovel(vhost, name string) error {
	_, d, err := c.shovel(api.Policymaker, vhost, name)
	if err == nil {
		_, err = c.changeShovel(d.Restart())
	}
	return err
}

// DeleteShovel stops a shovel for good. The queues that it has declared stay.
func (c *Caller) DeleteShovel(vhost, name string) error {
	_, _, err := c.shovel(api.Policymaker, vhost, name)
	if err == nil {
		_, err = c.changeShovel(&command.SetParameter{Parameter: command.Parameter{VHost: vhost, Component: api.ShovelComponent, Name: name}, Remove: true})
	}
	return err
}

// changeShovel waits until what ran before has stopped, so that it takes no message that is published after the answer.
func (c *Caller) changeShovel(set *command.SetParameter) (created bool, err error) {
	if created, err = c.administer(api.Policymaker, set.VHost, set); err != nil {
		return false, err
	}
	c.config.WakeShovels()
	ctx, cancel := context.WithTimeout(c.ctx, shovelStopTimeout)
	defer cancel()
	for ; ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
		s, err := shovel.Look(ctx, c.local())
		pace.Rest(ctx)
		if err != nil || s.Settled(set.VHost, set.Name) {
			break
		}
	}
	return created, nil
}
