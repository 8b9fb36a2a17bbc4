package management

import (
	"context"
	"errors"
	"net/http"
)

func (c Config) routeCluster(routes *http.ServeMux) {
	route := func(pattern string, work func(*http.Request) (any, error)) {
		routes.Handle(pattern, c.api(func(r *http.Request) (any, error) {
			if c.Cluster == nil {
				return nil, refusal{http.StatusNotFound, errors.New("this broker stands alone: it was started without the cluster flags")}
			}
			return work(r)
		}))
	}
	// A change is answered with the status after it.
	change := func(name string, do func(ctx context.Context, node string) error) {
		route("POST /api/cluster/"+name, func(r *http.Request) (any, error) {
			var body struct{ Node string }
			if err := readJSON(r, &body); err != nil {
				return nil, err
			}
			err := do(r.Context(), body.Node)
			return c.Cluster.Status(), err
		})
	}
	route("GET /api/cluster", func(*http.Request) (any, error) { return c.Cluster.Status(), nil })
	change("remove", c.Cluster.Remove)
	change("transfer-leader", c.Cluster.TransferLeader)
	route("POST /api/cluster/join", func(r *http.Request) (any, error) {
		var body struct{ Node, Address string }
		if err := readJSON(r, &body); err != nil {
			return nil, err
		}
		err := c.Cluster.Join(r.Context(), body.Node, body.Address)
		return c.Cluster.Status(), err
	})
	route("POST /api/cluster/digest", func(r *http.Request) (any, error) {
		if err := readJSON(r, &struct{}{}); err != nil {
			return nil, err
		}
		return c.Cluster.Digest(r.Context())
	})
}
