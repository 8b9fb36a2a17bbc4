package admin

import (
	"maps"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/core/catalog"
	"github.com/tandemq/tandemq/core/dedup"
	"github.com/tandemq/tandemq/core/exchange"
	"github.com/tandemq/tandemq/core/queue"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/lists"
	"github.com/tandemq/tandemq/management/internal/rates"
	"github.com/tandemq/tandemq/management/internal/refusal"
	"github.com/tandemq/tandemq/protocol"
)

// nodeName gives a member's name the form of this node's. A standalone node has none in the core.
func (s *Service) nodeName(member string) string {
	if s.config.Cluster == nil {
		return s.config.Node
	}
	prefix, _, _ := strings.Cut(s.config.Node, "@")
	return prefix + "@" + member
}

// showNodes lists the members, with the alarms of those that are among known.
func (s *Service) showNodes(known []catalog.Node) []api.Node {
	nodes := []api.Node{{Name: s.config.Node, Running: true, Leader: true}}
	if s.config.Cluster != nil {
		status := s.config.Cluster.Status()
		nodes = nodes[:0]
		for _, m := range status.Members {
			nodes = append(nodes, api.Node{Name: s.nodeName(m.Node), Running: m.Serving, Leader: m.Node == status.Leader})
		}
	}
	for i := range nodes {
		n := &nodes[i]
		n.Type, n.Partitions = "disc", []string{}
		for _, k := range known {
			if s.nodeName(k.Name) == n.Name {
				n.MemAlarm, n.DiskAlarm = strings.Contains(k.Alarm, "memory"), strings.Contains(k.Alarm, "disk")
			}
		}
	}
	return nodes
}

// nodes needs no majority, so that operators can see why there is none.
func (c *Caller) nodes() ([]api.Node, error) {
	status, err := askLocal(c, &report.Status{})
	return c.showNodes(status.Nodes), err
}

// Nodes lists the members of the cluster.
func (c *Caller) Nodes() ([]api.Node, error) {
	if err := c.Need(api.Monitoring); err != nil {
		return nil, err
	}
	nodes, err := c.nodes()
	if i := slices.IndexFunc(nodes, func(n api.Node) bool { return n.Name == c.config.Node }); i >= 0 {
		n := &nodes[i]
		n.PID, n.Uptime, n.Processors = strconv.Itoa(os.Getpid()), time.Since(c.started).Milliseconds(), runtime.GOMAXPROCS(0)
		if c.config.Resources != nil {
			usage := c.config.Resources()
			n.MemUsed, n.MemLimit, n.DiskFree, n.DiskFreeLimit = usage.MemoryUsed, usage.MemoryLimit, usage.DiskFree, usage.DiskFloor
		}
	}
	return nodes, err
}

// Node describes one member.
func (c *Caller) Node(name string) (api.Node, error) {
	nodes, err := c.Nodes()
	return only(nodes, err, refusal.Missing("node", "", name), func(n api.Node) bool { return n.Name == name })
}

func (s *Service) listeners() []api.Listener {
	return lists.Map(slices.Sorted(maps.Keys(s.config.Listeners)), func(kind string) api.Listener {
		host, port := splitAddress(s.config.Listeners[kind])
		return api.Listener{Node: s.config.Node, Protocol: kind, IPAddress: host, Port: port}
	})
}

// Overview sums up what the caller sees.
func (c *Caller) Overview() (api.Overview, error) {
	o := api.Overview{
		ProductName: protocol.Product, ProductVersion: c.config.Version, Node: c.config.Node,
		RabbitMQVersion: protocol.CompatibleVersion, ManagementVersion: protocol.CompatibleVersion,
		RatesMode: "basic", DefaultQueueType: queue.Classic.String(), Listeners: []api.Listener{},
		ExchangeTypes: lists.Map(append(exchange.Types(), "x-delayed-message", dedup.Name), func(name string) api.ExchangeType {
			return api.ExchangeType{Name: name, Enabled: true}
		}),
	}
	if c.Has(api.Monitoring) {
		o.Listeners = c.listeners()
	}
	var (
		queues  report.QueueTotal
		traffic report.Traffic
		total   rates.Trend
	)
	trends := c.sampler.Trends()
	for v, err := range c.briefVHosts(api.Management, "") {
		if err != nil {
			return o, err
		}
		o.Objects.Exchanges += v.Exchanges
		traffic.Add(&v.Traffic)
		total.Add(trends.VHost(v.Name))
	}
	sees := c.seer()
	err := c.sums.each(c.ctx, c.local(), "", func(sum *report.QueueTotal) {
		if sees(sum.VHost) {
			queues.Add(sum)
		}
	})
	if err != nil {
		return o, err
	}
	o.ClusterName, err = c.clusterName()
	if err != nil {
		return o, err
	}
	o.Objects.Queues, o.Objects.Consumers = queues.Queues, queues.Consumers
	o.Depth, o.Stats = total.Depth(queues.Depth), total.Stats(traffic)

	var clients report.ConnectionTotal
	query := &report.ConnectionTotals{}
	if !c.Has(api.Monitoring) {
		query.User = c.user.Name
	}
	err = commandlog.Each(c.ctx, c.local(), query, clients.Add)
	o.Objects.Connections, o.Objects.Channels = clients.Connections, clients.Channels
	return o, refusal.Of(err)
}

// History returns the last ten minutes of the whole broker, oldest first.
func (c *Caller) History() ([]api.Sample, error) {
	if err := c.Need(api.Monitoring); err != nil {
		return nil, err
	}
	return c.sampler.History(), nil
}
