package management

import (
	"net/http"
	"strconv"
	"time"

	"github.com/tandemq/tandemq/management/admin"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/lists"
)

func (s *Server) routeStatus() {
	s.handle("GET overview", func(r *request) (any, error) { return r.Overview() })
	s.handle("GET overview/history", listing(func(r *request) lists.Items[api.Sample] { return lists.Of(r.History()) }))
	s.handle("GET nodes", listing(func(r *request) lists.Items[api.Node] { return lists.Of(r.Nodes()) }))
	s.handle("GET nodes/{name}", func(r *request) (any, error) { return r.Node(r.name()) })
	s.handle("GET cluster-name", func(r *request) (any, error) { return r.ClusterName() })
	s.handle("PUT cluster-name", withBody(func(r *request, body api.ClusterName) (any, error) {
		return done(r.SetClusterName(body.Name))
	}, "name"))
	// Tools ask for these as they start. TandemQ has none of either.
	s.handle("GET feature-flags deprecated-features deprecated-features/used", func(*request) (any, error) { return []any{}, nil })

	s.handle("GET aliveness-test/{vhost}", func(r *request) (any, error) {
		health, err := r.CheckAliveness(r.vhost())
		return r.health(health), err
	})
	s.routeHealthChecks()
}

func (r *request) health(h api.Health) writer {
	return func() {
		if h.Status != admin.Healthy {
			r.out.WriteHeader(http.StatusServiceUnavailable)
		}
		encode(r.out, h)
	}
}

func (s *Server) routeHealthChecks() {
	check := func(name string, run func(*request) api.Health) {
		s.handle("GET health/checks/"+name, func(r *request) (any, error) { return r.health(run(r)), nil })
	}
	for _, name := range []string{"virtual-hosts", "is-in-service", "ready-to-serve-clients", "node-is-mirror-sync-critical"} {
		check(name, func(r *request) api.Health { return r.CheckReady() })
	}
	check("alarms", func(r *request) api.Health { return r.CheckAlarms(false) })
	check("local-alarms", func(r *request) api.Health { return r.CheckAlarms(true) })
	check("node-is-quorum-critical", func(r *request) api.Health { return r.CheckQuorum() })
	check("protocol-listener/{name}", func(r *request) api.Health { return r.CheckProtocols(r.name()) })
	s.handle("GET health/checks/port-listener/{port}", func(r *request) (any, error) {
		port, err := strconv.ParseUint(r.path("port"), 10, 16)
		if err != nil {
			return nil, badRequest("'%s' is not a port", r.path("port"))
		}
		return r.health(r.CheckPort(int(port))), nil
	})
	s.handle("GET health/checks/certificate-expiration/{count}/{unit}", func(r *request) (any, error) {
		count, err := strconv.ParseUint(r.path("count"), 10, 16)
		days := map[string]int{"days": 1, "weeks": 7, "months": 30, "years": 365}[r.path("unit")]
		if err != nil || days == 0 {
			return nil, badRequest("give a number of days, weeks, months or years")
		}
		return r.health(r.CheckCertificate(time.Now().AddDate(0, 0, int(count)*days))), nil
	})
}
