// Package client publishes and consumes over either protocol, for the command line.
// It is not an API.
package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/url"
	"strconv"
	"syscall"
	"time"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/protocol"
)

const (
	// answerTimeout bounds the wait for a broker to open or close a connection.
	answerTimeout = 10 * time.Second
	probeTimeout  = 3 * time.Second
	// startupWait lets a command directly follow "tandemq serve &".
	startupWait = 2 * time.Second
	// prefetch is how far a consumer without a count reads ahead. One with a
	// count takes a message at a time, so that it leaves the rest untouched.
	prefetch = 64
)

// A Protocol is an AMQP generation.
type Protocol uint8

// The protocols.
const (
	AMQP091 Protocol = iota
	AMQP10
)

// A Place is a queue, or else an exchange and a key.
type Place struct{ Queue, Exchange, Key string }

func (p Place) String() string {
	if p.Queue != "" {
		return fmt.Sprintf("queue %q", p.Queue)
	}
	return fmt.Sprintf("exchange %q with key %q", p.Exchange, p.Key)
}

func (p Place) unrouted() error { return fmt.Errorf("no queue took the message sent to %v", p) }

// A Message is what Publish sends.
type Message struct {
	Body        []byte
	ContentType string
	Headers     map[string]any
	Durable     bool
}

// A Client is a connection that publishes to one place, or consumes from it.
type Client interface {
	// Publish returns nil once a queue has stored the message.
	Publish(ctx context.Context, m Message) error
	// Consume acknowledges each message for which use returns nil. It ends after
	// count messages, unless that is 0, or with ctx's error.
	Consume(ctx context.Context, count uint, use func(body []byte) error) error
	// Close returns nil once the broker has taken the acknowledgements.
	Close() error
}

// ParseURL takes an amqp:// or amqps:// URL apart. Its errors never show the password.
func ParseURL(rawURL string) (amqp091.URI, error) {
	uri, err := amqp091.ParseURI(rawURL)
	if err != nil {
		if quoting, ok := errors.AsType[*url.Error](err); ok {
			err = quoting.Err // the whole URL would show the password
		}
		return uri, fmt.Errorf("the URL is not like amqp://USER:PASSWORD@HOST:PORT: %w", err)
	}
	return uri, nil
}

// Dial connects to the broker at an amqp:// or amqps:// URL.
func Dial(ctx context.Context, over Protocol, rawURL string, place Place) (c Client, err error) {
	uri, err := ParseURL(rawURL)
	if err != nil {
		return nil, err
	}
	addr := net.JoinHostPort(uri.Host, strconv.Itoa(uri.Port))
	for giveUp := time.Now().Add(startupWait); ; time.Sleep(startupWait / 40) {
		if over == AMQP10 {
			c, err = dial10(ctx, uri, addr, place)
		} else {
			c, err = dial091(rawURL, place)
		}
		if !errors.Is(err, syscall.ECONNREFUSED) || time.Now().After(giveUp) {
			break
		}
	}
	switch {
	case errors.Is(err, syscall.ECONNREFUSED):
		return nil, fmt.Errorf("no broker is listening at %s: start one with \"tandemq serve\", or give --url", addr)
	case err != nil && uri.Scheme == "amqp" && wantsTLS(ctx, addr):
		return nil, fmt.Errorf("the broker at %s takes only TLS: give --url its amqps:// address", addr)
	case err != nil:
		return nil, fmt.Errorf("cannot connect to %s as %q: %w", addr, uri.Username, err)
	}
	return c, nil
}

// wantsTLS asks for itself, since the client libraries take the broker's answer for a broken frame.
func wantsTLS(ctx context.Context, addr string) bool {
	socket, err := (&net.Dialer{Timeout: probeTimeout}).DialContext(ctx, "tcp", addr)
	if err != nil {
		return false
	}
	defer func() { _ = socket.Close() }()
	_ = socket.SetDeadline(time.Now().Add(probeTimeout))
	_, _ = io.WriteString(socket, protocol.HeaderSASL) // the read fails too
	answer := make([]byte, len(protocol.HeaderTLS))
	_, err = io.ReadFull(socket, answer)
	return err == nil && string(answer) == protocol.HeaderTLS
}
