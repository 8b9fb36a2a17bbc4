package management

import (
	"github.com/tandemq/tandemq/management/admin"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/lists"
)

func (r *request) clients() admin.Clients {
	return admin.Clients{VHost: r.vhost(), User: r.path("user"), Connection: r.name()}
}

func (s *Server) routeClients() {
	s.handle("GET connections vhosts/{vhost}/connections connections/username/{user}", listing(func(r *request) lists.Items[api.Connection] {
		return r.Connections(r.clients())
	}))
	s.handle("GET connections/{name}", func(r *request) (any, error) { return r.Connection(r.name()) })
	s.handle("DELETE connections/{name} connections/username/{user}", func(r *request) (any, error) {
		return done(r.CloseConnections(r.clients(), r.http.Header.Get("X-Reason")))
	})
	s.handle("GET channels vhosts/{vhost}/channels connections/{name}/channels", listing(func(r *request) lists.Items[api.Channel] {
		return r.Channels(r.clients())
	}))
	s.handle("GET channels/{name}", func(r *request) (any, error) {
		channel, err := r.Channel(r.name())
		return r.long(&channel), err
	})
	byQueue := func(c *api.Consumer) string { return c.Queue.VHost + "\x00" + c.Queue.Name }
	s.handle("GET consumers consumers/{vhost}", listingBy(byQueue, func(r *request) lists.Items[api.Consumer] { return r.Consumers(r.vhost()) }))
}
