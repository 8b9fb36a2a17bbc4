package management

import (
	"bytes"
	"cmp"
	"io"
	"net/http"
	"runtime/pprof"
	"runtime/trace"
	"time"

	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/refusal"
)

const (
	defaultProfileSeconds = 30
	maxProfileSeconds     = 300
)

// routeProfiles does not use net/http/pprof: importing that would put profiles,
// with no login, on the default mux of every program that embeds the broker.
func (s *Server) routeProfiles() {
	s.handle("GET /debug/pprof /debug/pprof/{name}", func(r *request) (any, error) {
		seconds, debug := r.number("seconds"), r.number("debug")
		if err := cmp.Or(r.Need(api.Administrator), r.malformed); err != nil {
			return nil, err
		}
		switch name := r.name(); name {
		case "":
			names := []string{"profile", "trace"}
			for _, p := range pprof.Profiles() {
				names = append(names, p.Name())
			}
			return names, nil
		case "profile":
			return r.record(cmp.Or(seconds, defaultProfileSeconds), pprof.StartCPUProfile, pprof.StopCPUProfile)
		case "trace":
			return r.record(cmp.Or(seconds, 1), trace.Start, trace.Stop)
		}
		profile := pprof.Lookup(r.name())
		if profile == nil {
			return nil, refusal.New(http.StatusNotFound, "no profile '%s'", r.name())
		}
		if seconds != 0 {
			return nil, badRequest("only profile and trace take seconds")
		}
		var text bytes.Buffer
		err := profile.WriteTo(&text, debug)
		return writer(func() {
			r.out.Header().Set("Content-Type", "application/octet-stream")
			_, _ = text.WriteTo(r.out)
		}), err
	})
}

func (r *request) record(seconds int, start func(io.Writer) error, stop func()) (any, error) {
	if seconds < 1 || seconds > maxProfileSeconds {
		return nil, badRequest("seconds must be from 1 to %d", maxProfileSeconds)
	}
	return writer(func() {
		length := time.Duration(seconds) * time.Second
		control := http.NewResponseController(r.out)
		_ = control.SetReadDeadline(time.Now().Add(length + requestTimeout))
		_ = control.SetWriteDeadline(time.Now().Add(length + requestTimeout))
		r.out.Header().Set("Content-Type", "application/octet-stream")
		if err := start(r.out); err != nil {
			r.write(nil, err)
			return
		}
		defer stop()
		select {
		case <-time.After(length):
		case <-r.clientLeft:
		}
	}), nil
}
