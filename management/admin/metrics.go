package admin

import (
	"context"
	"sync"

	"github.com/tandemq/tandemq/cluster"
	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/internal/resource"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/lists"
	"github.com/tandemq/tandemq/management/internal/refusal"
)

// Totals describe the whole broker and name nothing in it, so they need no caller.
type Totals struct {
	// Traffic never falls, even when a virtual host is deleted.
	Traffic report.Traffic
	Dropped report.Counters
	// Queues is the sum of all the queues' counts.
	Queues          report.QueueCounts
	Objects         api.ObjectTotals
	VHosts          int
	Connections10   int
	ExchangeDelayed uint64
	Nodes           []api.Node
	Ready           bool
	Resources       resource.Usage
	// Cluster is nil if the node stands alone.
	Cluster *cluster.Status
}

// A trafficSum adds up the virtual hosts' counters, with those that they had before they went.
type trafficSum struct {
	mu      sync.Mutex
	last    map[string]report.Traffic
	retired report.Traffic
}

// update counts the virtual hosts under its lock, since an older list would look like a fall.
func (s *trafficSum) update(ctx context.Context, log commandlog.Querier, t *Totals) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	current := map[string]report.Traffic{}
	err := commandlog.Each(ctx, log, &report.VHosts{Brief: true}, func(v *report.VHostInfo) {
		t.VHosts++
		t.Objects.Exchanges += v.Exchanges
		if v.Traffic != (report.Traffic{}) {
			current[v.Name] = v.Traffic
			t.Traffic.Add(&v.Traffic)
		}
	})
	if err != nil {
		return err
	}
	for name, last := range s.last {
		now, exists := current[name]
		if !exists || now.Published < last.Published || now.Deliveries() < last.Deliveries() {
			s.retired.Add(&last)
		}
	}
	s.last = current
	t.Traffic.Add(&s.retired)
	return nil
}

// Totals are as this node has them, so they need no majority.
func (s *Service) Totals(ctx context.Context) (t Totals, _ error) {
	status, err := commandlog.Ask(ctx, s.local(), &report.Status{})
	if err == nil {
		err = s.countObjects(ctx, &t)
	}
	t.Dropped, t.Nodes, t.Ready = status.Dropped, s.showNodes(status.Nodes), s.config.Ready() == nil
	if s.config.Resources != nil {
		t.Resources = s.config.Resources()
	}
	if s.config.Cluster != nil {
		t.Cluster = new(s.config.Cluster.Status())
	}
	return t, refusal.Unavailable(err)
}

func (s *Service) countObjects(ctx context.Context, t *Totals) error {
	if err := s.traffic.update(ctx, s.local(), t); err != nil {
		return err
	}
	var queues report.QueueTotal
	if err := s.sums.each(ctx, s.local(), "", queues.Add); err != nil {
		return err
	}
	t.Queues, t.Objects.Queues = queues.QueueCounts, queues.Queues

	var clients report.ConnectionTotal
	if err := commandlog.Each(ctx, s.local(), &report.ConnectionTotals{}, clients.Add); err != nil {
		return err
	}
	t.Objects.Connections, t.Objects.Channels, t.Connections10 = clients.Connections, clients.Channels, clients.AMQP10
	return commandlog.Each(ctx, s.local(), &report.DelayedTotals{}, func(part *uint64) { t.ExchangeDelayed += *part })
}

// QueueCounts returns the queues of a virtual host, or of all, to a monitoring user.
func (c *Caller) QueueCounts(vhost string) lists.Items[report.QueueInfo] {
	if err := c.Need(api.Monitoring); err != nil {
		return lists.Of[report.QueueInfo](nil, err)
	}
	return c.queueInfos(vhost)
}
