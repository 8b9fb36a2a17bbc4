package migrate

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/tandemq/tandemq/management/api"
)

const (
	typeArgument = "x-queue-type"
	classic      = "classic"
	quorum       = "quorum"
	stream       = "stream"

	queueColumns = "?columns=name,vhost,type,durable,auto_delete,exclusive,arguments,effective_policy_definition," +
		"messages_ready,messages_unacknowledged,message_bytes_ready"
)

// A listedQueue is a queue as the HTTP API shows it. RabbitMQ's counts and policy are some seconds old.
type listedQueue struct {
	api.QueueSettings
	Exclusive  bool      `json:"exclusive"`
	Policy     api.Table `json:"effective_policy_definition"`
	Ready      int64     `json:"messages_ready"`
	Unacked    int64     `json:"messages_unacknowledged"`
	ReadyBytes int64     `json:"message_bytes_ready"`
}

// limit returns the lower of an argument and its policy. A negative one is no limit.
func (q *listedQueue) limit(key string) (lowest int64, exists bool) {
	for _, value := range []any{q.Arguments["x-"+key], q.Policy[key]} {
		var n api.Int
		if n.UnmarshalJSON(fmt.Append(nil, value)) == nil && n >= 0 && (!exists || int64(n) < lowest) {
			lowest, exists = int64(n), true
		}
	}
	return lowest, exists
}

// An inventory is the chosen part of the source.
type inventory struct {
	api.Definitions
	queues []listedQueue
}

func (m *migration) readSource(ctx context.Context) (*inventory, error) {
	// An export leaves out what is not durable, so the topology comes from the lists.
	// Each thing is read before what it refers to, in case that is being created.
	var (
		found  inventory
		lists  api.Definitions
		source = m.source
	)
	err := cmp.Or(
		source.get(ctx, "bindings", &lists.Bindings),
		source.get(ctx, "exchanges?columns=name,vhost,type,durable,auto_delete,internal,arguments", &lists.Exchanges),
		source.get(ctx, "queues"+queueColumns, &found.queues),
		source.get(ctx, "definitions", &found.Definitions),
		source.get(ctx, "vhosts", &lists.VHosts),
	)
	if err != nil {
		return nil, err
	}
	found.VHosts = keep(lists.VHosts, func(v api.VHostSettings) bool { return m.chooses(v.Name) })
	m.vhosts = nil
	for _, v := range found.VHosts {
		m.vhosts = append(m.vhosts, v.Name)
	}
	for _, name := range m.VHosts {
		if !slices.Contains(m.vhosts, name) {
			return nil, fmt.Errorf("the source has no vhost '%s'", name)
		}
	}

	chosen := map[queueName]bool{}
	found.queues = keep(found.queues, func(q listedQueue) bool {
		name := queueName{q.VHost, q.Name}
		if !m.chooses(q.VHost) || m.Match != nil && !m.Match.MatchString(q.Name) {
			return false
		}
		if q.Exclusive {
			m.report.leaveOut(name.String(), "it is exclusive, so only its own connection can read it, and it ends with that")
		}
		chosen[name] = !q.Exclusive
		return !q.Exclusive
	})
	found.Queues = nil
	for i := range found.queues {
		q := &found.queues[i]
		q.Type = cmp.Or(q.Type, classic)
		found.Queues = append(found.Queues, q.QueueSettings)
	}
	found.Exchanges = keep(lists.Exchanges, func(x api.ExchangeSettings) bool {
		return m.chooses(x.VHost) && x.Name != "" && !strings.HasPrefix(x.Name, "amq.")
	})
	found.Bindings = keep(lists.Bindings, func(b api.Binding) bool {
		return m.chooses(b.VHost) && b.Source != "" && (b.DestinationType != api.ToQueue || chosen[queueName{b.VHost, b.Destination}])
	})
	m.chooseAccess(&found.Definitions)
	return &found, nil
}

// chooseAccess keeps the users, permissions and settings that the chosen virtual hosts need.
func (m *migration) chooseAccess(d *api.Definitions) {
	users := map[string]bool{}
	d.Permissions = keep(ownPermissions(d.Permissions), func(p api.Permission) bool {
		users[p.User] = users[p.User] || m.chooses(p.VHost)
		return m.chooses(p.VHost)
	})
	everything := len(m.VHosts) == 0
	d.Users = keep(d.Users, func(u api.User) bool { return everything || users[u.Name] })
	d.TopicPermissions = keep(d.TopicPermissions, func(p api.TopicPermission) bool { return m.chooses(p.VHost) && (everything || users[p.User]) })
	d.Policies = keep(d.Policies, func(p api.Policy) bool { return m.chooses(p.VHost) })
	d.Parameters = keep(d.Parameters, func(p api.Parameter) bool { return m.chooses(p.VHost) })
	identity := []string{"cluster_name", "internal_cluster_id", "imported_definition_hash_value"}
	d.GlobalParameters = keep(d.GlobalParameters, func(p api.Parameter) bool {
		return everything && !slices.Contains(identity, p.Name) && !strings.HasPrefix(p.Name, bookmarkPrefix)
	})
}

func ownPermissions(all []api.Permission) (own []api.Permission) {
	for _, p := range all {
		if p, exists := withoutLoan(p); exists {
			own = append(own, p)
		}
	}
	return own
}

func keep[T any](list []T, wanted func(T) bool) []T {
	return slices.DeleteFunc(list, func(item T) bool { return !wanted(item) })
}

func without(table api.Table, key string) api.Table {
	table = maps.Clone(table)
	delete(table, key)
	return table
}
