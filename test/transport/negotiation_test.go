package transport

import (
	"io"
	"strings"
	"testing"

	"github.com/tandemq/tandemq/protocol"
	"github.com/tandemq/tandemq/test/internal/harness"
)

func TestNegotiationAnswersABadHeaderAndCloses(t *testing.T) {
	t.Parallel()
	b := harness.Shared(t)
	bystander := b.Publisher.Channel(t)
	for sent, want := range map[string]string{
		"AMQP\x01\x01\x08\x00":                  protocol.Header091, // 0-8
		"AMQP\x01\x01\x00\x09":                  protocol.Header091,
		"AMQP\x01\x01\x00\x0a":                  protocol.Header091,
		"AMQP\x00\x00\x09\x02":                  protocol.Header091,
		"AMQP\x00\x01\x01\x00":                  protocol.Header10,
		"AMQP\x02\x01\x00\x00":                  protocol.HeaderSASL, // TLS within AMQP
		"AMQP\x03\x02\x00\x00":                  protocol.HeaderSASL,
		"GET / HTTP/1.1\r\nHost: localhost\r\n": protocol.HeaderSASL,
		strings.Repeat("\xff", 1<<20):           protocol.HeaderSASL,
	} {
		socket := b.Publisher.DialTCP(t)
		_, err := io.WriteString(socket, sent)
		harness.Check(t, err)
		if got, err := io.ReadAll(socket); err != nil || string(got) != want {
			t.Errorf("%.8q was answered with %q (%v), want %q and a close", sent, got, err, want)
		}
	}
	harness.Queue(t, bystander, nil)
}

func TestNegotiationPicksTheFramer(t *testing.T) {
	t.Parallel()
	for header, want := range map[string]string{
		protocol.Header091:  "\x01\x00\x00", // a method frame on channel 0
		protocol.Header10:   protocol.Header10,
		protocol.HeaderSASL: protocol.HeaderSASL,
	} {
		socket := harness.Shared(t).Publisher.DialTCP(t)
		for _, b := range []byte(header) {
			_, err := socket.Write([]byte{b})
			harness.Check(t, err)
		}
		got := make([]byte, len(want))
		if _, err := io.ReadFull(socket, got); err != nil || string(got) != want {
			t.Errorf("%q was answered with %q (%v), want %q", header, got, err, want)
		}
	}
}

func TestNegotiationEndsAStalledHandshake(t *testing.T) {
	t.Parallel()
	b := harness.Private(t, "--handshake-timeout", "2s")
	ch, session := b.Publisher.Channel(t), b.Consumer.Session(t)
	stalled := map[string]io.Reader{}
	for _, sent := range []string{"", "AMQ", protocol.Header091, protocol.Header091 + "\x01\x00", protocol.Header10, protocol.HeaderSASL} {
		socket := b.Publisher.DialTCP(t)
		_, err := io.WriteString(socket, sent)
		harness.Check(t, err)
		stalled[sent] = socket
	}
	for sent, socket := range stalled {
		if _, err := io.ReadAll(socket); err != nil {
			t.Errorf("a client that sent only %q was not closed: %v", sent, err)
		}
	}

	// These connections are older than the time-out, and were opened in time.
	_, err := session.NewReceiver(harness.Context(t), "/queues/"+harness.Queue(t, ch, nil), nil)
	harness.Check(t, err)
}
