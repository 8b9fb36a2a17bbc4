package management

import "github.com/tandemq/tandemq/management/internal/migration"

func (s *Server) routeProtocols() {
	s.handle("GET protocols protocols/{vhost}", func(r *request) (any, error) {
		q, err := r.listQuery()
		if err != nil {
			return nil, err
		}
		report, err := r.Protocols(migration.Survey{VHost: r.vhost(), LookBack: r.query.Get("since"), Verdict: r.query.Get("verdict")}, q)
		return r.long(&report), err
	})
}
