// Package websocket carries AMQP of either generation in binary WebSocket messages.
//
// A Listener takes HTTP upgrades on one side, and gives plain byte streams to
// protocol.Serve on the other. Where messages begin and end means nothing. No
// message is ever held whole, so a client's are bounded by AMQP's own limits.
//
// This package is not an API.
package websocket

import (
	"bufio"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync"

	"github.com/coder/websocket"
	"github.com/rs/zerolog"
)

// A Listener is an http.Handler and a net.Listener.
type Listener struct {
	addr     net.Addr
	logger   zerolog.Logger
	options  websocket.AcceptOptions
	upgraded chan net.Conn
	closing  sync.Once
	closed   chan struct{}
}

// Listen returns a Listener for the HTTP port at addr. It admits clients that
// name no origin, pages from that port itself, and pages from origins. Each of
// those is [SCHEME://]HOST[:PORT], in which * stands for any text, or a list of
// such with commas.
func Listen(addr net.Addr, origins []string, logger zerolog.Logger) (*Listener, error) {
	l := &Listener{addr: addr, logger: logger, upgraded: make(chan net.Conn), closed: make(chan struct{})}
	l.options.Subprotocols = []string{"amqp", "AMQPWSB10"}
	for _, origin := range strings.Fields(strings.ReplaceAll(strings.Join(origins, ","), ",", " ")) {
		host := origin
		if _, rest, found := strings.Cut(origin, "://"); found {
			host = rest
		}
		if host == "" || strings.ContainsAny(origin, `\?#@`) || strings.Contains(host, "/") {
			return nil, fmt.Errorf("websocket-origins has %q, and each must be [SCHEME://]HOST[:PORT], such as https://*.example.com", origin)
		}
		// The bracket of an IPv6 address must not open a class of characters.
		l.options.OriginPatterns = append(l.options.OriginPatterns, strings.ReplaceAll(origin, "[", `\[`))
	}
	return l, nil
}

// ServeHTTP upgrades a request, and hands its connection to Accept.
func (l *Listener) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	select {
	case <-l.closed:
		http.Error(w, "the broker is shutting down", http.StatusServiceUnavailable)
		return
	default:
	}
	c, err := l.upgrade(w, r)
	if err != nil {
		l.logger.Info().Str("peer", r.RemoteAddr).Err(err).Msg("refused a WebSocket connection; for an origin, see websocket-origins")
		return
	}
	select {
	case l.upgraded <- c:
	case <-l.closed:
		_ = c.Close()
	}
}

// upgrade answers the request, whether or not it succeeds.
func (l *Listener) upgrade(w http.ResponseWriter, r *http.Request) (*conn, error) {
	if offered := strings.Join(r.Header.Values("Sec-WebSocket-Protocol"), ","); offered != "" && !l.speaksOneOf(offered) {
		err := fmt.Errorf("the subprotocol must be %s, not %.100q", strings.Join(l.options.Subprotocols, " or "), offered)
		http.Error(w, err.Error(), http.StatusBadRequest)
		return nil, err
	}
	h := &hijacker{ResponseWriter: w}
	messages, err := websocket.Accept(h, r, &l.options)
	if err != nil {
		return nil, fmt.Errorf("%.300w", err) // it quotes the request's headers
	}
	peer, _ := netip.ParseAddrPort(r.RemoteAddr) // one that cannot be read is not loopback
	return newConn(h.socket, messages, net.TCPAddrFromAddrPort(peer)), nil
}

func (l *Listener) speaksOneOf(offered string) bool {
	for name := range strings.SplitSeq(offered, ",") {
		if slices.ContainsFunc(l.options.Subprotocols, func(own string) bool { return strings.EqualFold(own, strings.TrimSpace(name)) }) {
			return true
		}
	}
	return false
}

// Accept returns the next upgraded connection. Its addresses are those of the HTTP connection.
func (l *Listener) Accept() (net.Conn, error) {
	select {
	case c := <-l.upgraded:
		return c, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

// Close refuses further upgrades, and leaves accepted connections open.
func (l *Listener) Close() error {
	l.closing.Do(func() { close(l.closed) })
	return nil
}

// Addr is the HTTP port's address.
func (l *Listener) Addr() net.Addr { return l.addr }

// A hijacker remembers the socket that an upgrade takes.
type hijacker struct {
	http.ResponseWriter
	socket net.Conn
}

func (h *hijacker) Hijack() (_ net.Conn, buffers *bufio.ReadWriter, err error) {
	h.socket, buffers, err = http.NewResponseController(h.ResponseWriter).Hijack()
	return h.socket, buffers, err
}
