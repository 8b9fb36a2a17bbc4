// Package auth decides who may log in, over SASL and over HTTP. What a user may
// then do is the core's to decide.
//
// A login sees every change to users that any node has answered. A refusal does
// not show whether the user exists, and no error or log line holds a secret.
// Every check may block for some seconds. This package is not an API.
package auth

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"strings"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/tandemq/tandemq/auth/internal/oauth"
	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/core/catalog"
	"github.com/tandemq/tandemq/core/command"
)

// Guest is the name and the password of the user that a new broker has.
const Guest = catalog.DefaultUser

var (
	// errRefused does not say whether the user exists.
	errRefused = errors.New("wrong user name or password, or this user may log in from loopback only")
	// ErrUnavailable means that the same login may succeed later.
	ErrUnavailable = errors.New("logins cannot be checked now")
)

// An Authenticator checks logins. It is safe for concurrent use.
type Authenticator struct {
	config    Config
	logger    zerolog.Logger
	users     *directory
	throttle  *throttle
	passwords *passwords
	tokens    *oauth.Verifier // nil without OAuth
	// guestVerifiers lets guest use SCRAM with the password that it came with.
	guestVerifiers atomic.Pointer[credential]

	ctx  context.Context
	stop context.CancelFunc
}

// New returns the Authenticator of log's users, and creates the first administrator.
func New(config Config, log commandlog.Log, logger zerolog.Logger) (*Authenticator, error) {
	if err := config.validate(); err != nil {
		return nil, err
	}
	a := &Authenticator{config: config, logger: logger, users: &directory{log: log, logger: logger}, throttle: newThrottle()}
	a.passwords = newPasswords(a.throttle)
	a.ctx, a.stop = context.WithCancel(context.Background())
	var err error
	if a.tokens, err = oauth.New(a.ctx, config.OAuth, logger); err != nil {
		a.stop()
		return nil, err
	}
	if config.AdminUser != "" {
		a.users.admin.Store(&command.PutUser{
			Name: config.AdminUser, Tags: []string{administrator},
			Credential: NewCredential(config.AdminPassword), IfMissing: config.AdminUser != Guest,
		})
		a.users.seedAdmin()
	}
	return a, nil
}

// Close ends the logins that are waiting, and the refreshing of keys.
func (a *Authenticator) Close() { a.stop() }

// Request checks an HTTP request's Basic or Bearer credentials.
func (a *Authenticator) Request(r *http.Request) (*Identity, error) {
	if user, password, ok := r.BasicAuth(); ok {
		return a.Password(user, password, r.RemoteAddr)
	}
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return nil, errors.New("the request needs a user name and a password, or a bearer token")
	}
	login := a.attemptFrom(r.RemoteAddr)
	return login.conclude(a.token(strings.TrimSpace(token)))
}

// Password checks a password, or a token in its place, from the client at peer (host:port).
func (a *Authenticator) Password(user, password, peer string) (*Identity, error) {
	login := a.attemptFrom(peer)
	return login.conclude(login.password(user, password))
}

// An attempt is one client's try at logging in.
type attempt struct {
	*Authenticator
	peer netip.Addr
	// found is the user's name once it is known to be one, and no mistyped password.
	found string
}

func (a *Authenticator) attemptFrom(peer string) *attempt {
	addr, _ := netip.ParseAddrPort(peer) // one that cannot be read is not loopback
	return &attempt{Authenticator: a, peer: addr.Addr().Unmap()}
}

// find hides guest from those who may not be it.
func (t *attempt) find(name string) account {
	u := t.users.find(name)
	t.found = u.Name
	if name == Guest && (t.config.NoGuest || !t.peer.IsLoopback()) {
		u.User = catalog.User{}
	}
	return u
}

// refusal does not blame the client for what an old copy of the users may have caused.
func (u account) refusal(err error) error {
	if u.unconfirmed != nil {
		return fmt.Errorf("%w: %w", ErrUnavailable, u.unconfirmed)
	}
	return err
}

func (t *attempt) password(user, password string) (*Identity, error) {
	var badToken error
	if t.tokens != nil && oauth.IsToken(password) {
		var id *Identity
		id, badToken = t.token(password)
		if badToken == nil {
			return id, nil
		}
	}
	u := t.find(user)
	right, err := t.passwords.check(t.ctx, u, password, t.peer)
	if !right {
		return nil, cmp.Or(badToken, err, u.refusal(errRefused))
	}
	return u.identity(), nil
}

// anonymous looks the user up with find.
func (t *attempt) anonymous(find func(string) account) (*Identity, error) {
	switch named := t.config.AnonymousUser; {
	case t.config.NoAnonymous || named == "" && t.config.NoGuest:
		return nil, errors.New("anonymous logins are switched off")
	case !t.peer.IsLoopback():
		return nil, errors.New("anonymous logins are allowed from loopback only")
	default:
		u := find(cmp.Or(named, Guest))
		if u.Name == "" || named == "" && !u.hasGuestPassword() {
			return nil, u.refusal(errors.New("there is no user for anonymous logins: set anonymous-user"))
		}
		return u.identity(), nil
	}
}

// conclude logs a failure, and holds it back if the client has had many.
func (t *attempt) conclude(id *Identity, err error) (*Identity, error) {
	if err == nil {
		return id, nil
	}
	event := t.logger.Warn().Stringer("peer", t.peer).Err(err)
	if t.found != "" {
		event.Str("user", t.found)
	}
	event.Msg("refused a login")
	if delay := t.throttle.fail(t.peer); delay > 0 && !errors.Is(err, ErrUnavailable) {
		select {
		case <-time.After(delay):
		case <-t.ctx.Done():
		}
	}
	return nil, err
}
