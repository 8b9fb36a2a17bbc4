package migrate

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/migrate/internal/wire"
	"github.com/tandemq/tandemq/protocol"
)

const (
	insertArgument   = "x-tandemq-insert"
	insertCapability = "tandemq_insert"

	// A run's connections say which it is, and what it moves.
	runProperty    = "migration"
	sourceProperty = "migration_source"
	vhostsProperty = "migration_vhosts"

	// RabbitMQ's queues report every five seconds. A quorum queue's report shows one period later still.
	rabbitMQStatisticsLag = 6 * time.Second
	// rivalWait lets the destination notice that an earlier run has been killed.
	rivalWait = 3 * time.Second
)

type overview struct {
	Product string `json:"product_name"`
	Version string `json:"rabbitmq_version"`
	Cluster string `json:"cluster_name"`
}

func (s *side) isTandemQ() bool { return s.overview.Product == protocol.Product }

// checkBrokers changes nothing, and refuses URLs that would send messages astray.
func (m *migration) checkBrokers(ctx context.Context) error {
	if _, err := m.source.introduce(ctx); err != nil {
		return err
	}
	server, err := m.destination.introduce(ctx)
	if err != nil {
		return err
	}
	capabilities, _ := server.Get("capabilities")
	table, _ := capabilities.(message.Table)
	if able, _ := table.Get(insertCapability); able != true {
		return fmt.Errorf("--to-amqp: %s is not a TandemQ that can take a migration: are --from and --to swapped?", m.destination.config.Addr)
	}
	m.source.statisticsLag = rabbitMQStatisticsLag
	if m.source.isTandemQ() {
		m.source.statisticsLag = 0
	}
	if to := &m.destination.config; !m.DryRun {
		var vhosts message.Array
		for _, name := range m.VHosts {
			vhosts = append(vhosts, name)
		}
		to.Properties = to.Properties.With(sourceProperty, m.source.overview.Cluster).With(vhostsProperty, vhosts)
	}
	return m.checkIdentity(ctx)
}

// introduce reads what both ports say of the broker, and returns its AMQP properties.
func (s *side) introduce(ctx context.Context) (message.Table, error) {
	var me api.Whoami
	if err := s.get(ctx, "whoami", &me); api.Refused(err, http.StatusUnauthorized) {
		return nil, fmt.Errorf("--%s-http: the login was refused: %w", s.flag, errors.Unwrap(err))
	} else if err != nil {
		return nil, err
	}
	if !slices.Contains(me.Tags, api.Administrator) {
		return nil, fmt.Errorf("--%s-http: user '%s' needs the tag administrator", s.flag, me.Name)
	}
	if err := s.get(ctx, "overview", &s.overview); err != nil {
		return nil, err
	}
	conn, err := wire.Greet(ctx, s.config)
	if err != nil {
		return nil, fmt.Errorf("--%s-amqp: cannot connect to %s: %w", s.flag, s.config.Addr, err)
	}
	conn.Close()
	product, _ := conn.Server.Get("product")
	cluster, _ := conn.Server.Get("cluster_name")
	if (product == protocol.Product) != s.isTandemQ() || !s.isTandemQ() && cluster != s.overview.Cluster {
		return nil, s.mismatch()
	}
	return conn.Server, s.readPermissions(ctx)
}

func (s *side) mismatch() error {
	return fmt.Errorf("--%s-amqp and --%[1]s-http lead to different brokers", s.flag)
}

// checkIdentity logs in on each side, and looks for that connection over HTTP. A side
// whose user may enter no virtual host yet is checked by a later call.
func (m *migration) checkIdentity(ctx context.Context) error {
	for _, s := range []*side{m.source, m.destination} {
		if s.presence != nil || s.permissions != nil && len(s.permissions) == 0 {
			continue
		}
		if err := s.enter(ctx); err != nil {
			return err
		}
		if !s.isTandemQ() {
			continue // its list of connections lags, but its name has been compared
		}
		if here, _, err := m.connections(ctx, s, s); err != nil {
			return err
		} else if !here {
			return s.mismatch()
		}
		if s == m.source {
			if same, _, err := m.connections(ctx, m.destination, s); err != nil {
				return err
			} else if same {
				return errors.New("the source and the destination are the same broker")
			}
		} else if err := m.checkAlone(ctx); err != nil {
			return err
		}
	}
	return nil
}

// enter opens the presence, in any virtual host that lets it in.
func (s *side) enter(ctx context.Context) (first error) {
	vhosts := slices.Sorted(maps.Keys(s.permissions))
	if vhosts == nil {
		vhosts = []string{"/"}
	}
	for _, vhost := range vhosts {
		var err error
		if s.presence, err = s.dial(ctx, vhost); err == nil {
			return nil
		} else if first == nil {
			first = err
		}
		if refusal, ok := errors.AsType[*wire.Refusal](err); !ok || strings.Contains(refusal.Text, "Login was refused") {
			break
		}
	}
	return first
}

// checkAlone refuses to share a queue with another run, which would reorder it.
func (m *migration) checkAlone(ctx context.Context) error {
	for giveUp := time.Now().Add(rivalWait); !m.DryRun; sleep(ctx, followPause) {
		_, rival, err := m.connections(ctx, m.destination, m.destination)
		if err != nil || rival == "" {
			return err
		}
		if time.Now().After(giveUp) {
			return fmt.Errorf("another migration of these virtual hosts is running, on the destination's connection '%s'", rival)
		}
	}
	return nil
}

// connections reports whether a broker lists a connection that this run has made to
// a side, and names one of another run that moves the same messages.
func (m *migration) connections(ctx context.Context, at, of *side) (listed bool, rival string, _ error) {
	var list []api.Connection
	err := at.get(ctx, "connections?columns=name,client_properties", &list)
	for _, c := range list {
		switch vhosts, _ := c.ClientProperties[vhostsProperty].([]any); {
		case c.ClientProperties[runProperty] == of.run:
			listed = true
		case c.ClientProperties[sourceProperty] != m.source.overview.Cluster:
		case len(vhosts) == 0 || slices.ContainsFunc(vhosts, func(v any) bool { return m.chooses(fmt.Sprint(v)) }):
			rival = c.Name
		}
	}
	return listed, rival, err
}
