package management

import (
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/lists"
)

func (s *Server) routePolicies() {
	for operator, root := range map[bool]string{false: "policies", true: "operator-policies"} {
		one := " " + root + "/{vhost}/{name}"
		s.handle("GET "+root+" "+root+"/{vhost}", listing(func(r *request) lists.Items[api.Policy] { return r.Policies(r.vhost(), operator) }))
		s.handle("GET"+one, func(r *request) (any, error) { return r.Policy(r.vhost(), r.name(), operator) })
		s.handle("PUT"+one, withBody(func(r *request, p api.Policy) (any, error) {
			p.VHost, p.Name = r.vhost(), r.name()
			return put(r.PutPolicy(p, operator))
		}, "pattern", "definition"))
		s.handle("DELETE"+one, func(r *request) (any, error) { return done(r.DeletePolicy(r.vhost(), r.name(), operator)) })
	}

	s.handle("GET parameters parameters/{component} parameters/{component}/{vhost}", listing(func(r *request) lists.Items[api.Parameter] {
		return lists.Of(r.Parameters(r.path("component"), r.vhost()))
	}))
	s.handle("GET parameters/{component}/{vhost}/{name}", func(r *request) (any, error) {
		return r.Parameter(r.path("component"), r.vhost(), r.name())
	})
	s.handle("PUT parameters/{component}/{vhost}/{name}", withBody(func(r *request, p api.Parameter) (any, error) {
		p.Component, p.VHost, p.Name = r.path("component"), r.vhost(), r.name()
		return put(r.PutParameter(p))
	}, "value"))
	s.handle("DELETE parameters/{component}/{vhost}/{name}", func(r *request) (any, error) {
		return done(r.DeleteParameter(r.path("component"), r.vhost(), r.name()))
	})

	s.handle("GET global-parameters", listing(func(r *request) lists.Items[api.Parameter] { return lists.Of(r.GlobalParameters()) }))
	s.handle("GET global-parameters/{name}", func(r *request) (any, error) { return r.GlobalParameter(r.name()) })
	s.handle("PUT global-parameters/{name}", withBody(func(r *request, p api.Parameter) (any, error) {
		p.Name = r.name()
		return put(r.PutGlobalParameter(p))
	}, "value"))
	s.handle("DELETE global-parameters/{name}", func(r *request) (any, error) { return done(r.DeleteGlobalParameter(r.name())) })
}
