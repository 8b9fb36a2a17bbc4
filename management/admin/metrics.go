package admin

import (
	"sync"

	"github.com/tandemq/tandemq/cluster"
	"github.com/tandemq/tandemq/core/broker"
	"github.com/tandemq/tandemq/core/catalog"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/internal/resource"
	"github.com/tandemq/tandemq/management/api"
)

// Totals describe the whole broker and name nothing in it, so they need no caller.
type Totals struct {
	// Traffic never falls, even when a virtual host is deleted.
	Traffic broker.Traffic
	Dropped broker.Counters
	// Queues is the sum of all the queues' counts.
	Queues          broker.QueueInfo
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
	last    map[string]broker.Traffic
	retired broker.Traffic
}

func (s *trafficSum) update(vhosts []broker.VHostInfo) (sum broker.Traffic) {
	s.mu.Lock()
	defer s.mu.Unlock()
	current := map[string]broker.Traffic{}
	for _, v := range vhosts {
		current[v.Name] = v.Traffic
		sum.Add(&v.Traffic)
	}
	for name, last := range s.last {
		if now, exists := current[name]; !exists || now.Published < last.Published || deliveries(&now) < deliveries(&last) {
			s.retired.Add(&last)
		}
	}
	s.last = current
	sum.Add(&s.retired)
	return sum
}

// Totals are as this node has them, so they need no majority.
func (s *Service) Totals() (t Totals, _ error) {
	var known []catalog.Node
	err := s.config.Log.ReadLocal(func(m *broker.Machine) {
		vhosts := m.VHosts()
		t.Traffic, t.Dropped, t.VHosts, known = s.traffic.update(vhosts), m.Counters(), len(vhosts), m.Nodes()
		queues := s.sums.of(m, vhosts...)
		t.Queues, t.Objects.Queues = queues.QueueInfo, queues.queues
		m.EachExchange("", func(x broker.ExchangeInfo) {
			t.Objects.Exchanges++
			t.ExchangeDelayed += x.Delayed
		})
		for _, c := range m.Connections() {
			t.Objects.Connections++
			t.Objects.Channels += c.Channels
			if c.Protocol == message.AMQP10 {
				t.Connections10++
			}
		}
	})
	t.Nodes, t.Ready = s.showNodes(known), s.config.Ready() == nil
	if s.config.Resources != nil {
		t.Resources = s.config.Resources()
	}
	if s.config.Cluster != nil {
		t.Cluster = new(s.config.Cluster.Status())
	}
	return t, unavailable(err)
}

// QueueCounts returns the queues of a virtual host, or of all, to a monitoring user.
func (c *Caller) QueueCounts(vhost string) ([]broker.QueueInfo, error) {
	if err := c.Need(api.Monitoring); err != nil {
		return nil, err
	}
	rows, err := c.queueRows(vhost, nil)
	if err != nil {
		return nil, err
	}
	list := make([]broker.QueueInfo, 0, len(rows))
	err = c.inspectQueues(rows, func(_ int, q *broker.QueueInfo) { list = append(list, *q) })
	return list, err
}
