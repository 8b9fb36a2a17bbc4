package management

import "github.com/tandemq/tandemq/management/admin"

func (s *Server) routeProtocols() {
	s.handle("GET protocols protocols/{vhost}", func(r *request) (any, error) {
		q, err := r.listQuery()
		if err != nil {
			return nil, err
		}
		return r.Protocols(admin.Survey{VHost: r.vhost(), LookBack: r.query.Get("since"), Verdict: r.query.Get("verdict")}, q)
	})
}
