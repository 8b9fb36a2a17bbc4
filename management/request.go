package management

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/tandemq/tandemq/internal/textfile"
	"github.com/tandemq/tandemq/management/admin"
	"github.com/tandemq/tandemq/management/internal/jsondoc"
	"github.com/tandemq/tandemq/management/internal/pace"
	"github.com/tandemq/tandemq/management/internal/refusal"
)

// A request is one that has found its route.
type request struct {
	*admin.Caller
	ctx     context.Context
	http    *http.Request
	out     http.ResponseWriter
	query   url.Values
	maxBody int
	// clientLeft has no time-out, as ctx has.
	clientLeft <-chan struct{}
	// malformed is the first query parameter that could not be read.
	malformed error
}

func badRequest(format string, args ...any) error {
	return refusal.New(http.StatusBadRequest, format, args...)
}

// path returns a named segment of the path, or "" if the route has none.
func (r *request) path(name string) string { return r.http.PathValue(name) }

func (r *request) vhost() string { return r.path("vhost") }

func (r *request) name() string { return r.path("name") }

func (r *request) exchange() string {
	if name := r.path("exchange"); name != "amq.default" {
		return name
	}
	return ""
}

// flag and number read query parameters. Check malformed before acting on them.
func (r *request) flag(name string) bool {
	value, err := strconv.ParseBool(cmp.Or(r.query.Get(name), "true"))
	if err != nil {
		r.malformed = cmp.Or(r.malformed, badRequest("%s must be true or false, not '%s'", name, r.query.Get(name)))
	}
	return value && r.query.Has(name)
}

func (r *request) number(name string) int {
	value, err := strconv.Atoi(cmp.Or(r.query.Get(name), "0"))
	if err != nil {
		r.malformed = cmp.Or(r.malformed, badRequest("%s must be a whole number, not '%s'", name, r.query.Get(name)))
	}
	return value
}

func (r *request) rawBody() ([]byte, error) {
	tooLarge := refusal.New(http.StatusRequestEntityTooLarge, "the body is over %d bytes (max-http-body-size)", r.maxBody)
	if r.http.ContentLength > int64(r.maxBody) {
		return nil, tooLarge
	}
	body, err := io.ReadAll(http.MaxBytesReader(r.out, r.http.Body, int64(r.maxBody)))
	if _, over := errors.AsType[*http.MaxBytesError](err); over {
		return nil, tooLarge
	}
	if _, crowded := errors.AsType[*pace.NoRoomError](err); crowded {
		return nil, refusal.Unavailable(err)
	}
	if err != nil {
		return nil, badRequest("cannot read the body: %v", err)
	}
	return body, nil
}

// body reads a JSON object, whatever the content type. No body counts as an empty one.
func (r *request) body(into any, required ...string) error {
	raw, err := r.rawBody()
	if err != nil {
		return err
	}
	text, err := textfile.Decode(raw)
	if err != nil {
		return badRequest("%v", err)
	}
	if len(bytes.TrimSpace(text)) == 0 {
		text = []byte("{}")
	}
	return jsondoc.Unmarshal(text, into, required...)
}

// withBody makes a handler of a function that takes the request's body.
func withBody[T any](handle func(r *request, body T) (any, error), required ...string) handler {
	return func(r *request) (any, error) {
		var body T
		if err := r.body(&body, required...); err != nil {
			return nil, err
		}
		return handle(r, body)
	}
}

// withExactBody also refuses keys that T lacks. It is for requests that RabbitMQ
// does not have, where a misspelt selector must not move everything.
func withExactBody[T any](handle func(r *request, body T) (any, error)) handler {
	return withBody(func(r *request, text json.RawMessage) (any, error) {
		var body T
		if err := jsondoc.Unmarshal(text, &body); err != nil {
			return nil, err
		}
		decoder := json.NewDecoder(bytes.NewReader(text))
		decoder.DisallowUnknownFields()
		if err := decoder.Decode(new(T)); err != nil {
			return nil, badRequest("%s", strings.TrimPrefix(err.Error(), "json: "))
		}
		return handle(r, body)
	})
}
