package test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/json"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tandemq/tandemq/test/internal/harness"
)

// A tlsAuthority signs certificates for 127.0.0.1, and keeps a broker's files.
type tlsAuthority struct {
	root                      tls.Certificate
	caFile, certFile, keyFile string
}

func newTLSAuthority(t *testing.T) *tlsAuthority {
	dir := t.TempDir()
	a := &tlsAuthority{caFile: filepath.Join(dir, "ca.pem"), certFile: filepath.Join(dir, "cert.pem"), keyFile: filepath.Join(dir, "key.pem")}
	a.root = a.issue(t, "authority")
	writePEM(t, a.caFile, "CERTIFICATE", a.root.Leaf.Raw)
	a.install(t, a.issue(t, "broker"))
	return a
}

// issue returns a certificate for a server or a client. The first is the root.
func (a *tlsAuthority) issue(t *testing.T, commonName string) tls.Certificate {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	harness.Check(t, err)
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: commonName}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour), BasicConstraintsValid: true,
	}
	parent, signer := a.root.Leaf, a.root.PrivateKey
	if parent == nil {
		template.IsCA, parent, signer = true, template, key
	}
	raw, err := x509.CreateCertificate(rand.Reader, template, parent, key.Public(), signer)
	harness.Check(t, err)
	leaf, err := x509.ParseCertificate(raw)
	harness.Check(t, err)
	return tls.Certificate{Certificate: [][]byte{raw}, PrivateKey: key, Leaf: leaf}
}

func writePEM(t *testing.T, path, kind string, content []byte) {
	harness.Check(t, os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: content}), 0o600))
}

func (a *tlsAuthority) install(t *testing.T, c tls.Certificate) {
	key, err := x509.MarshalPKCS8PrivateKey(c.PrivateKey)
	harness.Check(t, err)
	writePEM(t, a.certFile, "CERTIFICATE", c.Leaf.Raw)
	writePEM(t, a.keyFile, "PRIVATE KEY", key)
}

// client trusts the authority. It shows its certificate whoever the broker asks for.
func (a *tlsAuthority) client(shown ...tls.Certificate) *tls.Config {
	config := &tls.Config{RootCAs: x509.NewCertPool(), ServerName: "127.0.0.1"}
	config.RootCAs.AddCert(a.root.Leaf)
	if len(shown) > 0 {
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &shown[0], nil }
	}
	return config
}

// A tlsNode has both TLS ports open.
type tlsNode struct {
	*harness.Node
	AMQPS, HTTPS string
}

func startTLSNode(t *testing.T, a *tlsAuthority, flags ...string) *tlsNode {
	n := &tlsNode{Node: harness.StartNode(t, append([]string{
		"--tls-cert-file", a.certFile, "--tls-key-file", a.keyFile, "--tls-listen", "127.0.0.1:0", "--https-listen", "127.0.0.1:0",
	}, flags...)...)}
	for line := range strings.Lines(n.Log()) {
		var ports struct{ AMQPS, HTTPS string }
		if json.Unmarshal([]byte(line), &ports) == nil && ports.AMQPS != "" {
			n.AMQPS, n.HTTPS = ports.AMQPS, ports.HTTPS
		}
	}
	return n
}
