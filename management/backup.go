package management

import (
	"cmp"
	"net/http"
	"time"

	"github.com/tandemq/tandemq/backup"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/refusal"
)

// A patientWriter gives each write, not the whole answer, a deadline.
type patientWriter struct {
	out   http.ResponseWriter
	begun bool
}

func (w *patientWriter) Write(data []byte) (int, error) {
	w.begun = true
	_ = http.NewResponseController(w.out).SetWriteDeadline(time.Now().Add(requestTimeout))
	return w.out.Write(data)
}

func (s *Server) routeBackup() {
	s.handle("GET backup", func(r *request) (any, error) {
		return writer(func() {
			r.out.Header().Set("Content-Type", "application/gzip")
			out := &patientWriter{out: r.out}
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
