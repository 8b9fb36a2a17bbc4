package management

import (
	"compress/gzip"
	"net/http"
	"strings"

	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/metrics"
	"github.com/tandemq/tandemq/management/internal/pace"
	"github.com/tandemq/tandemq/management/internal/refusal"
)

// gzipBytes is the memory of a compressor.
const gzipBytes = 1 << 20

func (s *Server) routeMetrics() {
	exporter := metrics.New(s.admin, s.config.Version)
	s.routes = append(s.routes, route{method: http.MethodGet, segments: []string{"metrics"}, open: !s.config.MetricsLogin, handle: func(r *request) (any, error) {
		if s.config.MetricsLogin {
			if err := r.Need(api.Monitoring); err != nil {
				return nil, err
			}
		}
		totals, err := exporter.Totals(r.ctx)
		if err == nil {
			err = pace.Work(r.ctx)
		}
		return writer(func() { serveAtOnce(r, metrics.Handler(totals)) }), refusal.Unavailable(err)
	}})
	s.handle("GET /metrics/per-object", func(r *request) (any, error) {
		queues, err := metrics.ReadQueues(r.ctx, r.QueueCounts(r.query.Get("vhost")))
		if err != nil {
			return nil, err
		}
		totals, err := exporter.Totals(r.ctx)
		return r.stream(func(out *stream) error {
			r.out.Header().Set("Content-Type", metrics.TextFormat)
			if !acceptsGzip(r.http) {
				return metrics.WriteText(r.ctx, out, totals, queues)
			}
			pace.Hold(r.ctx, gzipBytes)
			r.out.Header().Set("Content-Encoding", "gzip")
			compressed, _ := gzip.NewWriterLevel(out, gzip.BestSpeed) // the level is valid
			if err := metrics.WriteText(r.ctx, compressed, totals, queues); err != nil {
				return err
			}
			return compressed.Close()
		}), refusal.Unavailable(err)
	})
}

func acceptsGzip(r *http.Request) bool {
	for offer := range strings.SplitSeq(r.Header.Get("Accept-Encoding"), ",") {
		name, quality, weighted := strings.Cut(strings.ReplaceAll(offer, " ", ""), ";q=")
		if name == "gzip" {
			return !weighted || strings.Trim(quality, "0.") != ""
		}
	}
	return false
}

// A gatheringWriter keeps a short answer until it is whole.
type gatheringWriter struct {
	http.ResponseWriter
	body []byte
}

func (w *gatheringWriter) Write(data []byte) (int, error) {
	w.body = append(w.body, data...)
	return len(data), nil
}

// serveAtOnce does all of a handler's work within the request's turn, which a write would end.
func serveAtOnce(r *request, handler http.Handler) {
	gathered := &gatheringWriter{ResponseWriter: r.out}
	handler.ServeHTTP(gathered, r.http)
	_, _ = r.out.Write(gathered.body) // the client has gone
}
