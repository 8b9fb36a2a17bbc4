package auth

import (
	"errors"
	"fmt"
	"slices"

	"github.com/tandemq/tandemq/auth/internal/oauth"
	"github.com/tandemq/tandemq/core/access"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
)

// An Identity is who has logged in, as of that moment.
type Identity struct {
	Name string
	Tags []string
	// Unconfirmed is why the node could check only its own copy of the user, which
	// may be old. That is enough to inspect and repair a cluster, and for nothing else.
	Unconfirmed error
	// Trusted is set for an Insider that may do anything.
	Trusted bool

	permissions []access.Permission
	grant       *oauth.Grant // nil for a stored user
}

// HasTag reports whether the user or the token has a tag.
func (id *Identity) HasTag(tag string) bool { return slices.Contains(id.Tags, tag) }

// UserID is the only user id that the user's messages may carry. It is empty for
// an impersonator, whose messages may carry any.
func (id *Identity) UserID() string {
	if id.HasTag("impersonator") {
		return ""
	}
	return id.Name
}

// MayEnter reports whether the user has a permission, or the token a scope, in a virtual host.
func (id *Identity) MayEnter(vhost string) bool {
	if id.grant != nil {
		return len(id.grant.Scopes(vhost)) > 0
	}
	return slices.ContainsFunc(id.permissions, func(p access.Permission) bool { return p.VHost == vhost })
}

// Entrances returns MayEnter for one goroutine that asks about many virtual hosts.
func (id *Identity) Entrances() func(vhost string) bool {
	if id.grant != nil {
		last, allowed := "", id.MayEnter("")
		return func(vhost string) bool {
			if vhost != last {
				last, allowed = vhost, id.MayEnter(vhost)
			}
			return allowed
		}
	}
	allowed := make(map[string]bool, len(id.permissions))
	for _, p := range id.permissions {
		allowed[p.VHost] = true
	}
	return func(vhost string) bool { return allowed[vhost] }
}

// Token returns what a login by token allows in a virtual host, and nil for a stored user.
func (id *Identity) Token(vhost string) *command.Token {
	if id.grant == nil {
		return nil
	}
	return &command.Token{Scopes: id.grant.Scopes(vhost), Expires: message.Millis(id.grant.Expires.UnixMilli())}
}

// Renew checks a new secret for a connection that id has open in vhost, and returns
// the command that puts it in force. That is nil for a login that does not expire.
// It may wait a few seconds for the key server.
func (a *Authenticator) Renew(id *Identity, vhost, secret string) (*command.RenewToken, error) {
	if id.grant == nil {
		return nil, nil
	}
	renewed, err := a.token(secret)
	switch {
	case err != nil:
		return nil, err
	case renewed.Name != id.Name:
		return nil, errors.New("the token is another user's")
	case !renewed.MayEnter(vhost):
		return nil, fmt.Errorf("the token has no scope in vhost '%s'", vhost)
	}
	return &command.RenewToken{Token: *renewed.Token(vhost)}, nil
}

func (a *Authenticator) token(text string) (*Identity, error) {
	if a.tokens == nil {
		return nil, errors.New("this broker takes no tokens: neither oauth-jwks-url nor oauth-key-file is set")
	}
	grant, err := a.tokens.Verify(text)
	if err != nil {
		return nil, err
	}
	return &Identity{Name: grant.User, Tags: grant.Tags, grant: grant}, nil
}
