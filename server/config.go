package server

import (
	"crypto/tls"
	"errors"
	"fmt"

	"github.com/rs/zerolog"

	"github.com/tandemq/tandemq/auth"
	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
	"github.com/tandemq/tandemq/server/internal/certificate"
)

// Config describes a broker. Set DataDir or InMemory; every other field has a default.
type Config struct {
	// DataDir holds the broker's data, and is created if it is missing.
	// One broker can use it at a time.
	DataDir string
	// InMemory keeps all data in memory, backlogs included, and loses it at Close.
	InMemory bool
	// Definitions names a file of RabbitMQ's definitions, to import at each start.
	// The broker stops if it cannot honour all of them.
	Definitions string

	// Listen is the host:port for both AMQP generations. Port 0 picks a free one.
	// The default is a free port on 127.0.0.1.
	Listen string
	// HTTPListen is the host:port for HTTP. By default there is no HTTP port.
	HTTPListen string
	// WebSocketOrigins are the web pages, besides the HTTP port's own, that may use
	// /ws. Each is [SCHEME://]HOST[:PORT], in which * stands for any text.
	WebSocketOrigins []string
	// MetricsLogin keeps /metrics for monitoring users. By default its totals need no login.
	MetricsLogin bool

	TLS    TLSConfig
	Auth   AuthConfig
	Limits Limits

	// Cluster makes the broker one node of a cluster. By default it stands alone.
	Cluster *ClusterConfig

	// Logger takes the broker's log. The zero value discards it.
	Logger zerolog.Logger
}

// ClusterConfig describes a broker's place in a cluster.
type ClusterConfig struct {
	// NodeID names the node for good: its data directory remembers it.
	NodeID string
	// Listen is the host:port for the other nodes. The default is 127.0.0.1:25672.
	Listen string
	// Peers gives the host:port of each node by its id, this one's included.
	// The nodes of a new cluster must list the same ids.
	Peers map[string]string
	// Secret is the same on every node.
	Secret string
	// LogSize bounds the Raft log in bytes, from 1 MiB. The default is 512 MiB,
	// or an eighth of a small disk.
	LogSize int
}

// TLSConfig turns TLS on, unless it is the zero value. Its files are PEM, and are
// read again when they change.
type TLSConfig struct {
	// CertFile holds the certificate and its chain. With it and KeyFile, an AMQP 1.0
	// client can upgrade its connection on the plain port.
	CertFile, KeyFile string
	// Listen and HTTPSListen are the host:port for AMQP and for HTTP over TLS. By
	// default neither is open.
	Listen, HTTPSListen string
	// ClientCAFile holds the authorities of clients' certificates.
	ClientCAFile string
	// ClientCertRequired refuses a TLS client that shows no certificate.
	ClientCertRequired bool
	// Required refuses AMQP without TLS.
	Required bool
}

// AuthConfig says who may log in, and how. By default guest may, from loopback.
type AuthConfig struct {
	// NoGuest refuses the user guest, and NoAnonymous clients without credentials.
	NoGuest, NoAnonymous bool
	// AnonymousUser is whom a client without credentials logs in as. The default is guest.
	AnonymousUser string
	// Mechanisms are the SASL mechanisms on offer. The default is all.
	Mechanisms []string
	// CertificateName is the part of a client's certificate that names its user:
	// distinguished-name (the default), common-name, dns, email or uri.
	CertificateName string
	// AdminUser is created, with AdminPassword, unless there is an administrator besides guest.
	AdminUser, AdminPassword string
	OAuth                    OAuthConfig
}

// OAuthConfig says which tokens may stand for a password. The zero value allows none.
type OAuthConfig struct {
	// JWKSURL serves the issuer's keys. CAFile replaces the system's authorities for it.
	JWKSURL, CAFile string
	// KeyFile holds the keys instead.
	KeyFile string
	// Audience must be in a token's aud. Issuer, if it is set, must be its iss.
	Audience, Issuer string
	// ScopePrefix begins the scopes that count. The default is Audience and a dot.
	ScopePrefix *string
	// ScopeClaims hold scopes, as the claim scope does.
	ScopeClaims []string
	// UserClaims are tried for the user's name, before sub and client_id.
	UserClaims []string
}

func (c AuthConfig) forLogins() auth.Config {
	return auth.Config{
		NoGuest: c.NoGuest, NoAnonymous: c.NoAnonymous, AnonymousUser: c.AnonymousUser, Mechanisms: c.Mechanisms,
		CertificateName: c.CertificateName, AdminUser: c.AdminUser, AdminPassword: c.AdminPassword, OAuth: auth.OAuthConfig(c.OAuth),
		ParseAMQPlain: codec091.ParseAMQPlain,
	}
}

// load returns nil if TLS is off.
func (c TLSConfig) load(logger zerolog.Logger) (*tls.Config, error) {
	switch {
	case c == TLSConfig{}:
		return nil, nil
	case c.CertFile == "" || c.KeyFile == "":
		return nil, errors.New("the TLS settings need both tls-cert-file and tls-key-file")
	case c.ClientCertRequired && c.ClientCAFile == "":
		return nil, errors.New("tls-client-cert-required needs tls-client-ca-file")
	}
	return certificate.Load(certificate.Files{Cert: c.CertFile, Key: c.KeyFile, ClientCA: c.ClientCAFile, RequireClientCert: c.ClientCertRequired}, logger)
}

func (c Config) validate() error {
	switch {
	case c.DataDir == "" && !c.InMemory:
		return errors.New("a broker needs a data directory, unless it is in memory")
	case c.DataDir != "" && c.InMemory:
		return fmt.Errorf("a broker in memory cannot also have the data directory %q", c.DataDir)
	case c.Cluster != nil && c.InMemory:
		return errors.New("a cluster's node needs a data directory, and cannot be in memory")
	case c.Limits.DiskFree != 0 && c.InMemory:
		return errors.New("a broker in memory cannot have a disk-free-limit")
	case len(c.WebSocketOrigins) > 0 && c.HTTPListen == "" && c.TLS.HTTPSListen == "":
		return errors.New("websocket-origins needs an HTTP port (http-listen or https-listen)")
	}
	return c.Limits.validate()
}
