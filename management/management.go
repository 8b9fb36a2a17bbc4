// Package management serves a node's HTTP port: RabbitMQ's management API and
// our additions to it, metrics, profiles and the readiness check.
//
// Its handlers only read requests and write answers. What they do, and who may
// do it, is in package admin. This package is not a Go API.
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
	"github.com/tandemq/tandemq/backup"
	"github.com/tandemq/tandemq/management/admin"
	"github.com/tandemq/tandemq/management/internal/console"
	"github.com/tandemq/tandemq/management/internal/pace"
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
	admin.Config
	Auth   *auth.Authenticator
	Backup backup.Source
	// MaxBodySize bounds a request's body, in bytes.
	MaxBodySize int
	// MetricsLogin keeps even the totals in /metrics for monitoring users.
	MetricsLogin bool
	// WebSocket, unless it is nil, serves AMQP at /ws.
	WebSocket http.Handler
	Logger    zerolog.Logger
}

// A Server answers HTTP requests.
type Server struct {
	config Config
	admin  *admin.Service
	pool   *pace.Pool
	routes []route
	http   *http.Server
	done   chan struct{}
}

// Serve answers requests on socket until Close.
func Serve(config Config, socket net.Listener) *Server {
	s := &Server{config: config, admin: admin.Start(config.Config), pool: pace.NewPool(config.memoryBudget()), done: make(chan struct{})}
	s.routeAccess()
	s.routePolicies()
	s.routeQueues()
	s.routeExchanges()
	s.routeClients()
	s.routeKeptLinks()
	s.routeStatus()
	s.routeDefinitions()
	s.routeBackup()
	s.routeCluster()
	s.routeShovels()
	s.routeProtocols()
	s.routeMetrics()
	s.routeProfiles()

	web := console.New(console.Config{
		Admin: s.admin, Auth: config.Auth, Cluster: config.Cluster, Node: config.Node,
		MaxBodySize: config.MaxBodySize, Logger: config.Logger,
	})
	pages := http.NewServeMux()
	pages.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) { s.pool.Serve(w, r, timeouts, web.ServeHTTP) })
	pages.HandleFunc("GET /readyz", config.readyz)
	if config.WebSocket != nil {
		pages.Handle("GET /ws", config.WebSocket)
	}
	s.http = &http.Server{
		Handler:           s.dispatch(pages),
		ReadHeaderTimeout: headerTimeout,
		ReadTimeout:       requestTimeout,
		WriteTimeout:      requestTimeout,
		IdleTimeout:       idleTimeout,
		MaxHeaderBytes:    maxHeaderBytes,
		ErrorLog:          log.New(config.Logger.With().Str(zerolog.LevelFieldName, zerolog.LevelWarnValue).Logger(), "", 0),
	}
	go func() {
		defer close(s.done)
		if err := s.http.Serve(socket); !errors.Is(err, http.ErrServerClosed) {
			config.Logger.Error().Err(err).Msg("the HTTP port has failed")
		}
	}()
	return s
}

// memoryBudget is what requests may hold together: a sixteenth of the node's limit, within bounds.
func (c Config) memoryBudget() int64 {
	const least, most = 4 << 20, 128 << 20
	if c.Resources == nil || c.Resources().MemoryLimit <= 0 {
		return most
	}
	return min(max(c.Resources().MemoryLimit/16, least), most)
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
	s.admin.Close()
}
