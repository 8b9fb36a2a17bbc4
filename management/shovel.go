package management

import (
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/lists"
)

func (s *Server) routeShovels() {
	const one = " shovels/vhost/{vhost}/{name}"
	s.handle("GET shovels shovels/{vhost} shovels/vhost/{vhost}", listing(func(r *request) lists.Items[api.Shovel] { return lists.Of(r.Shovels(r.vhost())) }))
	s.handle("GET"+one, func(r *request) (any, error) { return r.Shovel(r.vhost(), r.name()) })
	s.handle("DELETE"+one, func(r *request) (any, error) { return done(r.DeleteShovel(r.vhost(), r.name())) })
	s.handle("DELETE"+one+"/restart", func(r *request) (any, error) { return done(r.RestartShovel(r.vhost(), r.name())) })
}
