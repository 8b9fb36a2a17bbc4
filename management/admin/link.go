package admin

import (
	"cmp"
	"strconv"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/lists"
	"github.com/tandemq/tandemq/management/internal/refusal"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

func showKeptLink(l *report.KeptLink) api.KeptLink {
	shown := api.KeptLink{
		ID: l.ID, VHost: l.VHost, User: l.User, Container: l.Link.Container, Name: l.Link.Name,
		Role: "sender", Address: l.Link.Node, Durable: l.Link.Durable,
		KeptAt: int64(l.Since), Unacked: l.Unsettled, Receipts: l.Receipts, Bytes: l.Bytes,
	}
	if !l.Link.Publishes {
		shown.Role, shown.Address = "receiver", codec10.QueueAddress(l.Node)
	}
	if l.Until != message.Never {
		shown.ExpiresAt = int64(l.Until)
	}
	return shown
}

// linkOwner returns the user whose links are meant, or the empty name for anyone's.
// Only a caller with the tag may mean other users'.
func (c *Caller) linkOwner(user, tag string) (string, error) {
	switch {
	case c.Has(tag):
		return user, nil
	case user != "" && user != c.user.Name:
		return "", refusal.Forbidden("User not authorised to access object")
	}
	return c.user.Name, nil
}

// KeptLinks lists the links that wait to be resumed, by user and virtual host. An empty
// name picks any. Without the monitoring tag, a user sees only their own.
func (c *Caller) KeptLinks(vhost, user string) lists.Items[api.KeptLink] {
	owner, forbidden := c.linkOwner(user, api.Monitoring)
	if err := cmp.Or(c.admit(api.Management, vhost), forbidden); err != nil {
		return lists.Of[api.KeptLink](nil, err)
	}
	return lists.Convert(read(c, c.config.Log, &report.KeptLinks{VHost: vhost, User: owner}), showKeptLink)
}

// DeleteKeptLink deletes one of the caller's own, or anyone's for an administrator.
func (c *Caller) DeleteKeptLink(vhost, id string) error {
	number, err := strconv.ParseUint(id, 10, 64)
	if err != nil || number == 0 {
		return cmp.Or(c.admit(api.Management, vhost), refusal.Invalid("'%.40s' is not the id of a kept link", id))
	}
	return c.deleteLinks(&command.DeleteLinks{VHost: vhost, ID: number})
}

// DeleteKeptLinks deletes all of a user's, in vhost unless that is empty.
func (c *Caller) DeleteKeptLinks(vhost, user string) error {
	if user == "" {
		return refusal.Invalid("name a user")
	}
	return c.deleteLinks(&command.DeleteLinks{VHost: vhost, User: user})
}

func (c *Caller) deleteLinks(cmd *command.DeleteLinks) (err error) {
	if err := c.enter(api.Management, cmd.VHost); err != nil {
		return err
	}
	cmd.User, err = c.linkOwner(cmd.User, api.Administrator)
	if err != nil {
		return err
	}
	_, err = c.submit(cmd)
	return err
}
