package protocol

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/rs/zerolog"
)

const (
	headerSize = 8
	// tlsRecord is how a TLS client's first message begins.
	tlsRecord = "\x16\x03"
)

// greet reads the protocol header, through an upgrade to TLS if the client asks
// for one, and picks the handler. It returns "" if the connection ends here.
func (c *Conn) greet() (header string) {
	header, err := c.readHeader()
	if header == HeaderTLS && c.Config.TLS != nil && c.TLS() == nil {
		_, _ = io.WriteString(c.socket, HeaderTLS) // the next read fails too
		c.socket = tls.Server(c.socket, c.Config.TLS)
		header, err = c.readHeader()
	}
	if err != nil {
		c.logSilence(err)
		return ""
	}
	var open func(*Conn) Handler
	answer, complaint := nearestHeader(header), "unsupported protocol header"
	switch {
	case strings.HasPrefix(header, tlsRecord):
		complaint = "a client began with TLS on a port that is not for it: see tls-listen"
	case c.Config.RequireTLS && c.TLS() == nil:
		answer, complaint = HeaderTLS, "refused a client without TLS, because of tls-required"
	case header == Header091:
		open = c.Config.AMQP091
	case header == Header10 || header == HeaderSASL:
		open = c.Config.AMQP10
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if open == nil {
		c.Log(zerolog.InfoLevel).Str("header", fmt.Sprintf("%q", header)).Msg(complaint)
		c.Out = append(c.Out, answer...)
		return ""
	}
	c.handler = open(c)
	return header
}

func (c *Conn) readHeader() (string, error) {
	var header [headerSize]byte
	_, err := io.ReadFull(c.socket, header[:])
	return string(header[:]), err
}

// logSilence says why no header came. A port probe, which just hangs up, is not news.
func (c *Conn) logSilence(err error) {
	switch state := c.TLS(); {
	case errors.Is(err, os.ErrDeadlineExceeded):
		c.Log(zerolog.InfoLevel).Msg("closing a connection: " + c.lateness())
	case state != nil && !state.HandshakeComplete && !errors.Is(err, io.EOF):
		c.Log(zerolog.InfoLevel).Err(err).Msg("a TLS handshake failed")
	}
}

func nearestHeader(header string) string {
	switch {
	case !strings.HasPrefix(header, "AMQP"):
		return HeaderSASL
	case header[5] == 0 || header[4] == 1: // how 0-8, 0-9 and 0-10 write their versions
		return Header091
	case header[4] == 0:
		return Header10
	}
	return HeaderSASL
}
