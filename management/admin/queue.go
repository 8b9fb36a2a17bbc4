package admin

import (
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/queue"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/convert"
	"github.com/tandemq/tandemq/management/internal/lists"
	"github.com/tandemq/tandemq/management/internal/pace"
)

// summaryKey returns a field of queues, or nil if their summaries lack it.
func summaryKey(field string) func(*report.QueueSummary) lists.Key {
	return map[string]func(*report.QueueSummary) lists.Key{
		"":                        func(*report.QueueSummary) lists.Key { return lists.Key{} },
		"vhost":                   func(*report.QueueSummary) lists.Key { return lists.Key{} },
		"name":                    func(q *report.QueueSummary) lists.Key { return lists.TextKey(q.Name) },
		"messages":                func(q *report.QueueSummary) lists.Key { return lists.NumberKey(q.Messages()) },
		"messages_ready":          func(q *report.QueueSummary) lists.Key { return lists.NumberKey(q.Ready) },
		"messages_unacknowledged": func(q *report.QueueSummary) lists.Key { return lists.NumberKey(q.Unacked()) },
		"consumers":               func(q *report.QueueSummary) lists.Key { return lists.NumberKey(uint64(q.Consumers)) },
	}[field]
}

func (c *Caller) queueSummaries(vhost string) lists.Items[report.QueueSummary] {
	return list(c, vhost, &report.QueueSummaries{VHost: vhost}, func(q *report.QueueSummary) string { return q.VHost })
}

func (c *Caller) queueInfos(vhost string) lists.Items[report.QueueInfo] {
	return list(c, vhost, &report.Queues{VHost: vhost}, func(q *report.QueueInfo) string { return q.VHost })
}

// A queueRow is all that it takes to pick and sort a queue.
type queueRow struct {
	name report.Name
	key  lists.Key
}

func (c *Caller) queueRows(vhost string, q lists.Query) (lists.Items[queueRow], lists.Picker[queueRow]) {
	picker := lists.Picker[queueRow]{Query: q, NameOf: func(row *queueRow) string { return row.name.Name }}
	if !inOwnOrder(q) {
		picker.KeyOf = func(row *queueRow) lists.Key { return row.key }
	}
	if keyOf := summaryKey(q.Sort); keyOf != nil {
		return lists.Convert(c.queueSummaries(vhost), func(s *report.QueueSummary) queueRow {
			return queueRow{report.Name{VHost: s.VHost, Name: s.Name}, keyOf(s)}
		}), picker
	}
	keyOf := lists.ByFields[api.Queue](q).KeyOf
	return lists.Convert(lists.Convert(c.queueInfos(vhost), c.queueShower()), func(shown *api.Queue) queueRow {
		return queueRow{report.Name{VHost: shown.VHost, Name: shown.Name}, keyOf(shown)}
	}), picker
}

func inOwnOrder(q lists.Query) bool { return !q.Reverse && (q.Sort == "" || q.Sort == "vhost") }

// QueuePage returns a page of queues. Only those on it are described in full.
func (c *Caller) QueuePage(vhost string, q lists.Query) (api.Page[api.Queue], error) {
	rows, picker := c.queueRows(vhost, q)
	page, err := picker.Select(c.ctx, rows)
	queues, err := lists.Collect(c.ctx, c.describeQueues(lists.Of(page.Items, err)))
	return lists.WithItems(page, queues), err
}

// Queues lists queues, for a query that asks for no page.
func (c *Caller) Queues(vhost string, q lists.Query) lists.Items[api.Queue] {
	if inOwnOrder(q) {
		picker := lists.Picker[report.QueueInfo]{Query: q, NameOf: func(info *report.QueueInfo) string { return info.Name }}
		return lists.Convert(picker.Stream(c.ctx, c.queueInfos(vhost)), c.queueShower())
	}
	rows, picker := c.queueRows(vhost, q)
	return c.describeQueues(picker.Stream(c.ctx, rows))
}

// describeQueues lists those of the rows that still exist.
func (c *Caller) describeQueues(rows lists.Items[queueRow]) lists.Items[api.Queue] {
	names := lists.Convert(rows, func(row *queueRow) report.Name { return row.name })
	infos := lists.Expand(lists.Chunk(names, lists.MaxPageSize), func(names *[]report.Name) lists.Items[report.QueueInfo] {
		return lists.Of(askLocal(c, &report.NamedQueues{Names: *names}))
	})
	return lists.Convert(lists.Keep(infos, func(q *report.QueueInfo) bool { return q.ID != 0 }), c.queueShower())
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

// Queue describes one queue, with up to maxDetails of its consumers.
func (c *Caller) Queue(vhost, name string, maxDetails int) (api.Queue, error) {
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
	shown.Consumers, shown.ConsumerDetails = 0, []api.Consumer{}
	if info.Consumers == 0 {
		return shown, nil
	}
	show := c.consumerShower()
	for consumer, err := range read(c, c.local(), &report.QueueConsumers{VHost: vhost, Queue: name}) {
		if err != nil {
			return api.Queue{}, err
		}
		shown.Consumers++
		if consumer.Exclusive {
			shown.ExclusiveConsumer = consumer.Name
		}
		singleActive := info.SingleActive && consumer.Active && !consumer.Browses
		if singleActive {
			shown.SingleActiveConsumer = consumer.Name
		}
		if shown.Consumers > maxDetails {
			continue
		}
		detail := show(consumer)
		if singleActive {
			detail.ActivityStatus = "single_active"
		}
		pace.Hold(c.ctx, consumerBytes)
		shown.ConsumerDetails = append(shown.ConsumerDetails, detail)
	}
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
