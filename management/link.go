package management

import (
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/lists"
)

func (s *Server) routeKeptLinks() {
	const ofUser = "users/{user}/kept-links users/{user}/kept-links/{vhost}"
	s.handle("GET kept-links kept-links/{vhost} "+ofUser, listing(func(r *request) lists.Items[api.KeptLink] {
		return r.KeptLinks(r.vhost(), r.path("user"))
	}))
	s.handle("DELETE kept-links/{vhost}/{id}", func(r *request) (any, error) { return done(r.DeleteKeptLink(r.vhost(), r.path("id"))) })
	s.handle("DELETE "+ofUser, func(r *request) (any, error) { return done(r.DeleteKeptLinks(r.vhost(), r.path("user"))) })
}
