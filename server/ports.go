package server

import (
	"cmp"
	"crypto/tls"
	"fmt"
	"maps"
	"net"
	"os"
	"time"

	"github.com/tandemq/tandemq/cluster"
	"github.com/tandemq/tandemq/management"
	"github.com/tandemq/tandemq/management/admin"
	"github.com/tandemq/tandemq/protocol"
	"github.com/tandemq/tandemq/protocol/amqp091"
	"github.com/tandemq/tandemq/protocol/amqp10"
	"github.com/tandemq/tandemq/protocol/bridge"
	"github.com/tandemq/tandemq/server/internal/webport"
	"github.com/tandemq/tandemq/server/internal/websocket"
	"github.com/tandemq/tandemq/shovel"
)

// listen opens a port, and notes its address.
func listen(setting, address string, bound *string) (net.Listener, error) {
	socket, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("cannot open the port of the setting %s: %w", setting, err)
	}
	*bound = socket.Addr().String()
	return socket, nil
}

// nodeName is only shown to clients.
func (s *Server) nodeName() string {
	host, _ := os.Hostname()
	return "tandemq@" + cmp.Or(s.nodeID(), host, "localhost")
}

func (s *Server) forClients() *protocol.Config {
	return &protocol.Config{
		Log:            s.log,
		Auth:           s.auth,
		Limits:         s.config.Limits.forClients(),
		Logger:         s.config.Logger,
		Spool:          s.spool,
		CommitEnqueues: s.commitEnqueues,
		Node:           s.nodeName(),
		Version:        Version(),
		NewConverter:   func() protocol.Converter { return &bridge.Converter{} },
		Plain:          bridge.Plain,
		AMQP091:        amqp091.New,
		AMQP10:         amqp10.New,
	}
}

// openPorts serves every port. secure is nil without TLS.
func (s *Server) openPorts(secure *tls.Config) error {
	clients := s.forClients()
	clients.TLS, clients.RequireTLS = secure, s.config.TLS.Required
	webSockets, serveHTTP, err := s.openHTTP(secure)
	if err != nil {
		return err
	}
	var listeners []*protocol.Listener
	s.onClose(func() { protocol.CloseAll(errStopping.Error(), listeners...) })
	if webSockets != nil {
		listeners = append(listeners, protocol.Serve(clients, webSockets))
	}
	socket, err := listen("listen", cmp.Or(s.config.Listen, freePort), &s.addr)
	if err != nil {
		return err
	}
	listeners = append(listeners, protocol.Serve(clients, socket))
	if s.config.TLS.Listen != "" {
		if socket, err = listen("tls-listen", s.config.TLS.Listen, &s.tlsAddr); err != nil {
			return err
		}
		listeners = append(listeners, protocol.Serve(clients, tls.NewListener(socket, secure)))
	}
	s.shovels = shovel.Start(shovel.Config{Log: s.log, Node: s.nodeName(), Logger: s.config.Logger})
	s.onClose(s.shovels.Close) // ahead of the listeners, so that the last acknowledgements get through
	listeners = append(listeners, protocol.Serve(s.forClients(), s.shovels.Door()))
	serveHTTP()
	return nil
}

// openHTTP returns the source of WebSocket clients, or nil if there is no HTTP port.
// Call serve once every port is open.
func (s *Server) openHTTP(secure *tls.Config) (_ net.Listener, serve func(), _ error) {
	c := s.config
	if c.HTTPListen == "" && c.TLS.HTTPSListen == "" {
		return nil, func() {}, nil
	}
	ports := webport.New(c.Limits.HTTPConnections, c.Logger)
	s.closers = append(s.closers, ports.Close)
	if c.HTTPListen != "" {
		socket, err := listen("http-listen", c.HTTPListen, &s.httpAddr)
		if err != nil {
			return nil, nil, err
		}
		ports.Add(socket, nil)
	}
	if c.TLS.HTTPSListen != "" {
		socket, err := listen("https-listen", c.TLS.HTTPSListen, &s.httpsAddr)
		if err != nil {
			return nil, nil, err
		}
		ports.Add(socket, secure)
	}
	webSockets, err := websocket.Listen(ports.Addr(), c.WebSocketOrigins, c.Logger)
	if err != nil {
		return nil, nil, err
	}
	var web *management.Server
	s.onClose(func() {
		if web != nil {
			web.Close()
		}
	})
	return webSockets, func() {
		web = management.Serve(management.Config{
			Config: s.forOperators(secure), Auth: s.auth, MaxBodySize: c.Limits.HTTPBodySize, MetricsLogin: c.MetricsLogin,
			Backup: s.log, WebSocket: webSockets, Logger: c.Logger,
		}, ports)
	}, nil
}

func (s *Server) forOperators(secure *tls.Config) admin.Config {
	c := admin.Config{
		Log: s.log, Ready: s.Ready, Cluster: s.node, Node: s.nodeName(), Version: Version(),
		Limits: s.config.Limits.forClients(), Resources: s.monitor.Usage, WakeShovels: s.shovels.Wake,
		Listeners: map[string]string{"amqp": s.addr, "amqp/ssl": s.tlsAddr, "http": s.httpAddr, "https": s.httpsAddr},
	}
	if s.node != nil {
		c.Listeners["clustering"] = cmp.Or(s.config.Cluster.Listen, cluster.DefaultListen)
	}
	maps.DeleteFunc(c.Listeners, func(_, address string) bool { return address == "" })
	if secure != nil {
		c.CertificateExpiry = func() time.Time {
			current, _ := secure.GetConfigForClient(&tls.ClientHelloInfo{}) // it keeps the last good certificate
			return current.Certificates[0].Leaf.NotAfter
		}
	}
	return c
}
