package spec

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"maps"
	"math"
	"net"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
)

const (
	defaultHeartbeat = 10 * time.Second
	defaultTimeout   = 15 * time.Second
)

// The ways to log in.
const (
	Plain     = "plain"
	AMQPlain  = "amqplain"
	External  = "external"
	Anonymous = "anonymous"
)

// A URI says how to reach a broker.
type URI struct {
	// Shown has no credentials and no query.
	Shown string
	// Address is host:port, or empty for this broker.
	Address, VHost string
	User, Password string
	HasPassword    bool
	// Mechanisms are in the order of preference.
	Mechanisms []string
	// TLS is nil for a plain connection.
	TLS                *TLS
	Heartbeat, Timeout time.Duration
	// These are zero unless the query sets them.
	FrameMax, ChannelMax  int
	Hostname, ContainerID string
}

// TLS holds the options of an amqps URI.
type TLS struct {
	CAFile, CertFile, KeyFile string
	// ServerName is empty if the name is neither sent nor checked.
	ServerName string
	Unverified bool
	// Depth is the most intermediate certificates.
	Depth    int
	Versions []uint16
}

// parseURI quotes nothing in its errors that could be part of a password.
func parseURI(text string, amqp10 bool) (URI, error) {
	parsed, err := url.Parse(text)
	if err != nil || parsed.Opaque != "" || strings.Contains(text, "#") || strings.Contains(parsed.EscapedPath()+parsed.RawQuery, "@") {
		return URI{}, errors.New("it is not of the form amqp://USER:PASSWORD@HOST:PORT/VHOST; percent-encode any of @ : / ? # % within a part")
	}
	u := URI{
		Shown: parsed.Scheme + "://" + parsed.Host + parsed.EscapedPath(), VHost: cmp.Or(strings.TrimPrefix(parsed.Path, "/"), "/"),
		User: parsed.User.Username(), Heartbeat: defaultHeartbeat, Timeout: defaultTimeout,
	}
	u.Password, u.HasPassword = parsed.User.Password()
	host, port := parsed.Hostname(), cmp.Or(parsed.Port(), "5672")
	if parsed.Scheme == "amqps" {
		u.TLS, port = &TLS{ServerName: host, Depth: 10}, cmp.Or(parsed.Port(), "5671")
	}
	switch number, _ := strconv.Atoi(port); {
	case parsed.Scheme != "amqp" && parsed.Scheme != "amqps" || !strings.HasPrefix(text[len(parsed.Scheme):], "://"):
		return u, errors.New("it must begin with amqp:// or amqps://")
	case number < 1 || number > math.MaxUint16:
		return u, errors.New("its port must be from 1 to 65535")
	case strings.Count(parsed.EscapedPath(), "/") > 1:
		return u, errors.New("a slash in its virtual host must be written as %2F")
	case host == "" && (parsed.Port() != "" || u.TLS != nil):
		return u, errors.New("a port or TLS needs a host")
	case host != "":
		u.Address = net.JoinHostPort(host, port)
	}
	query, err := url.ParseQuery(parsed.RawQuery)
	if err != nil {
		return u, errors.New("its query is malformed")
	}
	for _, key := range slices.Sorted(maps.Keys(query)) {
		for _, value := range query[key] {
			if err := u.setOption(key, value, amqp10); err != nil {
				return u, fmt.Errorf("the option '%.40s' %w", key, err)
			}
		}
	}
	if u.TLS != nil && u.TLS.KeyFile != "" && u.TLS.CertFile == "" {
		return u, errors.New("the option 'keyfile' needs 'certfile'")
	}
	u.defaultLogin(amqp10)
	return u, nil
}

func (u *URI) defaultLogin(amqp10 bool) {
	switch {
	case u.Address == "":
		u.Mechanisms = []string{External}
		return
	case u.Mechanisms != nil:
	case amqp10 && u.User == "":
		u.Mechanisms = []string{Anonymous}
	default:
		u.Mechanisms = []string{Plain, AMQPlain}
	}
	u.User = cmp.Or(u.User, "guest")
	if !u.HasPassword {
		u.Password = "guest"
	}
}

func (u *URI) setOption(key, value string, amqp10 bool) (err error) {
	var n int
	switch {
	case key == "heartbeat":
		n, err = between(value, 0, math.MaxUint16)
		u.Heartbeat = time.Duration(n) * time.Second
	case key == "idle_time_out" && amqp10:
		n, err = between(value, 0, math.MaxInt32)
		u.Heartbeat = time.Duration(n) * time.Millisecond / 2
	case key == "connection_timeout":
		n, err = between(value, 1, math.MaxInt32)
		u.Timeout = time.Duration(n) * time.Millisecond
	case key == "frame_max" || key == "max_frame_size" && amqp10:
		if value != "0" {
			u.FrameMax, err = between(value, 4096, math.MaxInt32)
		}
	case key == "channel_max":
		u.ChannelMax, err = between(value, 0, math.MaxUint16)
	case key == "container_id" && amqp10:
		u.ContainerID = value
	case key == "hostname" && amqp10:
		vhost, named := strings.CutPrefix(value, "vhost:")
		u.Hostname = value
		if named {
			u.VHost = vhost
		} else if u.VHost != "/" {
			return errors.New("leaves no room for the virtual host in the path")
		}
	case key == "auth_mechanism" || key == "sasl" && amqp10:
		return u.addMechanism(strings.ToLower(value), amqp10)
	case u.TLS != nil:
		return u.TLS.setOption(key, value)
	default:
		return errors.New("is not known for this protocol, or needs amqps://")
	}
	return err
}

func (u *URI) addMechanism(name string, amqp10 bool) error {
	if name == "anon" {
		name = Anonymous
	}
	switch {
	case u.Address == "":
		return errors.New("needs a host")
	case amqp10 && name == AMQPlain || !slices.Contains([]string{Plain, AMQPlain, External, Anonymous}, name):
		return errors.New("must be plain, external, anonymous or, over AMQP 0-9-1, amqplain")
	}
	u.Mechanisms = append(u.Mechanisms, name)
	return nil
}

func (t *TLS) setOption(key, value string) (err error) {
	switch key {
	case "cacertfile":
		t.CAFile = value
	case "certfile":
		t.CertFile = value
	case "keyfile":
		t.KeyFile = value
	case "server_name_indication":
		switch value {
		case "":
			return errors.New("must be a name, or disable")
		case "disable":
			t.ServerName = ""
		default:
			t.ServerName = value
		}
	case "verify":
		t.Unverified = value == "verify_none"
		return oneOf(value, "verify_peer", "verify_none")
	case "fail_if_no_peer_cert": // a server always shows one
		return oneOf(value, "true", "false")
	case "customize_hostname_check": // wildcards always match as in HTTPS
		return oneOf(value, "https")
	case "depth":
		t.Depth, err = between(value, 0, math.MaxUint8)
	case "versions":
		for name := range strings.SplitSeq(value, ",") {
			err = cmp.Or(err, oneOf(name, "tlsv1.2", "tlsv1.3"))
			t.Versions = append(t.Versions, map[string]uint16{"tlsv1.2": tls.VersionTLS12, "tlsv1.3": tls.VersionTLS13}[name])
		}
	case "password":
		return errors.New("is not supported: the key file must not be encrypted")
	default:
		return errors.New("is not known for this protocol")
	}
	return err
}

func between(text string, least, most int) (int, error) {
	n, err := strconv.Atoi(text)
	if err != nil || n < least || n > most {
		return 0, fmt.Errorf("must be a whole number from %d to %d", least, most)
	}
	return n, nil
}

func oneOf(value string, allowed ...string) error {
	if !slices.Contains(allowed, value) {
		return fmt.Errorf("must be %s", strings.Join(allowed, " or "))
	}
	return nil
}
