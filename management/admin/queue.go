package admin

import (
	"cmp"
	"slices"
	"strings"

	"github.com/tandemq/tandemq/core/broker"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/queue"
	"github.com/tandemq/tandemq/management/api"
)

// queuesPerRead bounds how long the machine is held up to describe queues.
const queuesPerRead = 2000

// A queueRow is as much of a queue as most listings need to pick their page.
type queueRow struct {
	vhost, name string
	key         uint64
}

// countToSortBy returns the field of that name, if the machine has it at hand.
func countToSortBy(field string) func(broker.QueueInfo) uint64 {
	return map[string]func(broker.QueueInfo) uint64{
		"messages":                func(q broker.QueueInfo) uint64 { return depthOf(&q).messages },
		"messages_ready":          func(q broker.QueueInfo) uint64 { return q.Ready },
		"messages_unacknowledged": func(q broker.QueueInfo) uint64 { return depthOf(&q).unacked },
		"consumers":               func(q broker.QueueInfo) uint64 { return uint64(q.Consumers) },
	}[field]
}

func (c *Caller) queueRows(vhost string, count func(broker.QueueInfo) uint64) (rows []queueRow, err error) {
	err = c.read(api.Management, vhost, func(m *broker.Machine) error {
		for _, v := range c.visible(m, vhost) {
			rows = slices.Grow(rows, v.Queues)
			if count != nil {
				m.EachQueue(v.Name, func(q broker.QueueInfo) { rows = append(rows, queueRow{v.Name, q.Name, count(q)}) })
				continue
			}
			for _, name := range m.QueueNames(v.Name) {
				rows = append(rows, queueRow{vhost: v.Name, name: name})
			}
		}
		return nil
	})
	return rows, err
}

func sortRows(rows []queueRow, byName bool) {
	slices.SortFunc(rows, func(a, b queueRow) int {
		switch {
		case a.key != b.key:
			return cmp.Compare(a.key, b.key)
		case a.vhost == b.vhost || byName && a.name != b.name:
			return strings.Compare(a.name, b.name)
		}
		return strings.Compare(a.vhost, b.vhost)
	})
}

// Queues lists queues. Only those on the page are described in full.
func (c *Caller) Queues(vhost string, q Query) (api.Page[api.Queue], error) {
	count := countToSortBy(q.Sort)
	all, err := c.queueRows(vhost, count)
	rows, bad := filter(all, q, func(row *queueRow) string { return row.name })
	if err = cmp.Or(err, bad); err != nil {
		return api.Page[api.Queue]{}, err
	}
	sortRows(rows, q.Sort == "name")
	var keys []sortKey
	if count == nil && q.Sort != "" && q.Sort != "name" && q.Sort != "vhost" {
		var fields Fields
		keys = make([]sortKey, len(rows))
		err = c.describeQueues(rows, func(i int, shown *api.Queue) { keys[i] = keyOf(fields.Get(shown, q.Sort)) })
	}
	picked, bad := paginate(order(rows, keys, q.Reverse), len(all), q)
	if err = cmp.Or(err, bad); err != nil {
		return api.Page[api.Queue]{}, err
	}
	items := make([]api.Queue, 0, len(picked.Items))
	err = c.describeQueues(picked.Items, func(_ int, shown *api.Queue) { items = append(items, *shown) })
	return api.Page[api.Queue]{
		Items: items, Page: picked.Page, PageSize: picked.PageSize, PageCount: picked.PageCount,
		ItemCount: len(items), FilteredCount: picked.FilteredCount, TotalCount: picked.TotalCount,
	}, err
}

// inspectQueues visits those of the rows that still exist, without holding up the machine.
func (c *Caller) inspectQueues(rows []queueRow, visit func(row int, q *broker.QueueInfo)) error {
	infos := make([]broker.QueueInfo, min(len(rows), queuesPerRead))
	for start := 0; start < len(rows); start += queuesPerRead {
		infos = infos[:min(len(rows)-start, queuesPerRead)]
		err := c.config.Log.ReadLocal(func(m *broker.Machine) {
			for i := range infos {
				infos[i], _ = m.Queue(rows[start+i].vhost, rows[start+i].name)
			}
		})
		if err := cmp.Or(err, c.ctx.Err()); err != nil {
			return unavailable(err)
		}
		for i := range infos {
			if infos[i].ID != 0 {
				visit(start+i, &infos[i])
			}
		}
	}
	return nil
}

func (c *Caller) describeQueues(rows []queueRow, visit func(row int, q *api.Queue)) error {
	show := c.queueShower()
	return c.inspectQueues(rows, func(row int, q *broker.QueueInfo) {
		shown := show(q)
		visit(row, &shown)
	})
}

// showQueueSettings adds the type to the arguments, unless it is classic and that goes without saying.
func showQueueSettings(q *broker.QueueInfo, classicByDefault bool) api.QueueSettings {
	args := q.Args
	if q.Type != queue.Classic.String() || !classicByDefault {
		args = args.With(queue.TypeArgument, q.Type)
	}
	return api.QueueSettings{
		Name: q.Name, VHost: q.VHost, Type: q.Type, Durable: api.Bool(q.Durable), AutoDelete: api.Bool(q.AutoDelete), Arguments: showTable(args),
	}
}

func (c *Caller) queueShower() func(*broker.QueueInfo) api.Queue {
	rates, leader := c.sampler.rates(), c.config.Node
	var members, online []string
	for _, n := range c.showNodes(nil) {
		if members = append(members, n.Name); n.Running {
			online = append(online, n.Name)
		}
		if n.Leader {
			leader = n.Name
		}
	}
	return func(q *broker.QueueInfo) api.Queue {
		trend := rates.objects[q.ID]
		shown := api.Queue{
			QueueSettings: showQueueSettings(q, true), Depth: trend.showDepth(depthOf(q)), Stats: trend.showStats(q.Traffic),
			Exclusive: q.Exclusive, State: "running", Node: leader, Consumers: q.Consumers,
			Policy: policyName(q.Policies.Policy), OperatorPolicy: policyName(q.Policies.Operator), PolicyDefinition: showTable(q.Policies.Definition()),
			Retrying: q.Retrying, Delayed: q.Delayed, Persistent: q.Persistent, PersistentBytes: q.PersistentBytes,
			Bytes: q.ReadyBytes + q.UnsettledBytes, ReadyBytes: q.ReadyBytes, UnackedBytes: q.UnsettledBytes,
		}
		if q.Type != queue.Classic.String() {
			shown.Leader, shown.Members, shown.Online = leader, members, online
		}
		return shown
	}
}

// Queue describes one queue, with its consumers.
func (c *Caller) Queue(vhost, name string) (api.Queue, error) {
	var (
		info        broker.QueueInfo
		consumers   []broker.ConsumerInfo
		connections []broker.ConnectionInfo
	)
	err := c.read(api.Management, vhost, func(m *broker.Machine) error {
		info, _ = m.Queue(vhost, name)
		if consumers = m.Consumers(vhost, name); consumers != nil || info.Owner != 0 {
			connections = m.Connections()
		}
		return hasQueue(vhost, name)(m)
	})
	if err != nil {
		return api.Queue{}, err
	}
	shown := c.queueShower()(&info)
	byID := map[command.ConnID]*broker.ConnectionInfo{}
	for i := range connections {
		byID[connections[i].ID] = &connections[i]
	}
	if owner := byID[info.Owner]; owner != nil {
		shown.Owner = new(c.showConnection(owner, false).ConnectionDetails)
	}
	shown.ConsumerDetails = each(consumers, func(consumer broker.ConsumerInfo) api.Consumer {
		var on api.ChannelDetails // a suspended link has no connection
		if conn := byID[consumer.Conn]; conn != nil {
			on = channelDetails(new(c.showConnection(conn, false)), consumer.Channel)
		}
		if consumer.Exclusive {
			shown.ExclusiveConsumer = consumer.Name
		}
		detail := showConsumer(consumer, on)
		if info.SingleActive && consumer.Active && !consumer.Browses {
			shown.SingleActiveConsumer, detail.ActivityStatus = consumer.Name, "single_active"
		}
		return detail
	})
	return shown, nil
}

func hasQueue(vhost, name string) func(*broker.Machine) error {
	return func(m *broker.Machine) error {
		if _, ok := m.Queue(vhost, name); !ok {
			return missing("queue", vhost, name)
		}
		return nil
	}
}

func declareQueue(q api.QueueSettings) (*command.DeclareQueue, error) {
	args, err := toSettings(q.Arguments)
	if _, typed := args.Get(queue.TypeArgument); !typed && q.Type != "" {
		args = args.With(queue.TypeArgument, q.Type)
	}
	if q.Name == "" {
		err = invalid("a queue needs a name")
	}
	return &command.DeclareQueue{On: on(), Name: q.Name, Durable: bool(q.Durable), AutoDelete: bool(q.AutoDelete), Args: args},
		cmp.Or(err, checkShort("queue's name", q.Name))
}

// DeclareQueue makes a queue, or checks that it exists with those settings.
func (c *Caller) DeclareQueue(q api.QueueSettings) (created bool, err error) {
	declare, err := declareQueue(q)
	if err != nil {
		return false, err
	}
	reply, err := c.ask(q.VHost, nil, declare)
	return reply.Created, err
}

// DeleteQueue deletes a queue with its messages.
func (c *Caller) DeleteQueue(vhost, name string, ifEmpty, ifUnused bool) error {
	_, err := c.ask(vhost, hasQueue(vhost, name), &command.DeleteQueue{On: on(), Name: name, IfEmpty: ifEmpty, IfUnused: ifUnused})
	return err
}

// PurgeQueue deletes a queue's ready messages, and counts them.
func (c *Caller) PurgeQueue(vhost, name string) (uint64, error) {
	reply, err := c.ask(vhost, nil, &command.PurgeQueue{On: on(), Name: name})
	return reply.Messages, err
}
