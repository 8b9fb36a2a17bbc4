// Package metrics presents the broker to Prometheus. A series that RabbitMQ also
// has keeps its name, under another prefix. This package is not an API.
package metrics

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	dto "github.com/prometheus/client_model/go"

	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/management/admin"
	"github.com/tandemq/tandemq/management/internal/pace"
)

const prefix = "tandemq_"

// An Exporter reads the broker at each scrape, and costs nothing between them.
type Exporter struct {
	service *admin.Service
	version string
	process *prometheus.Registry

	// reading is a lock that can be waited for with a context. It guards the rest.
	reading chan struct{}
	latest  []*dto.MetricFamily
	began   time.Time // when the reading of latest did
}

// New returns the exporter of one node.
func New(service *admin.Service, version string) *Exporter {
	e := &Exporter{service: service, version: version, process: prometheus.NewRegistry(), reading: make(chan struct{}, 1)}
	e.process.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return e
}

// Totals returns the series that name nothing, as of a moment after the call. The scrapes
// that arrive during one reading share the next, so the result must not be modified.
func (e *Exporter) Totals(ctx context.Context) ([]*dto.MetricFamily, error) {
	arrived := time.Now()
	pace.Rest(ctx)
	select {
	case e.reading <- struct{}{}:
		defer func() { <-e.reading }()
	case <-ctx.Done():
		return nil, fmt.Errorf("an earlier scrape has not ended: %w", context.Cause(ctx))
	}
	began := time.Now()
	if e.began.After(arrived) {
		return e.latest, nil
	}
	registry := prometheus.NewRegistry()
	registry.MustRegister(&scrape{Exporter: e, ctx: ctx, descriptions: map[string]*prometheus.Desc{}})
	families, err := prometheus.Gatherers{registry, e.process}.Gather()
	if err := cmp.Or(err, context.Cause(ctx)); err != nil {
		return nil, err
	}
	e.latest, e.began = families, began
	return families, nil
}

// Handler serves series in the format that a request asks for.
func Handler(families []*dto.MetricFamily) http.Handler {
	return promhttp.HandlerFor(prometheus.GathererFunc(func() ([]*dto.MetricFamily, error) { return families, nil }), promhttp.HandlerOpts{})
}

type scrape struct {
	*Exporter
	ctx          context.Context
	descriptions map[string]*prometheus.Desc
	out          chan<- prometheus.Metric
}

// Describe says nothing, so that Collect may send any series.
func (*scrape) Describe(chan<- *prometheus.Desc) {}

// send takes labels as pairs of a name and a value. A name that ends in _total is a counter's.
func (s *scrape) send(name, help string, value uint64, labels ...string) {
	var names, values []string
	for i := 0; i < len(labels); i += 2 {
		names, values = append(names, labels[i]), append(values, labelValue(labels[i+1]))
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

func labelValue(text string) string {
	if !utf8.ValidString(text) {
		return strconv.Quote(text)
	}
	return text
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
	s.sendAll("queue_", depthSeries(&t.Queues))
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
	s.sendAll("global_", outflowSeries(n))
	const dropped = "Dead letters that were dropped, for want of a queue or to end a cycle."
	s.send("global_dead_letters_dropped_total", dropped, t.Dropped.DeadLettersUnrouted, "reason", "unroutable")
	s.send("global_dead_letters_dropped_total", dropped, t.Dropped.DeadLetterCycles, "reason", "cycle")
	s.send("global_delayed_messages_dropped_total", "Delayed messages that found no queue when they fell due.", t.Dropped.DelayedUnrouted)
}

// A series is one that the whole broker has, and each queue too.
type series struct {
	name, help string
	value      uint64
}

func (s *scrape) sendAll(family string, all []series) {
	for _, one := range all {
		s.send(family+one.name, one.help, one.value)
	}
}

func outflowSeries(n *report.Traffic) []series {
	return []series{
		{"messages_delivered_total", "Deliveries to consumers and gets.", n.Deliveries()},
		{"messages_redelivered_total", "Deliveries of a message that had been delivered before.", n.Redelivered},
		{"messages_acknowledged_total", "Deliveries that were acknowledged.", n.Acked},
		{"messages_dead_lettered_total", "Messages that were dead-lettered.", n.DeadLettered},
	}
}

func depthSeries(q *report.QueueCounts) []series {
	return []series{
		{"messages", "Ready, unacknowledged and retrying messages.", q.Messages()},
		{"messages_ready", "Messages that can be delivered.", q.Ready},
		{"messages_unacked", "Messages that consumers hold.", q.Unacked()},
		{"messages_retrying", "Messages that wait out a back-off.", q.Retrying},
		{"messages_delayed", "Messages that wait at a queue for their delivery time.", q.Delayed},
		{"messages_bytes", "The stored size of the ready, unacknowledged and retrying messages.", q.ReadyBytes + q.UnsettledBytes},
		{"consumers", "Consumers.", uint64(q.Consumers)},
	}
}
