package admin

import (
	"cmp"
	"slices"
	"strings"

	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/queue"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/convert"
	"github.com/tandemq/tandemq/management/internal/lists"
	"github.com/tandemq/tandemq/management/internal/refusal"
)

// summaryOrder compares queues by a field, if their summaries have it.
func summaryOrder(field string) func(a, b report.QueueSummary) int {
	return map[string]func(a, b report.QueueSummary) int{
		"name":                    func(a, b report.QueueSummary) int { return strings.Compare(a.Name, b.Name) },
		"messages":                func(a, b report.QueueSummary) int { return cmp.Compare(a.Messages(), b.Messages()) },
		"messages_ready":          func(a, b report.QueueSummary) int { return cmp.Compare(a.Ready, b.Ready) },
		"messages_unacknowledged": func(a, b report.QueueSummary) int { return cmp.Compare(a.Unacked(), b.Unacked()) },
		"consumers":               func(a, b report.QueueSummary) int { return cmp.Compare(a.Consumers, b.Consumers) },
	}[field]
}

func (c *Caller) queueSummaries(vhost string) ([]report.QueueSummary, error) {
	return collect(c, vhost, &report.QueueSummaries{VHost: vhost}, func(q *report.QueueSummary) string { return q.VHost })
}

// Queues lists queues. Only those on the page are described in full.
func (c *Caller) Queues(vhost string, q lists.Query) (api.Page[api.Queue], error) {
	all, err := c.queueSummaries(vhost)
	rows, bad := lists.Filter(all, q, func(row *report.QueueSummary) string { return row.Name })
	if err = cmp.Or(err, bad); err != nil {
		return api.Page[api.Queue]{}, err
	}
	var keys []lists.Key
	if compare := summaryOrder(q.Sort); compare != nil {
		slices.SortFunc(rows, func(a, b report.QueueSummary) int {
			if byField := compare(a, b); byField != 0 {
				return byField
			}
			return cmp.Or(strings.Compare(a.VHost, b.VHost), strings.Compare(a.Name, b.Name))
		})
	} else if q.Sort != "" && q.Sort != "vhost" {
		var fields lists.Fields
		keys = make([]lists.Key, len(rows))
		err = c.describeQueues(rows, func(i int, shown *api.Queue) { keys[i] = lists.KeyOf(fields.Get(shown, q.Sort)) })
	}
	picked, bad := lists.Paginate(lists.Order(rows, keys, q.Reverse), len(all), q)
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

// describeQueues visits those of the rows that still exist.
func (c *Caller) describeQueues(rows []report.QueueSummary, visit func(row int, q *api.Queue)) error {
	show := c.queueShower()
	for start := 0; start < len(rows); start += report.PageSize {
		part := rows[start:min(start+report.PageSize, len(rows))]
		names := lists.Map(part, func(q report.QueueSummary) report.Name { return report.Name{VHost: q.VHost, Name: q.Name} })
		infos, err := askLocal(c, &report.NamedQueues{Names: names})
		if err := cmp.Or(err, refusal.Unavailable(c.ctx.Err())); err != nil {
			return err
		}
		for i := range infos {
			if infos[i].ID != 0 {
				visit(start+i, new(show(&infos[i])))
			}
		}
	}
	return nil
}

func (c *Caller) queueShower() func(*report.QueueInfo) api.Queue {
	trends, leader := c.sampler.Trends(), c.config.Node
	var members, online []string
	for _, n := range c.showNodes(nil) {
		members = append(members, n.Name)
		if n.Running {
			online = append(online, n.Name)
		}
		if n.Leader {
			leader = n.Name
		}
	}
	return func(q *report.QueueInfo) api.Queue {
		trend := trends.Object(q.ID)
		shown := api.Queue{
			QueueSettings: convert.ShowQueueSettings(q, true), Depth: trend.Depth(q.Depth), Stats: trend.Stats(q.Traffic),
			Exclusive: q.Exclusive, State: "running", Node: leader, Consumers: q.Consumers,
			Policy: q.Policy, OperatorPolicy: q.OperatorPolicy, PolicyDefinition: convert.ShowTable(q.PolicyDefinition),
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
	info, err := ask(c, api.Management, vhost, &report.Queue{VHost: vhost, Name: name})
	if err != nil {
		return api.Queue{}, err
	}
	shown := c.queueShower()(&info)
	if info.Owner != 0 {
		owner, err := askLocal(c, &report.Connection{ID: info.Owner})
		if err != nil {
			return api.Queue{}, err
		}
		if owner.ID != 0 {
			shown.Owner = new(c.showConnection(&owner).ConnectionDetails)
		}
	}
	var consumers []report.ConsumerInfo
	if info.Consumers > 0 {
		consumers, err = commandlog.Collect(c.ctx, c.local(), &report.QueueConsumers{VHost: vhost, Queue: name})
		if err != nil {
			return api.Queue{}, refusal.Of(err)
		}
	}
	show := c.consumerShower()
	shown.Consumers = len(consumers)
	shown.ConsumerDetails = lists.Map(consumers, func(consumer report.ConsumerInfo) api.Consumer {
		if consumer.Exclusive {
			shown.ExclusiveConsumer = consumer.Name
		}
		detail := show(consumer)
		if info.SingleActive && consumer.Active && !consumer.Browses {
			shown.SingleActiveConsumer, detail.ActivityStatus = consumer.Name, "single_active"
		}
		return detail
	})
	return shown, nil
}

func (c *Caller) hasQueue(vhost, name string) func() error {
	return func() error {
		_, err := askLocal(c, &report.Queue{VHost: vhost, Name: name})
		return err
	}
}

// DeclareQueue makes a queue, or checks that it exists with those settings.
func (c *Caller) DeclareQueue(q api.QueueSettings) (created bool, err error) {
	declare, err := convert.DeclareQueue(q)
	if err != nil {
		return false, err
	}
	reply, err := c.request(q.VHost, nil, declare)
	return reply.Created, err
}

// DeleteQueue deletes a queue with its messages.
func (c *Caller) DeleteQueue(vhost, name string, ifEmpty, ifUnused bool) error {
	_, err := c.request(vhost, c.hasQueue(vhost, name), &command.DeleteQueue{On: convert.On(), Name: name, IfEmpty: ifEmpty, IfUnused: ifUnused})
	return err
}

// PurgeQueue deletes a queue's ready messages, and counts them.
func (c *Caller) PurgeQueue(vhost, name string) (uint64, error) {
	reply, err := c.request(vhost, nil, &command.PurgeQueue{On: convert.On(), Name: name})
	return reply.Messages, err
}
