package management

import (
	"bufio"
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
	"github.com/tandemq/tandemq/management/api"
)

// A request is one that has found its route.
type request struct {
	*admin.Caller
	ctx     context.Context
	http    *http.Request
	out     http.ResponseWriter
	query   url.Values
	maxBody int
	// malformed is the first query parameter that could not be read.
	malformed error
}

func badRequest(format string, args ...any) error {
	return admin.Refuse(http.StatusBadRequest, format, args...)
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
	tooLarge := admin.Refuse(http.StatusRequestEntityTooLarge, "the body is over %d bytes (max-http-body-size)", r.maxBody)
	if r.http.ContentLength > int64(r.maxBody) {
		return nil, tooLarge
	}
	body, err := io.ReadAll(http.MaxBytesReader(r.out, r.http.Body, int64(r.maxBody)))
	if _, over := errors.AsType[*http.MaxBytesError](err); over {
		return nil, tooLarge
	} else if err != nil {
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
	return admin.Unmarshal(text, into, required...)
}

type (
	// A status is an answer without a body.
	status int
	// A writer is an answer that sets its own content type and writes itself.
	writer func()
)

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
		if err := admin.Unmarshal(text, &body); err != nil {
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

func done(err error) (any, error) { return status(http.StatusNoContent), err }

func put(created bool, err error) (any, error) {
	if created {
		return status(http.StatusCreated), err
	}
	return done(err)
}

// write sends a refusal, a status, a writer, or else a JSON document.
func (r *request) write(answer any, err error) {
	header := r.out.Header()
	header.Set("Content-Type", "application/json")
	header.Set("Cache-Control", "no-store")
	header.Set("X-Content-Type-Options", "nosniff")
	if err != nil {
		refusal := admin.AsError(err)
		r.out.WriteHeader(refusal.Status)
		encode(r.out, refusal)
		return
	}
	switch a := answer.(type) {
	case status:
		header.Del("Content-Type")
		r.out.WriteHeader(int(a))
	case writer:
		a()
	default:
		encode(r.out, r.columns()(answer))
	}
}

func encode(w io.Writer, document any) {
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(document) // the client has gone
}

// columns returns a function that keeps the fields of a document that the request names.
func (r *request) columns() func(any) any {
	paths := api.SplitTags(r.query.Get("columns"))
	var fields admin.Fields
	return func(document any) any {
		if len(paths) == 0 {
			return document
		}
		kept := map[string]any{}
		for _, path := range paths {
			if value := fields.Get(document, path); value.IsValid() {
				setPath(kept, path, value.Interface())
			}
		}
		return kept
	}
}

func setPath(into map[string]any, path string, value any) {
	name, rest, nested := strings.Cut(path, ".")
	if !nested {
		into[name] = value
		return
	}
	if into[name] == nil {
		into[name] = map[string]any{}
	}
	if inner, partial := into[name].(map[string]any); partial { // or else all of it is kept already
		setPath(inner, rest, value)
	}
}

func (r *request) listQuery() (admin.Query, error) {
	q := admin.Query{
		Name: r.query.Get("name"), Regex: r.query.Get("use_regex") != "" && r.flag("use_regex"),
		Sort: r.query.Get("sort"), Reverse: r.query.Get("sort_reverse") != "" && r.flag("sort_reverse"),
		Page: r.number("page"), PageSize: r.number("page_size"),
	}
	if q.Page == 0 && r.query.Get("page") != "" {
		return q, cmp.Or(r.malformed, badRequest("pages count from 1"))
	}
	return q, r.malformed
}

// listing makes a handler that filters, sorts and pages what list returns.
func listing[T any](list func(*request) ([]T, error)) handler {
	return paged(func(r *request, q admin.Query) (api.Page[T], error) {
		items, err := list(r)
		if err != nil {
			return api.Page[T]{}, err
		}
		return admin.Select(items, q)
	})
}

// paged makes a handler that writes a page, or a bare list if none was asked for.
func paged[T any](pick func(*request, admin.Query) (api.Page[T], error)) handler {
	return func(r *request) (any, error) {
		q, err := r.listQuery()
		if err != nil {
			return nil, err
		}
		page, err := pick(r, q)
		return writer(func() {
			keep, items := r.columns(), make([]any, len(page.Items))
			for i := range items {
				items[i] = &page.Items[i]
			}
			if q.Page == 0 {
				writeList(r.out, items, keep)
				return
			}
			for i := range items {
				items[i] = keep(items[i])
			}
			encode(r.out, struct {
				api.Page[T]
				Items []any `json:"items"`
			}{page, items})
		}), err
	}
}

// writeList never holds the whole text, which may be a hundred megabytes.
func writeList(w io.Writer, items []any, keep func(any) any) {
	out := bufio.NewWriterSize(w, 32<<10)
	_ = out.WriteByte('[')
	for i, item := range items {
		if i > 0 && out.WriteByte(',') != nil {
			return
		}
		encode(out, keep(item))
	}
	_, _ = out.WriteString("]\n")
	_ = out.Flush()
}
