package console

import (
	"crypto/subtle"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"strings"

	"github.com/tandemq/tandemq/management/internal/pace"
	"github.com/tandemq/tandemq/management/internal/refusal"
)

// An action is what a form does.
type action struct {
	// ask is set if the action must be confirmed first.
	ask func(*visit) question
	do  func(*visit) (outcome, error)
}

type actions map[string]action

// A question is put on a page of its own, whose button sends the same form again.
type question struct{ Title, Detail, Button string }

// An outcome is what an action has done.
type outcome struct {
	notice
	// next is the page to go to, if it is not the form's own.
	next string
	// more is set if the action is only partly done.
	more *question
	// stay shows the form again as it was filled in.
	stay bool
}

func done(format string, args ...any) outcome {
	return outcome{notice: notice{Text: fmt.Sprintf(format, args...)}}
}

func (o outcome) then(next string) outcome {
	o.next = next
	return o
}

// isActionKey reports whether a query's key belongs to an action, and not to its page.
// An action's targets are in the query because a form would change their line breaks.
func isActionKey(key string) bool { return key == "do" || strings.HasPrefix(key, "do.") }

func (v *visit) target(key string) string { return v.query.Get("do." + key) }

func (v *visit) readForm(limit int) error {
	v.r.Body = http.MaxBytesReader(v.w, v.r.Body, int64(limit))
	err := v.r.ParseForm()
	if _, large := errors.AsType[*http.MaxBytesError](err); large {
		return refusal.New(http.StatusRequestEntityTooLarge, "the form is larger than %d bytes", limit)
	}
	if _, crowded := errors.AsType[*pace.NoRoomError](err); crowded {
		return refusal.Unavailable(err)
	}
	if err != nil {
		return invalid("the form cannot be read: %v", err)
	}
	return nil
}

func (v *visit) readSessionForm() error {
	if err := v.readForm(v.console.MaxBodySize); err != nil {
		return err
	}
	if subtle.ConstantTimeCompare([]byte(v.field("token")), []byte(v.session.formToken)) != 1 {
		return refusal.New(http.StatusForbidden, "this form is not from your session: reload its page, and send it again")
	}
	return nil
}

func (v *visit) act() error {
	if err := v.readSessionForm(); err != nil {
		return err
	}
	name := v.Param("do")
	a, known := v.page.actions[name]
	if !known {
		return invalid("this page has no action '%.80s'", name)
	}
	if a.ask != nil && v.field("confirmed") == "" {
		return v.confirm(a.ask(v))
	}
	result, err := a.do(v)
	switch {
	case err != nil:
		v.sent, v.Problem = name, err.Error()
		if v.showWith(statusOf(err)) != nil {
			return err
		}
		return nil
	case result.more != nil:
		return v.confirm(*result.more)
	}
	v.session.swapNotice(result.notice)
	if result.stay {
		v.sent = name
		return v.show()
	}
	if result.next == "" {
		result.next = v.Here()
	}
	return v.redirect(result.next)
}

func (v *visit) confirm(q question) error {
	fields := maps.Clone(v.r.PostForm)
	fields.Set("confirmed", "yes")
	v.render(http.StatusOK, "confirm", data{"Question": q, "Fields": fields, "URL": withQuery(v.Path(), v.query)})
	return nil
}
