// Package metrics presents the broker to Prometheus. A series that RabbitMQ also
// has keeps its name, under another prefix. This package is not an API.
package metrics

import (
	"context"
	"net/http"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/management/admin"
)

const prefix = "tandemq_"

// An Exporter reads the broker at each scrape, and costs nothing between them.
type Exporter struct {
	service *admin.Service
	version string
	process *prometheus.Registry
}

// New returns the exporter of one node.
func New(service *admin.Service, version string) *Exporter {
	e := &Exporter{service: service, version: version, process: prometheus.NewRegistry()}
	e.process.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return e
}

// Handler serves one scrape: the totals, and series for each of the queues.
func (e *Exporter) Handler(ctx context.Context, queues []report.QueueInfo) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(&scrape{Exporter: e, ctx: ctx, queues: queues, descriptions: map[string]*prometheus.Desc{}})
	return promhttp.HandlerFor(prometheus.Gatherers{e.process, registry}, promhttp.HandlerOpts{})
}

type scrape struct {
	*Exporter
	ctx          context.Context
	queues       []report.QueueInfo
	descriptions map[string]*prometheus.Desc
	out          chan<- prometheus.Metric
}

// Describe says nothing, so that Collect may send any series.
func (*scrape) Describe(chan<- *prometheus.Desc) {}

// send takes labels as pairs of a name and a value. A name that ends in _total is a counter's.
func (s *scrape) send(name, help string, value uint64, labels ...string) {
	var names, values []string
	for i := 0; i < len(labels); i += 2 {
		text := labels[i+1]
		if !utf8.ValidString(text) {
			text = strconv.Quote(text)
		}
		names, values = append(names, labels[i]), append(values, text)
	}
	if s.descriptions[name] == nil {
		s.descriptions[name] = prometheus.NewDesc(prefix+name, help, names, nil)
	}
	kind := prometheus.GaugeValue
	if strings.HasSuffix(name, "_total") {
		kind = prometheus.CounterValue
	}
	s.out <- prometheus.MustNewConstMetric(s.descriptions[name], kind, float64(value), values...)
}

func one(yes bool) uint64 {
	if yes {
		return 1
	}
	return 0
}

func (s *scrape) Collect(out chan<- prometheus.Metric) {
	s.out = out
	t, err := s.service.Totals(s.ctx)
	s.sendNode(&t)
	if err != nil {
		return // the node is not ready, and says so
	}
	s.sendTraffic(&t)
	s.send("vhosts", "Virtual hosts.", uint64(t.VHosts))
	s.send("queues", "Queues.", uint64(t.Objects.Queues))
	s.send("exchanges", "Exchanges.", uint64(t.Objects.Exchanges))
	s.send("connections", "Open connections.", uint64(t.Objects.Connections-t.Connections10), "protocol", "amqp091")
	s.send("connections", "Open connections.", uint64(t.Connections10), "protocol", "amqp10")
	s.send("channels", "Open AMQP 0-9-1 channels and AMQP 1.0 links.", uint64(t.Objects.Channels))
	s.send("exchange_messages_delayed", "Messages that wait at exchanges.", t.ExchangeDelayed)
	s.sendDepth("queue_", &t.Queues)
	for i := range s.queues {
		s.sendQueue(&s.queues[i])
	}
}

func (s *scrape) sendNode(t *admin.Totals) {
	s.send("build_info", "Always 1.", 1, "version", s.version)
	s.send("ready", "1 while this node can serve clients.", one(t.Ready))
	s.send("memory_used_bytes", "What this node counts against its memory budget.", uint64(t.Resources.MemoryUsed))
	s.send("memory_limit_bytes", "This node's memory budget.", uint64(t.Resources.MemoryLimit))
	s.send("disk_space_available_bytes", "Free space on this node's data disk.", uint64(max(t.Resources.DiskFree, 0)))
	s.send("disk_space_available_limit_bytes", "The free space below which publishers are held.", uint64(t.Resources.DiskFloor))
	var memory, disk, serving uint64
	for _, n := range t.Nodes {
		memory, disk, serving = memory+one(n.MemAlarm), disk+one(n.DiskAlarm), serving+one(n.Running)
	}
	s.send("alarms", "Nodes that are short of a resource.", memory, "resource", "memory")
	s.send("alarms", "Nodes that are short of a resource.", disk, "resource", "disk")
	if c := t.Cluster; c != nil {
		s.send("cluster_members", "Members of the cluster.", uint64(len(t.Nodes)))
		s.send("cluster_members_serving", "Members that hold a lease to serve clients.", serving)
		s.send("cluster_level", "The level that this node's state runs at.", uint64(c.Level))
		s.send("cluster_upgrade_waiting", "1 while the level is below the highest of this node's release.", one(c.UpgradeWaiting))
		s.send("cluster_disagreements", "Members whose state has been seen to differ from this node's.", uint64(len(c.Disagreements)))
		s.send("raft_leader", "1 while this node leads.", one(c.Leader == c.Node))
		s.send("raft_term", "The current Raft term.", c.Term)
		s.send("raft_commit_index", "The last entry that this node knows to be committed.", c.CommitIndex)
		s.send("raft_applied_index", "The last entry that this node has applied.", c.AppliedIndex)
		s.send("raft_log_bytes", "The size of this node's Raft log.", uint64(c.LogBytes))
	}
}

func (s *scrape) sendTraffic(t *admin.Totals) {
	n := &t.Traffic
	s.send("global_messages_received_total", "Messages published.", n.Published)
	s.send("global_messages_routed_total", "Published messages that were routed.", n.Routed)
	s.send("global_messages_confirmed_total", "Publishes that were answered.", n.Confirmed)
	s.send("global_messages_unroutable_returned_total", "Published messages that found no queue, and were returned.", n.Returned)
	s.send("global_messages_unroutable_dropped_total", "Published messages that found no queue, and were not returned.", n.Dropped)
	s.send("global_messages_get_empty_total", "Gets from an empty queue.", n.GotEmpty)
	s.sendOutflow("global_", n)
	const dropped = "Dead letters that were dropped, for want of a queue or to end a cycle."
	s.send("global_dead_letters_dropped_total", dropped, t.Dropped.DeadLettersUnrouted, "reason", "unroutable")
	s.send("global_dead_letters_dropped_total", dropped, t.Dropped.DeadLetterCycles, "reason", "cycle")
	s.send("global_delayed_messages_dropped_total", "Delayed messages that found no queue when they fell due.", t.Dropped.DelayedUnrouted)
}

func (s *scrape) sendOutflow(family string, n *report.Traffic, labels ...string) {
	s.send(family+"messages_delivered_total", "Deliveries to consumers and gets.", n.Deliveries(), labels...)
	s.send(family+"messages_redelivered_total", "Deliveries of a message that had been delivered before.", n.Redelivered, labels...)
	s.send(family+"messages_acknowledged_total", "Deliveries that were acknowledged.", n.Acked, labels...)
	s.send(family+"messages_dead_lettered_total", "Messages that were dead-lettered.", n.DeadLettered, labels...)
}

func (s *scrape) sendDepth(family string, q *report.QueueCounts, labels ...string) {
	s.send(family+"messages", "Ready, unacknowledged and retrying messages.", q.Messages(), labels...)
	s.send(family+"messages_ready", "Messages that can be delivered.", q.Ready, labels...)
	s.send(family+"messages_unacked", "Messages that consumers hold.", q.Unacked(), labels...)
	s.send(family+"messages_retrying", "Messages that wait out a back-off.", q.Retrying, labels...)
	s.send(family+"messages_delayed", "Messages that wait at a queue for their delivery time.", q.Delayed, labels...)
	s.send(family+"messages_bytes", "The stored size of the ready, unacknowledged and retrying messages.", q.ReadyBytes+q.UnsettledBytes, labels...)
	s.send(family+"consumers", "Consumers.", uint64(q.Consumers), labels...)
}

func (s *scrape) sendQueue(q *report.QueueInfo) {
	const family = "detailed_queue_"
	labels := []string{"vhost", q.VHost, "queue", q.Name}
	s.sendDepth(family, &q.QueueCounts, labels...)
	s.send(family+"messages_published_total", "Messages that entered the queue.", q.Traffic.Published, labels...)
	s.sendOutflow(family, &q.Traffic, labels...)
}
