package main

import (
	"fmt"
	"strings"

	"github.com/tandemq/tandemq/cluster"
	"github.com/tandemq/tandemq/cmd/tandemq/internal/settings"
	"github.com/tandemq/tandemq/internal/textfile"
	"github.com/tandemq/tandemq/protocol"
	"github.com/tandemq/tandemq/server"
)

const (
	defaultListen     = "127.0.0.1:5672"
	defaultHTTPListen = "127.0.0.1:15672"
	defaultTLSListen  = "127.0.0.1:5671"
	maxSecretFileSize = 4 << 10
	clusterGroup      = "Cluster"
)

// serveOptions are what the settings of "serve" fill in.
type serveOptions struct {
	server.Config
	cluster                       server.ClusterConfig
	peers                         []string
	secretFile, adminPasswordFile string
	logLevel, logFormat           string
}

// newServeOptions returns the defaults.
func newServeOptions() *serveOptions {
	d := protocol.DefaultLimits()
	return &serveOptions{
		Config: server.Config{
			DataDir: "tandemq-data", Listen: defaultListen, HTTPListen: defaultHTTPListen,
			TLS: server.TLSConfig{Listen: defaultTLSListen},
			Limits: server.Limits{
				FrameSize: d.FrameSize, MessageSize: d.MessageSize, HeaderSize: d.HeaderSize, HeaderElements: d.HeaderElements,
				Nesting: d.Nesting, Handshakes: d.Handshakes, Channels: d.Channels, Links: d.Links, Unsettled: d.Unsettled,
				Heartbeat: d.Heartbeat, HandshakeTimeout: d.Handshake, ConsumerTimeout: d.ConsumerTimeout,
			},
		},
		cluster:  server.ClusterConfig{Listen: cluster.DefaultListen},
		logLevel: "info", logFormat: "auto",
	}
}

// table defines every setting. A test keeps docs/configuration.md in step with it.
func (o *serveOptions) table() settings.Table {
	set := func(name string, value settings.Value, usage string) settings.Setting {
		return settings.Setting{Name: name, Value: value, Usage: usage}
	}
	computed := func(name string, value settings.Value, byDefault, usage string) settings.Setting {
		return settings.Setting{Name: name, Value: value, Usage: usage, Computed: byDefault}
	}
	port := func(into *string) settings.Value {
		return settings.TextOrEmpty(*into, func(address string) { *into = address })
	}
	text, list, count, size, duration, onOff := settings.Text, settings.List, settings.Count, settings.Size[int], settings.Duration, settings.Switch
	l, secure, logins, oauth := &o.Limits, &o.TLS, &o.Auth, &o.Auth.OAuth
	return settings.Table{
		{Title: "Basics", Settings: []settings.Setting{
			set("data-dir", text(&o.DataDir), "keep data in `DIR`, which is created if it is missing"),
			set("definitions", text(&o.Definitions), "import the definitions in `FILE` at each start, and stop if one is refused"),
			set("listen", text(&o.Listen), "serve AMQP 0-9-1 and 1.0 on `HOST:PORT`; port 0 picks a free one"),
			set("http-listen", port(&o.HTTPListen), "serve HTTP and WebSocket on `HOST:PORT`; \"\" opens no such port"),
			set("websocket-origins", list(&o.WebSocketOrigins), "let pages from the other sites `ORIGINS` use /ws, as in https://*.example.com"),
			set("metrics-login", onOff(&o.MetricsLogin), "serve even the totals at /metrics only to users with the monitoring tag"),
			set("log-level", settings.Choice(&o.logLevel, "debug", "info", "warn", "error"), "log from `LEVEL` up: debug, info, warn or error"),
			set("log-format", settings.Choice(&o.logFormat, "text", "json", "auto"), "log in `FORMAT`: text, json, or auto for text on a terminal and json elsewhere"),
		}},
		{Title: "TLS", Settings: []settings.Setting{
			set("tls-cert-file", text(&secure.CertFile), "turn TLS on, with the certificate and its chain in the PEM `FILE`"),
			set("tls-key-file", text(&secure.KeyFile), "read the certificate's key from the PEM `FILE`"),
			set("tls-listen", port(&secure.Listen), "once TLS is on, serve AMQP over it on `HOST:PORT`; \"\" opens no such port"),
			set("https-listen", text(&secure.HTTPSListen), "serve HTTP and WebSocket over TLS on `HOST:PORT`"),
			set("tls-client-ca-file", text(&secure.ClientCAFile), "ask clients for certificates, and trust the authorities in the PEM `FILE`"),
			set("tls-client-cert-required", onOff(&secure.ClientCertRequired), "refuse a TLS client that shows no certificate"),
			set("tls-required", onOff(&secure.Required), "refuse AMQP without TLS, on every port"),
		}},
		{Title: "Logins", Settings: []settings.Setting{
			set("admin-user", text(&logins.AdminUser), "create the administrator `NAME`, unless there is one besides guest"),
			set("admin-password", text(&logins.AdminPassword), "give that administrator `PASSWORD`"),
			set("admin-password-file", text(&o.adminPasswordFile), "read that password from `FILE`"),
			set("no-guest", onOff(&logins.NoGuest), "refuse the user guest, even from loopback"),
			set("no-anonymous", onOff(&logins.NoAnonymous), "refuse clients without credentials, even from loopback"),
			computed("anonymous-user", text(&logins.AnonymousUser), "guest", "log a client without credentials in as `NAME`"),
			computed("sasl-mechanisms", list(&logins.Mechanisms), "all", "offer only the SASL `MECHANISMS`"),
			computed("certificate-name", text(&logins.CertificateName), "distinguished-name", "name a certificate's user by its `PART`: distinguished-name, common-name, dns, email or uri"),
		}},
		{Title: "OAuth 2", Settings: []settings.Setting{
			set("oauth-jwks-url", text(&oauth.JWKSURL), "take tokens that are signed by a key from `URL`"),
			set("oauth-ca-file", text(&oauth.CAFile), "trust only the authorities in the PEM `FILE` for that URL"),
			set("oauth-key-file", text(&oauth.KeyFile), "take tokens that are signed by a key in `FILE`"),
			set("oauth-audience", text(&oauth.Audience), "require the audience `ID`, which RabbitMQ calls resource_server_id"),
			set("oauth-issuer", text(&oauth.Issuer), "require the issuer `URL`"),
			computed("oauth-scope-prefix", settings.TextOrEmpty("", func(prefix string) { oauth.ScopePrefix = &prefix }), "the audience and a dot", "count the scopes that begin with `PREFIX`"),
			set("oauth-scope-claims", list(&oauth.ScopeClaims), "read scopes from `CLAIMS` too, besides scope"),
			set("oauth-user-claims", list(&oauth.UserClaims), "name the user by the first of `CLAIMS`, before sub and client_id"),
		}},
		{Title: "Limits", Settings: []settings.Setting{
			computed("memory-limit", settings.Size(&l.Memory), "60% of the machine, or 80% of the container", "stay within `SIZE` of memory, by holding publishers"),
			computed("disk-free-limit", settings.Size(&l.DiskFree), "512MiB, or a quarter of a small disk", "hold publishers while less than `SIZE` of the disk is free"),
			set("max-frame-size", size(&l.FrameSize), "refuse frames above `SIZE`"),
			set("max-message-size", size(&l.MessageSize), "refuse messages above `SIZE`"),
			set("max-header-size", size(&l.HeaderSize), "refuse messages whose headers and properties are above `SIZE`"),
			set("max-header-elements", count(&l.HeaderElements), "refuse messages whose headers hold more than `N` values"),
			set("max-nesting", count(&l.Nesting), "refuse messages whose values are nested more than `N` deep"),
			computed("max-partial-size", size(&l.PartialSize), "128MiB, or less with little memory", "let a connection's half-sent messages hold `SIZE` together"),
			computed("max-transaction-size", size(&l.TransactionSize), "128MiB, or less with little memory", "let a connection's open transactions hold `SIZE` together"),
			computed("max-connections", count(&l.Connections), "100000, or what the limit on open files allows", "serve up to `N` open AMQP connections"),
			set("max-handshakes", count(&l.Handshakes), "keep the newest `N` AMQP connections that are not open yet"),
			set("max-channels", count(&l.Channels), "allow a connection `N` channels (0-9-1) or sessions (1.0)"),
			set("max-links", count(&l.Links), "allow a session `N` links"),
			set("max-unsettled", count(&l.Unsettled), "pause a channel or link that has `N` unsettled deliveries"),
			computed("max-http-connections", count(&l.HTTPConnections), "10000, or what the limit on open files allows", "serve up to `N` HTTP and WebSocket connections"),
			computed("max-http-body-size", size(&l.HTTPBodySize), "64MiB", "refuse HTTP requests above `SIZE`"),
			set("heartbeat", duration(&l.Heartbeat), "propose `DURATION` as the heartbeat (0-9-1) and idle time-out (1.0)"),
			set("handshake-timeout", duration(&l.HandshakeTimeout), "give a client `DURATION` to log in and open its connection"),
			set("consumer-timeout", duration(&l.ConsumerTimeout), "close a 0-9-1 channel that leaves a delivery unacknowledged for `DURATION`"),
		}},
		{Title: clusterGroup, Settings: []settings.Setting{
			set("node-id", text(&o.cluster.NodeID), "be the node `ID` of a cluster"),
			set("cluster-listen", text(&o.cluster.Listen), "serve the other nodes on `HOST:PORT`"),
			set("cluster-peers", list(&o.peers), "find the nodes, this one included, at `ID=HOST:PORT,...`"),
			set("cluster-secret", text(&o.cluster.Secret), "admit only nodes that know `SECRET`"),
			set("cluster-secret-file", text(&o.secretFile), "read the secret from `FILE`"),
			computed("cluster-log-size", size(&o.cluster.LogSize), "512MiB, or an eighth of a small disk", "keep up to `SIZE` of Raft log, for nodes that were away"),
		}},
	}
}

// complete works out what follows from the settings that were given.
func (o *serveOptions) complete(table settings.Table, given map[string]bool) error {
	if o.TLS.CertFile == "" && !given["tls-listen"] {
		o.TLS.Listen = ""
	}
	for _, group := range table {
		for _, s := range group.Settings {
			if group.Title == clusterGroup && given[s.Name] {
				o.Cluster = &o.cluster
			}
		}
	}
	o.cluster.Peers = map[string]string{}
	for _, entry := range o.peers {
		node, address, found := strings.Cut(entry, "=")
		if !found {
			return fmt.Errorf("--cluster-peers has %q, and each entry must be ID=HOST:PORT", entry)
		}
		if _, twice := o.cluster.Peers[node]; twice {
			return fmt.Errorf("--cluster-peers lists node %q twice", node)
		}
		o.cluster.Peers[node] = address
	}
	if err := secretFromFile("cluster-secret", o.secretFile, &o.cluster.Secret); err != nil {
		return err
	}
	return secretFromFile("admin-password", o.adminPasswordFile, &o.Auth.AdminPassword)
}

func secretFromFile(setting, path string, secret *string) error {
	if path == "" {
		return nil
	}
	if *secret != "" {
		return fmt.Errorf("--%s and --%[1]s-file cannot both be set", setting)
	}
	text, err := textfile.Read(path, maxSecretFileSize)
	if err != nil {
		return fmt.Errorf("--%s-file: %w", setting, err)
	}
	*secret = strings.TrimRight(string(text), "\n")
	if *secret == "" {
		return fmt.Errorf("--%s-file: %s must hold a secret of 1 to %d bytes", setting, path, maxSecretFileSize)
	}
	return nil
}
