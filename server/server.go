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
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/tandemq/tandemq/auth"
	"github.com/tandemq/tandemq/backup"
	"github.com/tandemq/tandemq/cluster"
	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/commandlog/standalone"
	"github.com/tandemq/tandemq/internal/resource"
	"github.com/tandemq/tandemq/protocol/bridge"
	"github.com/tandemq/tandemq/protocol/spool"
	"github.com/tandemq/tandemq/shovel"
	"github.com/tandemq/tandemq/storage"
)

const freePort = "127.0.0.1:0"

var errStopping = errors.New("the broker is shutting down")

// A nodeLog is a command log as its owner sees it.
type nodeLog interface {
	commandlog.Log
	backup.Source
	resource.Store
	// Ready returns nil while clients can be served.
	Ready() error
	// Done is closed if the log fails, and Err then says why.
	Done() <-chan struct{}
	Err() error
	Close() error
}

// A Server is a running broker. It is safe for concurrent use.
type Server struct {
	config                             Config
	addr, tlsAddr, httpAddr, httpsAddr string

	log     nodeLog
	node    *cluster.Node  // nil if the broker stands alone
	store   *storage.Store // nil in a cluster
	auth    *auth.Authenticator
	monitor *resource.Monitor
	spool   *spool.Spool
	shovels *shovel.Manager
	// closers undo the steps of open, and run last to first.
	closers []func() error

	loading atomic.Bool // the definitions
	refused chan error  // why they could not be loaded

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

// start keeps the broker's data in fs.
func start(config Config, fs vfs.FS) (*Server, error) {
	config.Limits = config.Limits.withDefaults()
	if err := config.validate(); err != nil {
		return nil, err
	}
	s := &Server{config: config, refused: make(chan error, 1), stopping: make(chan struct{}), done: make(chan struct{})}
	if err := s.open(fs); err != nil {
		return nil, errors.Join(err, s.closeAll())
	}
	go s.supervise()
	return s, nil
}

func (s *Server) open(fs vfs.FS) error {
	c := s.config
	secure, err := c.TLS.load(c.Logger)
	if err != nil {
		return err
	}
	dataDir := "/memory"
	if !c.InMemory {
		if dataDir, err = filepath.Abs(c.DataDir); err != nil {
			return fmt.Errorf("data directory %q: %w", c.DataDir, err)
		}
	}
	if err := s.openLog(cluster.GroupDir(dataDir), fs); err != nil {
		return err
	}
	s.monitor = resource.Watch(resource.Config{
		Log: s.log, Node: s.nodeID(), Disk: fs, Dir: dataDir,
		MemoryLimit: c.Limits.Memory, DiskFloor: c.Limits.DiskFree, Store: s.log, Logger: c.Logger,
	})
	s.onClose(s.monitor.Close)
	s.spool = s.newSpool(fs, dataDir)
	if err := s.loadDefinitions(); err != nil {
		return err
	}
	if s.auth, err = auth.New(c.Auth.forLogins(), s.log, c.Logger); err != nil {
		return err
	}
	err = s.openPorts(secure)
	s.onClose(s.auth.Close) // ahead of the ports, which a slowed login would hold up
	if err == nil {
		s.announce(dataDir)
	}
	return err
}

func (s *Server) announce(dataDir string) {
	c := s.config
	if c.InMemory {
		dataDir = ""
	}
	event := c.Logger.Info().Str("version", Version()).Uint8("store_level", uint8(s.log.Level()))
	for _, field := range [][2]string{{"amqp", s.addr}, {"amqps", s.tlsAddr}, {"http", s.httpAddr}, {"https", s.httpsAddr}, {"data_dir", dataDir}} {
		if field[1] != "" {
			event.Str(field[0], field[1])
		}
	}
	event.Int64("memory_limit", c.Limits.Memory).Int("max_connections", c.Limits.Connections).Msg("listening")
	if c.Limits.Connections+c.Limits.HTTPConnections > socketRoom() {
		c.Logger.Warn().Msgf("max-connections and max-http-connections let clients take all %d files that the process may open: raise that limit", resource.FileLimit())
	}
}

// nodeID is "" if the broker stands alone.
func (s *Server) nodeID() string {
	if s.config.Cluster == nil {
		return ""
	}
	return s.config.Cluster.NodeID
}

func (s *Server) onClose(step func()) {
	s.closers = append(s.closers, func() error {
		step()
		return nil
	})
}

func (s *Server) openLog(groupDir string, fs vfs.FS) error {
	memory, diskSize := s.config.Limits.Memory, storage.DiskSize(fs, groupDir)
	if c := s.config.Cluster; c != nil {
		node, err := cluster.Start(cluster.Config{
			Dir: groupDir, FS: fs, Node: c.NodeID, Listen: c.Listen, Peers: maps.Clone(c.Peers), Secret: c.Secret,
			LogSize: logSize(c.LogSize, diskSize), CacheBytes: replicaCache(memory, diskSize),
			Inspect: bridge.Inspect, Release: Version(), Logger: s.config.Logger,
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
	cache, extraCache := standaloneCache(memory, diskSize)
	store, err := storage.Open(storage.Options{
		Dir: filepath.Join(groupDir, "state"), FS: fs, Logger: s.config.Logger,
		CacheBytes: cache, ExtraCacheBytes: extraCache,
	})
	if err != nil {
		return err
	}
	s.store, s.closers = store, append(s.closers, store.Close)
	log, err := standalone.Start(store, bridge.Inspect)
	if err != nil {
		return err
	}
	s.log, s.closers = log, append(s.closers, log.Close)
	return nil
}

// Ready returns nil while the broker takes clients, and otherwise why it does not.
func (s *Server) Ready() error {
	select {
	case <-s.stopping:
		return errStopping
	default:
	}
	err := s.log.Ready()
	if err == nil && s.loading.Load() {
		return errLoading
	}
	return err
}

// supervise takes the broker down when it is closed, or cannot go on.
func (s *Server) supervise() {
	var refusal error
	var storeFailed <-chan struct{}
	if s.store != nil {
		storeFailed = s.store.Failed()
	}
	select {
	case <-s.stopping:
	case <-s.log.Done():
	case <-storeFailed:
	case refusal = <-s.refused:
	}
	if s.node != nil {
		s.node.HandOver()
	}
	closeErr := s.closeAll()
	s.err = cmp.Or(refusal, s.log.Err(), closeErr)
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

// TLSAddr is the host:port that serves AMQP over TLS, or "" if there is none.
func (s *Server) TLSAddr() string { return s.tlsAddr }

// HTTPSAddr is the host:port that serves HTTP over TLS, or "" if there is none.
func (s *Server) HTTPSAddr() string { return s.httpsAddr }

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
// because it could not store its data or load its definitions.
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
