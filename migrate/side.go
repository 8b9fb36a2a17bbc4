package migrate

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/url"
	"strings"
	"time"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/migrate/internal/wire"
)

const maxDocument = 1 << 30

// A Broker is one end of a migration.
type Broker struct {
	// AMQP has the scheme amqp or amqps, and a login.
	AMQP *url.URL
	// TLS is used for amqps.
	TLS *tls.Config
	// HTTP calls an escaped path below /api/. A body is bytes, or is sent as JSON.
	// A refusal is an *api.Error.
	HTTP func(ctx context.Context, method, path string, body any) (io.ReadCloser, error)
}

// A side is a broker, and what the run has learnt of it.
type side struct {
	Broker
	// flag is "from" or "to", as in the names of the command's flags.
	flag   string
	config wire.Config
	// run marks this run's connections to this side.
	run string

	overview overview
	// statisticsLag is how old the HTTP API's counts can be.
	statisticsLag time.Duration
	// permissions are the AMQP user's, by virtual host.
	permissions map[string]api.Permission
	// presence stays open, so that another run can see this one.
	presence *wire.Conn
}

func newSide(b Broker, flag string, say func(string)) (*side, error) {
	s := &side{Broker: b, flag: flag, run: rand.Text()}
	port := "5672"
	switch b.AMQP.Scheme {
	case "amqp":
	case "amqps":
		port, s.config.TLS = "5671", cmp.Or(b.TLS, &tls.Config{})
	default:
		return nil, fmt.Errorf("--%s-amqp must begin with amqp:// or amqps://", flag)
	}
	s.config.Addr = net.JoinHostPort(b.AMQP.Hostname(), cmp.Or(b.AMQP.Port(), port))
	s.config.User = b.AMQP.User.Username()
	s.config.Password, _ = b.AMQP.User.Password()
	s.config.Properties = message.Table{
		{Name: "product", Value: "TandemQ migrate"}, {Name: "connection_name", Value: "tandemq migrate"}, {Name: runProperty, Value: s.run},
	}
	s.config.OnBlocked = func(reason string) {
		say(fmt.Sprintf("%s takes no messages for now, because it is %s; waiting", s.config.Addr, reason))
	}
	// Deliveries can be large, while a batch's confirms must never wait to be read.
	s.config.ReadAhead = 4
	if flag == "to" {
		s.config.ReadAhead = 2 * batchSize
	}
	return s, nil
}

func (s *side) dial(ctx context.Context, vhost string) (*wire.Conn, error) {
	config := s.config
	config.VHost = vhost
	conn, err := wire.Dial(ctx, config)
	if err != nil {
		return nil, fmt.Errorf("--%s-amqp: cannot connect to %s as '%s': %w", s.flag, config.Addr, config.User, err)
	}
	return conn, nil
}

func (s *side) leave() { s.presence.Close() }

// call decodes the answer into result, unless that is nil.
func (s *side) call(ctx context.Context, method, path string, body, result any) error {
	answer, err := s.HTTP(ctx, method, path, body)
	if err == nil {
		defer answer.Close()
		if limited := io.LimitReader(answer, maxDocument); result == nil {
			_, err = io.Copy(io.Discard, limited)
		} else {
			err = json.NewDecoder(limited).Decode(result)
		}
	}
	if err != nil {
		route, _, _ := strings.Cut(path, "?")
		return fmt.Errorf("--%s-http: %s /api/%s: %w", s.flag, method, route, err)
	}
	return nil
}

func (s *side) get(ctx context.Context, path string, result any) error {
	return s.call(ctx, "GET", path, nil, result)
}

func path(root string, names ...string) string {
	for _, name := range names {
		root += "/" + url.PathEscape(name)
	}
	return root
}
