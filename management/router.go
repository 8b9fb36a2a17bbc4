package management

import (
	"cmp"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/tandemq/tandemq/auth"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/pace"
	"github.com/tandemq/tandemq/management/internal/refusal"
)

// workTimeout leaves time to answer within requestTimeout.
const workTimeout = requestTimeout - 5*time.Second

var timeouts = pace.Timeouts{Work: workTimeout, Write: requestTimeout}

// A handler returns what request.write takes.
type handler func(*request) (any, error)

// Routes are matched here and not by http.ServeMux, which takes a segment that
// is just %2F for a slash, and rewrites those that are empty or dots. All three
// are names in RabbitMQ's paths.
type route struct {
	method   string
	segments []string
	// open routes need no login.
	open   bool
	handle handler
}

// handle adds routes under /api. A pattern is a method and paths, as in "GET a/{name} b".
// Of two routes that match, the first is taken.
func (s *Server) handle(pattern string, handle handler) {
	words := strings.Fields(pattern)
	for _, path := range words[1:] {
		if path[0] != '/' {
			path = "/api/" + path
		}
		s.routes = append(s.routes, route{method: words[0], segments: strings.Split(path[1:], "/"), handle: handle})
	}
}

func (r *route) matches(segments []string) bool {
	return slices.EqualFunc(r.segments, segments, func(pattern, segment string) bool {
		return pattern == segment || pattern[0] == '{' && (segment != "" || pattern == "{exchange}")
	})
}

func splitPath(u *url.URL) []string {
	segments := strings.Split(strings.Trim(cmp.Or(u.RawPath, u.EscapedPath()), "/"), "/")
	for i := range segments {
		segments[i], _ = url.PathUnescape(segments[i]) // the server has parsed it
	}
	return segments
}

// dispatch serves the routes, and leaves to pages what is none of them and not under /api.
func (s *Server) dispatch(pages http.Handler) http.Handler {
	origins := http.NewCrossOriginProtection()
	return http.HandlerFunc(func(w http.ResponseWriter, raw *http.Request) {
		distrustRebinding(raw)
		segments, method := splitPath(raw.URL), raw.Method
		if method == http.MethodHead {
			method = http.MethodGet
		}
		r := &request{http: raw, out: w, maxBody: s.config.MaxBodySize, clientLeft: raw.Context().Done()}
		var allowed []string
		for i := range s.routes {
			switch route := &s.routes[i]; {
			case !route.matches(segments):
			case route.method != method:
				allowed = append(allowed, route.method)
			case origins.Check(raw) != nil:
				r.write(nil, refusal.New(http.StatusForbidden, "a page of another site may not change this broker"))
				return
			default:
				s.pool.Serve(w, raw, timeouts, func(out http.ResponseWriter, paced *http.Request) {
					r.out, r.http, r.ctx = out, paced, paced.Context()
					s.serve(r, route, segments)
				})
				return
			}
		}
		switch {
		case allowed != nil:
			slices.Sort(allowed)
			w.Header().Set("Allow", strings.Join(slices.Compact(allowed), ", "))
			r.write(nil, refusal.New(http.StatusMethodNotAllowed, "this path takes %s", w.Header().Get("Allow")))
		case segments[0] == "api":
			r.write(nil, refusal.New(http.StatusNotFound, "Not Found"))
		default:
			pages.ServeHTTP(w, raw)
		}
	})
}

func (s *Server) serve(r *request, route *route, segments []string) {
	r.query = r.http.URL.Query()
	for i, pattern := range route.segments {
		if pattern[0] == '{' {
			r.http.SetPathValue(strings.Trim(pattern, "{}"), segments[i])
		}
	}
	if !route.open {
		if err := s.login(r); err != nil {
			r.write(nil, err)
			return
		}
	}
	r.write(route.handle(r))
}

func (s *Server) login(r *request) error {
	user, err := s.config.Auth.Request(r.http)
	switch {
	case errors.Is(err, auth.ErrUnavailable):
		return refusal.New(http.StatusServiceUnavailable, "%v", err)
	case err != nil:
		r.out.Header().Set("WWW-Authenticate", `Basic realm="TandemQ"`)
		return &api.Error{Status: http.StatusUnauthorized, Kind: "not_authorized", Reason: err.Error()}
	}
	r.Caller, err = s.admin.For(r.ctx, user)
	return err
}
