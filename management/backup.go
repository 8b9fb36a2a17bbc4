package management

import (
	"cmp"
	"net/http"

	"github.com/tandemq/tandemq/backup"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/refusal"
)

// A watchedWriter knows whether the answer has begun.
type watchedWriter struct {
	out   http.ResponseWriter
	begun bool
}

func (w *watchedWriter) Write(data []byte) (int, error) {
	w.begun = true
	return w.out.Write(data)
}

func (s *Server) routeBackup() {
	s.handle("GET backup", func(r *request) (any, error) {
		return writer(func() {
			r.out.Header().Set("Content-Type", "application/gzip")
			out := &watchedWriter{out: r.out}
			err := backup.Write(out, s.config.Backup)
			if err != nil && out.begun {
				s.config.Logger.Warn().Err(err).Msg("a backup was cut short")
				panic(http.ErrAbortHandler)
			}
			if err != nil {
				r.write(nil, refusal.New(http.StatusServiceUnavailable, "%v", err))
			}
		}), cmp.Or(r.Need(api.Administrator), r.Confirmed())
	})
}
