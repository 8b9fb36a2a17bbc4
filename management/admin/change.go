package admin

import (
	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/convert"
	"github.com/tandemq/tandemq/management/internal/lists"
	"github.com/tandemq/tandemq/management/internal/pace"
	"github.com/tandemq/tandemq/management/internal/refusal"
)

func (c *Caller) submit(cmd command.Admin) (command.Reply, error) {
	pace.Rest(c.ctx)
	reply, err := commandlog.Administer(c.ctx, c.config.Log, cmd)
	return reply, refusal.Of(err)
}

// administer submits a command for a caller with a tag, who must see vhost unless that is empty.
func (c *Caller) administer(tag, vhost string, cmd command.Admin) (created bool, err error) {
	if err := c.enter(tag, vhost); err != nil {
		return false, err
	}
	if vhost != "" && !c.Has(api.Administrator) && !c.user.MayEnter(vhost) {
		return false, notInVHost()
	}
	reply, err := c.submit(cmd)
	return reply.Created, err
}

// within works in a virtual host, on a channel that has the caller's permissions.
// Check, which may be nil, runs first, and may use local queries.
func (c *Caller) within(vhost string, check func() error, work func(*commandlog.Call) error) error {
	if err := c.enter(api.Management, vhost); err != nil {
		return err
	}
	if !c.user.MayEnter(vhost) {
		return notInVHost()
	}
	if check != nil {
		if err := check(); err != nil {
			return err
		}
	}
	pace.Rest(c.ctx)
	call, err := commandlog.StartCall(c.ctx, c.config.Log)
	if err != nil {
		return refusal.Of(err)
	}
	defer call.Close()
	open := &command.OpenConnection{VHost: vhost, User: c.user.Name, Token: c.user.Token(vhost), MaxUnsettled: maxGetCount}
	if err := call.Open(open, convert.Channel); err != nil {
		return refusal.Of(err)
	}
	return refusal.Of(work(call))
}

// request submits one command within a virtual host.
func (c *Caller) request(vhost string, check func() error, cmd command.Command) (reply command.Reply, err error) {
	err = c.within(vhost, check, func(call *commandlog.Call) error {
		reply, err = call.Request(cmd)
		return err
	})
	return reply, err
}

// together carries out all of an administrator's commands, or none.
func (c *Caller) together(commands []command.Command) error {
	if err := c.admit(api.Administrator, ""); err != nil {
		return err
	}
	steps := lists.Map(commands, func(cmd command.Command) command.ImportStep { return command.ImportStep{Command: cmd} })
	reply, err := c.submit(&command.Import{Steps: steps})
	if len(reply.Problems) > 0 {
		return refusal.Invalid("%s", reply.Problems[0].Text)
	}
	return err
}
