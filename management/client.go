package management

import (
	"github.com/tandemq/tandemq/management/admin"
	"github.com/tandemq/tandemq/management/api"
)

func (r *request) clients() admin.Clients {
	return admin.Clients{VHost: r.vhost(), User: r.path("user"), Connection: r.name()}
}

func (s *Server) routeClients() {
	s.handle("GET connections vhosts/{vhost}/connections connections/username/{user}", listing(func(r *request) ([]api.Connection, error) {
		return r.Connections(r.clients())
	}))
	s.handle("GET connections/{name}", func(r *request) (any, error) { return r.Connection(r.name()) })
	s.handle("DELETE connections/{name} connections/username/{user}", func(r *request) (any, error) {
		return done(r.CloseConnections(r.clients(), r.http.Header.Get("X-Reason")))
	})
	s.handle("GET channels vhosts/{vhost}/channels connections/{name}/channels", listing(func(r *request) ([]api.Channel, error) {
		return r.Channels(r.clients())
	}))
	s.handle("GET channels/{name}", func(r *request) (any, error) { return r.Channel(r.name()) })
	s.handle("GET consumers consumers/{vhost}", listing(func(r *request) ([]api.Consumer, error) { return r.Consumers(r.vhost()) }))
}
