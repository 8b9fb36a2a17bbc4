package server

import (
	"cmp"
	"crypto/tls"
	"fmt"
	"net"
	"os"

	"github.com/tandemq/tandemq/management"
	"github.com/tandemq/tandemq/protocol"
	"github.com/tandemq/tandemq/protocol/amqp091"
	"github.com/tandemq/tandemq/protocol/amqp10"
	"github.com/tandemq/tandemq/protocol/bridge"
	"github.com/tandemq/tandemq/protocol/websocket"
	"github.com/tandemq/tandemq/server/internal/webport"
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

// openPorts serves every port. secure is nil without TLS.
func (s *Server) openPorts(secure *tls.Config) error {
	clients := &protocol.Config{
		Log:          s.log,
		Auth:         s.auth,
		Limits:       s.config.Limits.forClients(),
		Logger:       s.config.Logger,
		Node:         s.nodeName(),
		Version:      Version(),
		NewConverter: func() protocol.Converter { return &bridge.Converter{} },
		AMQP091:      amqp091.New,
		AMQP10:       amqp10.New,
		TLS:          secure,
		RequireTLS:   s.config.TLS.Required,
	}
	webSockets, err := s.serveHTTP(secure)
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
	return nil
}

// serveHTTP returns the source of WebSocket clients, or nil if there is no HTTP port.
func (s *Server) serveHTTP(secure *tls.Config) (net.Listener, error) {
	c := s.config
	if c.HTTPListen == "" && c.TLS.HTTPSListen == "" {
		return nil, nil
	}
	ports := webport.New(c.Limits.HTTPConnections, c.Logger)
	s.closers = append(s.closers, ports.Close)
	if c.HTTPListen != "" {
		socket, err := listen("http-listen", c.HTTPListen, &s.httpAddr)
		if err != nil {
			return nil, err
		}
		ports.Add(socket, nil)
	}
	if c.TLS.HTTPSListen != "" {
		socket, err := listen("https-listen", c.TLS.HTTPSListen, &s.httpsAddr)
		if err != nil {
			return nil, err
		}
		ports.Add(socket, secure)
	}
	webSockets, err := websocket.Listen(ports.Addr(), c.WebSocketOrigins, c.Logger)
	if err != nil {
		return nil, err
	}
	web := management.Serve(management.Config{
		Ready:   s.Ready,
		Cluster: s.node,
		Auth:    s.auth,
		Logger:  c.Logger,
	}, ports)
	s.onClose(web.Close)
	return webSockets, nil
}
