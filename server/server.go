// Package server runs a TandemQ broker inside a Go program or test.
//
// It is the same broker as "tandemq serve", and clients reach it over TCP with
// any AMQP 0-9-1 or 1.0 library. Several can run in one process.
//
// This is the module's only API. Its other packages change without notice.
package server

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/tandemq/tandemq/auth"
	"github.com/tandemq/tandemq/cluster"
	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/management"
	"github.com/tandemq/tandemq/protocol"
	"github.com/tandemq/tandemq/protocol/amqp091"
	"github.com/tandemq/tandemq/protocol/amqp10"
	"github.com/tandemq/tandemq/protocol/bridge"
	"github.com/tandemq/tandemq/storage"
)

var errStopping = errors.New("the broker is shutting down")

// A nodeLog is a command log as its owner sees it.
type nodeLog interface {
	commandlog.Log
	// Ready returns nil while clients can be served.
	Ready() error
	// Done is closed if the log fails, and Err then says why.
	Done() <-chan struct{}
	Err() error
	Close() error
}

// A Server is a running broker. It is safe for concurrent use.
type Server struct {
	config         Config
	addr, httpAddr string
	log            nodeLog
	node           *cluster.Node // nil if the broker stands alone
	// closers undo the steps of open, and run last to first.
	closers []func() error

	stopOnce sync.Once
	stopping chan struct{}
	done     chan struct{}
	err      error // set before done is closed
}

// Start starts a broker, and returns once it takes clients. A cluster's node
// takes them later, when it has found a majority: see Ready.
func Start(config Config) (*Server, error) {
	if config.InMemory {
		return start(config, vfs.NewMem())
	}
	return start(config, disk())
}

// start keeps the broker's data in fs, or on the real disk if that is nil.
func start(config Config, fs vfs.FS) (*Server, error) {
	if err := config.validate(); err != nil {
		return nil, err
	}
	s := &Server{config: config, stopping: make(chan struct{}), done: make(chan struct{})}
	if err := s.open(fs); err != nil {
		return nil, errors.Join(err, s.closeAll())
	}
	go s.supervise()
	return s, nil
}

func (s *Server) open(fs vfs.FS) error {
	dataDir := "/memory"
	if !s.config.InMemory {
		var err error
		if dataDir, err = filepath.Abs(s.config.DataDir); err != nil {
			return fmt.Errorf("data directory %q: %w", s.config.DataDir, err)
		}
	}
	if err := s.openLog(cluster.GroupDir(dataDir), fs); err != nil {
		return err
	}
	if s.config.HTTPListen != "" {
		if err := s.serveHTTP(); err != nil {
			return err
		}
	}
	if err := s.serveAMQP(); err != nil {
		return err
	}

	event := s.config.Logger.Info().Str("version", Version()).Str("amqp", s.addr)
	if s.httpAddr != "" {
		event.Str("http", s.httpAddr)
	}
	if !s.config.InMemory {
		event.Str("data_dir", dataDir)
	}
	event.Msg("listening")
	return nil
}

func (s *Server) openLog(groupDir string, fs vfs.FS) error {
	if c := s.config.Cluster; c != nil {
		node, err := cluster.Start(cluster.Config{
			Dir: groupDir, FS: fs, Node: c.NodeID, Listen: c.Listen, Peers: maps.Clone(c.Peers), Secret: c.Secret, LogSize: c.LogSize,
			Inspect: bridge.Inspect, Logger: s.config.Logger,
		})
		if err == nil {
			s.log, s.node, s.closers = node, node, append(s.closers, node.Close)
		}
		return err
	}
	if !s.config.InMemory {
		if err := cluster.CheckStandalone(groupDir); err != nil {
			return err
		}
	}
	store, err := storage.Open(storage.Options{Dir: filepath.Join(groupDir, "state"), FS: fs, Logger: s.config.Logger})
	if err != nil {
		return err
	}
	s.closers = append(s.closers, store.Close)
	log, err := commandlog.StartStandalone(store, bridge.Inspect)
	if err != nil {
		return err
	}
	s.log, s.closers = log, append(s.closers, log.Close)
	return nil
}

func (s *Server) serveHTTP() error {
	socket, err := net.Listen("tcp", s.config.HTTPListen)
	if err != nil {
		return fmt.Errorf("cannot open the HTTP port (http-listen): %w", err)
	}
	s.httpAddr = socket.Addr().String()
	web := management.Serve(management.Config{Ready: s.Ready, Cluster: s.node, Auth: &auth.Authenticator{}, Logger: s.config.Logger}, socket)
	s.closers = append(s.closers, func() error {
		web.Close()
		return nil
	})
	return nil
}

func (s *Server) serveAMQP() error {
	socket, err := net.Listen("tcp", cmp.Or(s.config.Listen, "127.0.0.1:0"))
	if err != nil {
		return fmt.Errorf("cannot open the AMQP port (listen): %w", err)
	}
	s.addr = socket.Addr().String()
	host, _ := os.Hostname() // the name is only shown to clients
	if s.node != nil {
		host = s.config.Cluster.NodeID
	}
	listener := protocol.Serve(&protocol.Config{
		Log:          s.log,
		Auth:         &auth.Authenticator{},
		Limits:       s.config.limits(),
		Logger:       s.config.Logger,
		Node:         "tandemq@" + cmp.Or(host, "localhost"),
		Version:      Version(),
		NewConverter: func() protocol.Converter { return &bridge.Converter{} },
		AMQP091:      amqp091.New,
		AMQP10:       amqp10.New,
	}, socket)
	s.closers = append(s.closers, func() error {
		listener.Close(errStopping.Error())
		return nil
	})
	return nil
}

// Ready returns nil while the broker takes clients, and otherwise why it does not.
func (s *Server) Ready() error {
	select {
	case <-s.stopping:
		return errStopping
	default:
		return s.log.Ready()
	}
}

// supervise takes the broker down when it is closed, or when its log fails.
func (s *Server) supervise() {
	select {
	case <-s.stopping:
	case <-s.log.Done():
	}
	if s.node != nil {
		s.node.HandOver()
	}
	closeErr := s.closeAll()
	s.err = cmp.Or(s.log.Err(), closeErr)
	close(s.done)
}

func (s *Server) closeAll() (err error) {
	for _, closer := range slices.Backward(s.closers) {
		err = errors.Join(err, closer())
	}
	return err
}

// Addr is the host:port that serves AMQP.
func (s *Server) Addr() string { return s.addr }

// HTTPAddr is the host:port that serves HTTP, or "" if there is none.
func (s *Server) HTTPAddr() string { return s.httpAddr }

// URL is what a client on this machine dials, over either protocol, to log in as guest.
func (s *Server) URL() string {
	addr := s.addr
	if host, port, _ := net.SplitHostPort(addr); net.ParseIP(host).IsUnspecified() {
		addr = net.JoinHostPort("127.0.0.1", port)
	}
	return (&url.URL{Scheme: "amqp", User: url.UserPassword(auth.Guest, auth.Guest), Host: addr}).String()
}

// Close tells every client that the broker is going, flushes its data and frees
// its ports and directory. It returns Err, and may be called more than once.
func (s *Server) Close() error {
	s.stopOnce.Do(func() { close(s.stopping) })
	<-s.done
	return s.err
}

// Done is closed once the broker has stopped: after Close, or by itself,
// because it could not store its data.
func (s *Server) Done() <-chan struct{} { return s.done }

// Err says why the broker failed. It is nil until Done is closed, and after a clean stop.
func (s *Server) Err() error {
	select {
	case <-s.done:
		return s.err
	default:
		return nil
	}
}
