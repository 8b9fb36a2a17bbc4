package management

import (
	"cmp"
	"net/http"

	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/lists"
	"github.com/tandemq/tandemq/management/internal/refusal"
)

func (s *Server) routeAccess() {
	s.handle("GET whoami", func(r *request) (any, error) { return r.Whoami(), nil })

	s.handle("GET users", listing(func(r *request) lists.Items[api.User] { return r.Users() }))
	s.handle("GET users/without-permissions", listing(func(r *request) lists.Items[api.User] { return r.UsersWithoutPermissions() }))
	s.handle("GET users/{user}", func(r *request) (any, error) { return r.User(r.path("user")) })
	s.handle("PUT users/{user}", withBody(func(r *request, u api.User) (any, error) {
		u.Name = r.path("user")
		return put(r.PutUser(u))
	}, "tags"))
	s.handle("DELETE users/{user}", func(r *request) (any, error) { return done(r.DeleteUser(r.path("user"))) })
	s.handle("POST users/bulk-delete", withBody(deleteUsers, "users"))

	s.handle("GET vhosts", listing(func(r *request) lists.Items[api.VHost] { return r.VHosts() }))
	s.handle("GET vhosts/{vhost}", func(r *request) (any, error) { return r.VHost(r.vhost()) })
	s.handle("PUT vhosts/{vhost}", withBody(func(r *request, v api.VHostSettings) (any, error) {
		v.Name = r.vhost()
		return put(r.PutVHost(v))
	}))
	s.handle("DELETE vhosts/{vhost}", func(r *request) (any, error) { return done(r.DeleteVHost(r.vhost())) })

	s.routePermissions()
	s.routeLimits()
}

// deleteUsers passes over those that do not exist.
func deleteUsers(r *request, body struct{ Users []string }) (any, error) {
	for _, name := range body.Users {
		if err := r.DeleteUser(name); err != nil && refusal.From(err).Status != http.StatusNotFound {
			return nil, err
		}
	}
	return done(r.Need(api.Administrator))
}

func (s *Server) routePermissions() {
	none := func(r *request) error {
		return refusal.New(http.StatusNotFound, "user '%s' has no such permission in vhost '%s'", r.path("user"), r.vhost())
	}
	permissions := func(r *request) lists.Items[api.Permission] { return r.Permissions(r.vhost(), r.path("user")) }
	s.handle("GET permissions users/{user}/permissions vhosts/{vhost}/permissions", listing(permissions))
	s.handle("GET permissions/{vhost}/{user}", func(r *request) (any, error) {
		list, err := lists.Collect(r.ctx, permissions(r))
		if len(list) == 0 {
			return nil, cmp.Or(err, none(r))
		}
		return list[0], nil
	})
	s.handle("PUT permissions/{vhost}/{user}", withBody(func(r *request, p api.Permission) (any, error) {
		p.VHost, p.User = r.vhost(), r.path("user")
		return put(r.PutPermission(p))
	}, "configure", "write", "read"))
	s.handle("DELETE permissions/{vhost}/{user}", func(r *request) (any, error) { return done(r.DeletePermission(r.vhost(), r.path("user"))) })

	s.handle("GET topic-permissions users/{user}/topic-permissions vhosts/{vhost}/topic-permissions topic-permissions/{vhost}/{user}",
		listing(func(r *request) lists.Items[api.TopicPermission] {
			items := r.TopicPermissions(r.vhost(), r.path("user"))
			if r.vhost() == "" || r.path("user") == "" {
				return items
			}
			list, err := lists.Collect(r.ctx, items)
			if len(list) == 0 {
				err = cmp.Or(err, none(r))
			}
			return lists.Of(list, err)
		}))
	s.handle("PUT topic-permissions/{vhost}/{user}", withBody(func(r *request, p api.TopicPermission) (any, error) {
		p.VHost, p.User = r.vhost(), r.path("user")
		return put(r.PutTopicPermission(p))
	}, "exchange", "write", "read"))
	s.handle("DELETE topic-permissions/{vhost}/{user} topic-permissions/{vhost}/{user}/{name}", func(r *request) (any, error) {
		return done(r.DeleteTopicPermissions(r.vhost(), r.path("user"), r.name()))
	})
}

func (s *Server) routeLimits() {
	s.handle("GET vhost-limits vhost-limits/{vhost}", listing(func(r *request) lists.Items[api.OwnedLimits] { return r.VHostLimits(r.vhost()) }))
	s.handle("GET user-limits user-limits/{user}", listing(func(r *request) lists.Items[api.OwnedLimits] { return r.UserLimits(r.path("user")) }))
	s.handle("PUT vhost-limits/{vhost}/{name} user-limits/{user}/{name}", withBody(func(r *request, body struct {
		Value api.Int `json:"value"`
	}) (any, error) {
		return done(r.SetLimit(r.vhost(), r.path("user"), r.name(), int64(body.Value)))
	}, "value"))
	s.handle("DELETE vhost-limits/{vhost}/{name} user-limits/{user}/{name}", func(r *request) (any, error) {
		return done(r.SetLimit(r.vhost(), r.path("user"), r.name(), -1))
	})
}
