// Package management serves a node's HTTP port. It is not an API.
package management

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net"
	"net/http"
	"time"

	"github.com/rs/zerolog"

	"github.com/tandemq/tandemq/auth"
	"github.com/tandemq/tandemq/cluster"
)

const (
	headerTimeout  = 10 * time.Second
	requestTimeout = 30 * time.Second
	idleTimeout    = 2 * time.Minute
	closeGrace     = time.Second
	maxHeaderBytes = 64 << 10
)

// Config is what the HTTP port needs of its node.
type Config struct {
	// Ready returns nil while the node can serve clients, and otherwise why not.
	Ready func() error
	// Cluster is nil if the node stands alone.
	Cluster *cluster.Node
	Auth    *auth.Authenticator
	Logger  zerolog.Logger
}

// A Server answers HTTP requests.
type Server struct {
	http *http.Server
	done chan struct{}
}

// Serve answers requests on socket until Close.
func Serve(config Config, socket net.Listener) *Server {
	routes := http.NewServeMux()
	routes.HandleFunc("GET /readyz", config.readyz)
	config.routeCluster(routes)
	s := &Server{done: make(chan struct{}), http: &http.Server{
		Handler:           routes,
		ReadHeaderTimeout: headerTimeout,
		ReadTimeout:       requestTimeout,
		WriteTimeout:      requestTimeout,
		IdleTimeout:       idleTimeout,
		MaxHeaderBytes:    maxHeaderBytes,
		ErrorLog:          log.New(config.Logger.With().Str(zerolog.LevelFieldName, zerolog.LevelWarnValue).Logger(), "", 0),
	}}
	go func() {
		defer close(s.done)
		if err := s.http.Serve(socket); !errors.Is(err, http.ErrServerClosed) {
			config.Logger.Error().Err(err).Msg("the HTTP port has failed")
		}
	}()
	return s
}

func (c Config) readyz(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	if err := c.Ready(); err != nil {
		http.Error(w, "not ready: "+err.Error(), http.StatusServiceUnavailable)
		return
	}
	_, _ = fmt.Fprintln(w, "ready")
}

// Close gives open requests a moment to finish, and closes the port.
func (s *Server) Close() {
	ctx, cancel := context.WithTimeout(context.Background(), closeGrace)
	defer cancel()
	if s.http.Shutdown(ctx) != nil {
		_ = s.http.Close()
	}
	<-s.done
}
