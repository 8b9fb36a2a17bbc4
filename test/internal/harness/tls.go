package harness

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
)

// An Authority signs certificates for 127.0.0.1, and keeps a broker's files.
type Authority struct {
	root                      tls.Certificate
	CaFile, CertFile, KeyFile string
}

// NewAuthority makes a root certificate, and installs one for the broker.
func NewAuthority(t *testing.T) *Authority {
	dir := t.TempDir()
	a := &Authority{CaFile: filepath.Join(dir, "ca.pem"), CertFile: filepath.Join(dir, "cert.pem"), KeyFile: filepath.Join(dir, "key.pem")}
	a.root = a.Issue(t, "authority")
	WritePEM(t, a.CaFile, "CERTIFICATE", a.root.Leaf.Raw)
	a.Install(t, a.Issue(t, "broker"))
	return a
}

// Issue returns a certificate for a server or a client. The first is the root.
func (a *Authority) Issue(t *testing.T, commonName string) tls.Certificate {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	Check(t, err)
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: commonName}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour), BasicConstraintsValid: true,
	}
	parent, signer := a.root.Leaf, a.root.PrivateKey
	if parent == nil {
		template.IsCA, parent, signer = true, template, key
	}
	raw, err := x509.CreateCertificate(rand.Reader, template, parent, key.Public(), signer)
	Check(t, err)
	leaf, err := x509.ParseCertificate(raw)
	Check(t, err)
	return tls.Certificate{Certificate: [][]byte{raw}, PrivateKey: key, Leaf: leaf}
}

func WritePEM(t *testing.T, path, kind string, content []byte) {
	Check(t, os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: content}), 0o600))
}

// Install writes a certificate and its key to the broker's files.
func (a *Authority) Install(t *testing.T, c tls.Certificate) {
	key, err := x509.MarshalPKCS8PrivateKey(c.PrivateKey)
	Check(t, err)
	WritePEM(t, a.CertFile, "CERTIFICATE", c.Leaf.Raw)
	WritePEM(t, a.KeyFile, "PRIVATE KEY", key)
}

// Client trusts the authority. It shows its certificate whoever the broker asks for.
func (a *Authority) Client(shown ...tls.Certificate) *tls.Config {
	config := &tls.Config{RootCAs: x509.NewCertPool(), ServerName: "127.0.0.1"}
	config.RootCAs.AddCert(a.root.Leaf)
	if len(shown) > 0 {
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &shown[0], nil }
	}
	return config
}

// A TLSNode has both TLS ports open.
type TLSNode struct {
	*Node
	AMQPS, HTTPS string
}

// StartTLSNode starts a standalone node with the authority's files.
func StartTLSNode(t *testing.T, a *Authority, flags ...string) *TLSNode {
	n := &TLSNode{Node: StartNode(t, append([]string{
		"--tls-cert-file", a.CertFile, "--tls-key-file", a.KeyFile, "--tls-listen", "127.0.0.1:0", "--https-listen", "127.0.0.1:0",
	}, flags...)...)}
	for line := range strings.Lines(n.Log()) {
		var ports struct{ AMQPS, HTTPS string }
		if json.Unmarshal([]byte(line), &ports) == nil && ports.AMQPS != "" {
			n.AMQPS, n.HTTPS = ports.AMQPS, ports.HTTPS
		}
	}
	return n
}
