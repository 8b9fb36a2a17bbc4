package transport

import (
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"

	amqp10 "github.com/Azure/go-amqp"
	"github.com/coder/websocket"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/protocol"
	"github.com/tandemq/tandemq/test/internal/harness"
)

// A tlsWay leads to AMQP over TLS. The handshake may happen at the first read.
type tlsWay func(t *testing.T, n *harness.TLSNode, config *tls.Config) (net.Conn, error)

func tlsPort(t *testing.T, n *harness.TLSNode, config *tls.Config) (net.Conn, error) {
	return tls.Client(harness.Endpoint{Addr: n.AMQPS}.DialTCP(t), config), nil
}

func tlsUpgrade(t *testing.T, n *harness.TLSNode, config *tls.Config) (net.Conn, error) {
	socket := n.DialTCP(t)
	if answer := tlsGreet(t, socket, protocol.HeaderTLS); answer != protocol.HeaderTLS {
		t.Fatalf("the upgrade was answered with %q", answer)
	}
	return tls.Client(socket, config), nil
}

func tlsWebSocket(t *testing.T, n *harness.TLSNode, config *tls.Config) (net.Conn, error) {
	ctx := harness.Context(t)
	messages, _, err := websocket.Dial(ctx, "wss://"+n.HTTPS+"/ws", &websocket.DialOptions{ //nolint:bodyclose // the library does
		Subprotocols: []string{"amqp"}, HTTPClient: &http.Client{Transport: &http.Transport{TLSClientConfig: config}},
	})
	if err != nil {
		return nil, err
	}
	return websocket.NetConn(ctx, messages, websocket.MessageBinary), nil
}

func tlsWays() map[string]tlsWay {
	return map[string]tlsWay{"own port": tlsPort, "upgrade": tlsUpgrade, "WebSocket": tlsWebSocket}
}

func tlsGreet(t *testing.T, socket net.Conn, header string) string {
	t.Helper()
	_, err := io.WriteString(socket, header)
	harness.Check(t, err)
	answer := make([]byte, len(header))
	_, err = io.ReadFull(socket, answer)
	harness.Check(t, err)
	return string(answer)
}

func TestTLSCarriesBothProtocols(t *testing.T) {
	t.Parallel()
	ca := harness.NewAuthority(t)
	n := harness.StartTLSNode(t, ca, "--tls-required")
	for name, way := range tlsWays() {
		t.Run(name, func(t *testing.T) {
			socket, err := way(t, n, ca.Client())
			harness.Check(t, err)
			conn, err := harness.Open091(socket)
			harness.Check(t, err)
			ch, err := conn.Channel()
			harness.Check(t, err)
			queue, body := harness.Queue(t, ch, nil), strings.Repeat("several records ", 50_000)
			harness.Publish(t, ch, "", queue, amqp091.Publishing{Body: []byte(body)})

			socket, err = way(t, n, ca.Client())
			harness.Check(t, err)
			session, err := harness.Open10(harness.Context(t), socket)
			harness.Check(t, err)
			receiver, err := session.NewReceiver(harness.Context(t), "/queues/"+queue, nil)
			harness.Check(t, err)
			if got := harness.Accept(t, receiver).GetData(); string(got) != body {
				t.Errorf("got %d bytes, want %d", len(got), len(body))
			}
			harness.Check(t, conn.Close())
		})
	}
	for _, header := range []string{protocol.Header091, protocol.Header10, protocol.HeaderSASL} {
		socket := n.DialTCP(t)
		answer := tlsGreet(t, socket, header)
		if rest, err := io.ReadAll(socket); answer != protocol.HeaderTLS || len(rest) > 0 || err != nil {
			t.Errorf("%q without TLS got %q, %q and %v", header, answer, rest, err)
		}
	}
	secure, _ := tlsUpgrade(t, n, ca.Client())
	if answer := tlsGreet(t, secure, protocol.HeaderTLS); answer != protocol.HeaderSASL {
		t.Errorf("a second upgrade got %q", answer)
	}
	old := ca.Client()
	old.MinVersion, old.MaxVersion = tls.VersionTLS10, tls.VersionTLS11
	if socket, _ := tlsPort(t, n, old); socket.(*tls.Conn).Handshake() == nil {
		t.Error("TLS 1.1 was taken")
	}
}

func TestTLSClientCertificates(t *testing.T) {
	t.Parallel()
	ca := harness.NewAuthority(t)
	for _, required := range []bool{false, true} {
		n := harness.StartTLSNode(t, ca, "--tls-client-ca-file", ca.CaFile, fmt.Sprint("--tls-client-cert-required=", required), "--certificate-name", "common-name")
		for name, way := range tlsWays() {
			for _, c := range []struct {
				config *tls.Config
				login  amqp10.SASLType
				want   bool
			}{
				{ca.Client(), amqp10.SASLTypePlain("guest", "guest"), !required},
				{ca.Client(), amqp10.SASLTypeExternal(""), false},
				{ca.Client(ca.Issue(t, "guest")), amqp10.SASLTypeExternal(""), true},
				{ca.Client(harness.NewAuthority(t).Issue(t, "guest")), amqp10.SASLTypePlain("guest", "guest"), false},
			} {
				socket, err := way(t, n, c.config)
				if err == nil {
					_, err = amqp10.NewConn(harness.Context(t), socket, &amqp10.ConnOptions{SASLType: c.login})
				}
				if (err == nil) != c.want {
					t.Errorf("%s, required %v, with a certificate %v: got %v", name, required, c.config.GetClientCertificate != nil, err)
				}
			}
		}
	}
}

func TestTLSCertificateIsRenewedWithoutARestart(t *testing.T) {
	t.Parallel()
	ca := harness.NewAuthority(t)
	n := harness.StartTLSNode(t, ca)
	served := func(addr string) string {
		socket, err := tls.Dial("tcp", addr, ca.Client())
		harness.Check(t, err)
		defer socket.Close()
		return socket.ConnectionState().PeerCertificates[0].Subject.CommonName
	}
	before, err := amqp091.DialTLS("amqps://guest:guest@"+n.AMQPS, ca.Client())
	harness.Check(t, err)

	renewed := ca.Issue(t, "renewed")
	harness.WritePEM(t, ca.CertFile, "CERTIFICATE", renewed.Leaf.Raw)
	harness.Eventually(t, "the key to be missed", func() bool {
		if name := served(n.AMQPS); name != "broker" {
			t.Fatalf("half of a renewal serves %q", name)
		}
		return strings.Contains(n.Log(), "keeping the previous TLS certificates")
	})
	ca.Install(t, renewed)
	harness.Eventually(t, "the new certificate", func() bool { return served(n.AMQPS) == "renewed" && served(n.HTTPS) == "renewed" })
	_, err = before.Channel()
	harness.Check(t, err)
}

func TestTLSHandshakeHasADeadline(t *testing.T) {
	t.Parallel()
	ca := harness.NewAuthority(t)
	n := harness.StartTLSNode(t, ca, "--handshake-timeout", "2s")
	upgraded := n.DialTCP(t)
	tlsGreet(t, upgraded, protocol.HeaderTLS)
	sockets := []net.Conn{upgraded, harness.Endpoint{Addr: n.AMQPS}.DialTCP(t)}
	for _, socket := range sockets { // both before either deadline: a late write is answered with a reset
		_, err := io.WriteString(socket, "\x16\x03\x01")
		harness.Check(t, err)
	}
	for _, socket := range sockets {
		_, err := io.ReadAll(socket)
		harness.Check(t, err)
	}
}

func TestTLSSettingsAreChecked(t *testing.T) {
	t.Parallel()
	ca, other := harness.NewAuthority(t), harness.NewAuthority(t)
	harness.Check(t, os.WriteFile(other.CaFile, []byte("no PEM"), 0o600))
	pair := []string{"--tls-cert-file", ca.CertFile, "--tls-listen=", "--tls-key-file"}
	for want, flags := range map[string][]string{
		"need both tls-cert-file":  {"--tls-listen", "127.0.0.1:0"},
		"and tls-key-file":         {"--tls-required"},
		"does not match":           append(pair, other.KeyFile),
		"missing.pem":              append(pair, "missing.pem"),
		"needs tls-client-ca-file": append(pair, ca.KeyFile, "--tls-client-cert-required"),
		"holds no certificate":     append(pair, ca.KeyFile, "--tls-client-ca-file", other.CaFile),
	} {
		if err := harness.NewNode(t, flags...).TryStart(); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%v: got %v, want %q", flags, err, want)
		}
	}
}
