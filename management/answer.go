package management

import (
	"encoding/json"
	"io"
	"net/http"
	"strings"

	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/lists"
	"github.com/tandemq/tandemq/management/internal/refusal"
)

type (
	// A status is an answer without a body.
	status int
	// A writer is an answer that sets its own content type and writes itself.
	writer func()
)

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
		refused := refusal.From(err)
		r.out.WriteHeader(refused.Status)
		encode(r.out, refused)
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
	var fields lists.Fields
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
