package management

import (
	"net/http"

	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/refusal"
)

// routeCluster's routes work without a majority, since they are how one is repaired.
func (s *Server) routeCluster() {
	node := s.config.Cluster
	route := func(pattern string, handle handler) {
		s.handle(pattern, func(r *request) (any, error) {
			if err := r.Need(api.Administrator); err != nil {
				return nil, err
			}
			if node == nil {
				return nil, refusal.New(http.StatusNotFound, "this broker stands alone: it was started without the cluster flags")
			}
			return handle(r)
		})
	}
	// A change is answered with the status after it.
	after := func(err error) (any, error) { return node.Status(), err }
	type member struct{ Node string }
	route("GET cluster", func(*request) (any, error) { return after(nil) })
	route("POST cluster/remove", withExactBody(func(r *request, body member) (any, error) { return after(node.Remove(r.ctx, body.Node)) }))
	route("POST cluster/transfer-leader", withExactBody(func(r *request, body member) (any, error) {
		return after(node.TransferLeader(r.ctx, body.Node))
	}))
	route("POST cluster/join", withExactBody(func(r *request, body struct{ Node, Address string }) (any, error) {
		return after(node.Join(r.ctx, body.Node, body.Address))
	}))
	route("POST cluster/upgrade", withExactBody(func(r *request, _ struct{}) (any, error) { return after(node.Upgrade(r.ctx)) }))
	route("POST cluster/digest", func(r *request) (any, error) { return node.Digest(r.ctx) })
}
