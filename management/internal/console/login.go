package console

import (
	"errors"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/tandemq/tandemq/auth"
	"github.com/tandemq/tandemq/management/internal/refusal"
)

// maxLoginBytes has room for a token in place of the password.
const maxLoginBytes = 64 << 10

// admit checks a password, and makes the visit its user's.
func (v *visit) admit(user, password string) error {
	id, err := v.console.Auth.Password(user, password, v.r.RemoteAddr)
	switch {
	case errors.Is(err, auth.ErrUnavailable):
		return refusal.New(http.StatusServiceUnavailable, "%v", err)
	case err != nil:
		return refusal.New(http.StatusForbidden, "%v", err)
	}
	caller, err := v.console.Admin.For(v.r.Context(), id)
	if err != nil {
		return refusal.New(http.StatusForbidden, "the console needs one of the tags management, policymaker, monitoring and administrator")
	}
	v.caller = caller
	return nil
}

// loggedIn sends a visitor without a good session to the login page.
func loggedIn(serve func(*visit) error) func(*visit) error {
	return func(v *visit) error {
		if s, password := v.findSession(); s != nil {
			switch err := v.admit(s.user, password); {
			case err == nil:
				v.session = s
				return serve(v)
			case statusOf(err) == http.StatusServiceUnavailable:
				return err
			}
			v.console.sessions.end(s)
			v.setCookie("")
		}
		if here := v.Here(); here != "/" {
			return v.redirect(link("/login", "next", here))
		}
		return v.redirect("/login")
	}
}

func (v *visit) showLogin() error {
	v.render(http.StatusOK, "login", nil)
	return nil
}

func (v *visit) logIn() error {
	if err := v.readForm(maxLoginBytes); err != nil {
		return err
	}
	password := v.field("password")
	if err := v.admit(v.field("user"), password); err != nil {
		v.sent, v.Problem = "login", err.Error()
		v.render(statusOf(err), "login", nil)
		return nil
	}
	if earlier, _ := v.findSession(); earlier != nil {
		v.console.sessions.end(earlier)
	}
	v.setCookie(v.console.sessions.start(v.User(), password, time.Now()))

	// Only a page of the console may follow, whatever the link said.
	next, err := url.Parse(v.query.Get("next"))
	if err != nil || !slices.ContainsFunc(v.console.pages, func(p page) bool { return p.path == next.Path }) {
		return v.redirect("/")
	}
	return v.redirect(withQuery(next.Path, next.Query()))
}

// logOut works even while logins cannot be checked.
func (v *visit) logOut() error {
	v.session, _ = v.findSession()
	if v.session != nil {
		if err := v.readSessionForm(); err != nil {
			return err
		}
		v.console.sessions.end(v.session)
	}
	v.setCookie("")
	return v.redirect("/login")
}
