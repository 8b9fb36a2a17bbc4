package admin

import (
	"maps"
	"sync"
	"time"

	"github.com/tandemq/tandemq/core/broker"
)

// A queueSum adds up the counts of queues.
type queueSum struct {
	broker.QueueInfo
	queues int
}

func (s *queueSum) add(q *broker.QueueInfo, queues int) {
	s.queues += queues
	s.Ready += q.Ready
	s.Unsettled += q.Unsettled
	s.Retrying += q.Retrying
	s.Delayed += q.Delayed
	s.ReadyBytes += q.ReadyBytes
	s.UnsettledBytes += q.UnsettledBytes
	s.Consumers += q.Consumers
}

// queueSums keeps for sampleInterval the sums of virtual hosts with more than
// manyObjects queues, so that no amount of asking holds up the machine for long.
type queueSums struct {
	mu   sync.Mutex
	kept map[string]keptSum
}

type keptSum struct {
	queueSum
	expires time.Time
}

func (s *queueSums) of(m *broker.Machine, vhosts ...broker.VHostInfo) (total queueSum) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Now()
	maps.DeleteFunc(s.kept, func(_ string, k keptSum) bool { return now.After(k.expires) })
	for _, v := range vhosts {
		sum, ok := s.kept[v.Name]
		if !ok || v.Queues <= manyObjects {
			sum = keptSum{expires: now.Add(sampleInterval)}
			m.EachQueue(v.Name, func(q broker.QueueInfo) { sum.add(&q, 1) })
		}
		if v.Queues > manyObjects {
			s.kept[v.Name] = sum
		}
		total.add(&sum.QueueInfo, sum.queues)
	}
	return total
}
