package management

import (
	"net/http"

	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/metrics"
	"github.com/tandemq/tandemq/management/internal/refusal"
)

// maxScrapes bounds the scrapes under way, since each visits every queue.
const maxScrapes = 4

func (s *Server) routeMetrics() {
	exporter := metrics.New(s.admin, s.config.Version)
	scrapes := make(chan struct{}, maxScrapes)
	scrape := func(r *request, queues []report.QueueInfo) writer {
		return func() {
			select {
			case scrapes <- struct{}{}:
				defer func() { <-scrapes }()
				exporter.Handler(r.ctx, queues).ServeHTTP(r.out, r.http)
			case <-r.ctx.Done():
				r.write(nil, refusal.New(http.StatusServiceUnavailable, "%d scrapes are under way", maxScrapes))
			}
		}
	}
	s.routes = append(s.routes, route{method: http.MethodGet, segments: []string{"metrics"}, open: !s.config.MetricsLogin, handle: func(r *request) (any, error) {
		if s.config.MetricsLogin {
			return scrape(r, nil), r.Need(api.Monitoring)
		}
		return scrape(r, nil), nil
	}})
	s.handle("GET /metrics/per-object", func(r *request) (any, error) {
		queues, err := r.QueueCounts(r.query.Get("vhost"))
		return scrape(r, queues), err
	})
}
