package relay

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"slices"
	"strings"

	"github.com/tandemq/tandemq/shovel/internal/spec"
)

const maxPEMBytes = 4 << 20

// A link is one end's connection.
type link struct {
	*socket
	uri *spec.URI
}

// connect tries an end's URIs, from one picked at random, until open succeeds on one.
func connect[T any](r *Relay, end *spec.End, open func(link) (T, error)) (opened T, _ error) {
	var failures []string
	for i, first := 0, rand.N(len(end.URIs)); i < len(end.URIs); i++ {
		uri := &end.URIs[(first+i)%len(end.URIs)]
		// An attempt ends at once with the relay. A connection that is open gets a grace.
		attempt, cancel := context.WithTimeoutCause(r.ctx, uri.Timeout, fmt.Errorf("no answer within %v", uri.Timeout))
		conn, err := r.dial(attempt, uri)
		if err == nil {
			s := newSocket(r.lastCall, conn)
			spare := context.AfterFunc(attempt, func() { s.fail(context.Cause(attempt)) })
			opened, err = open(link{s, uri})
			spare()
			if err != nil {
				err = cmp.Or(context.Cause(attempt), err)
				s.fail(err)
			}
		}
		cancel()
		if err == nil {
			return opened, nil
		}
		failures = append(failures, fmt.Sprintf("%s: %v", uri.Shown, err))
	}
	slices.Sort(failures)
	var none T
	return none, errors.New(strings.Join(failures, "; "))
}

func (r *Relay) dial(ctx context.Context, uri *spec.URI) (net.Conn, error) {
	switch {
	case uri.Address == "":
		return r.DialLocal(ctx, uri)
	case uri.TLS == nil:
		return new(net.Dialer).DialContext(ctx, "tcp", uri.Address)
	}
	config, err := tlsConfig(uri.TLS)
	if err != nil {
		return nil, err
	}
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", uri.Address)
	if err != nil {
		return nil, err
	}
	secure := tls.Client(conn, config)
	if err := secure.HandshakeContext(ctx); err != nil {
		_ = conn.Close()
		return nil, err
	}
	return abrupt{secure}, nil
}

// abrupt closes without TLS's farewell, which would wait for a peer that does not read.
type abrupt struct{ *tls.Conn }

func (a abrupt) Close() error { return a.NetConn().Close() }

// tlsConfig reads the files anew, so a renewed certificate is used from the next
// connection on. Its errors say nothing of what is in a file.
func tlsConfig(o *spec.TLS) (*tls.Config, error) {
	config := &tls.Config{ServerName: o.ServerName, InsecureSkipVerify: true} // verify does it, with or without a name
	if len(o.Versions) > 0 {
		config.MinVersion, config.MaxVersion = slices.Min(o.Versions), slices.Max(o.Versions)
	}
	var roots *x509.CertPool
	if o.CAFile != "" {
		roots = x509.NewCertPool()
		if !roots.AppendCertsFromPEM(readPEM(o.CAFile)) {
			return nil, fmt.Errorf("cacertfile %q cannot be read, or holds no PEM certificate", o.CAFile)
		}
	}
	if o.CertFile != "" {
		keyFile := cmp.Or(o.KeyFile, o.CertFile)
		pair, err := tls.X509KeyPair(readPEM(o.CertFile), readPEM(keyFile))
		if err != nil {
			return nil, fmt.Errorf("certfile %q and keyfile %q cannot be read, or are not a PEM certificate and its unencrypted key", o.CertFile, keyFile)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	if !o.Unverified {
		config.VerifyConnection = func(state tls.ConnectionState) error { return verify(state.PeerCertificates, roots, o) }
	}
	return config, nil
}

func verify(shown []*x509.Certificate, roots *x509.CertPool, o *spec.TLS) error {
	options := x509.VerifyOptions{DNSName: o.ServerName, Roots: roots, Intermediates: x509.NewCertPool()}
	for _, c := range shown[1:] {
		options.Intermediates.AddCert(c)
	}
	chains, err := shown[0].Verify(options)
	if err == nil && !slices.ContainsFunc(chains, func(chain []*x509.Certificate) bool { return len(chain)-2 <= o.Depth }) {
		return fmt.Errorf("the server's chain has more intermediate certificates than depth=%d allows", o.Depth)
	}
	return err
}

// readPEM returns nothing for what is not a small, regular file.
func readPEM(path string) []byte {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() || info.Size() == 0 || info.Size() > maxPEMBytes {
		return nil
	}
	content, _ := os.ReadFile(path)
	return content
}

// explain prefers the reason why the connection has ended to what that did to a call.
func (l link) explain(err error) error {
	if err == nil {
		return nil
	}
	return cmp.Or(context.Cause(l.ctx), err)
}
