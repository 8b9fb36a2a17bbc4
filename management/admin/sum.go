package admin

import (
	"context"
	"maps"
	"sync"
	"time"

	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/management/internal/refusal"
)

// The sums over a virtual host with more than manyQueues are kept for sumLifetime,
// so that no amount of asking takes much of the machine's time.
const (
	manyQueues  = 5000
	sumLifetime = 5 * time.Second
)

// queueSums adds up the counts of queues.
type queueSums struct {
	mu   sync.Mutex
	kept map[string]keptSum
}

type keptSum struct {
	total   report.QueueTotal
	expires time.Time
}

// of returns a sum for each of the virtual hosts.
func (s *queueSums) of(ctx context.Context, log commandlog.Querier, vhosts []report.VHostInfo) (map[string]*report.QueueTotal, error) {
	sums, query := make(map[string]*report.QueueTotal, len(vhosts)), &report.QueueTotals{}
	if len(vhosts) == 1 {
		query.VHost = vhosts[0].Name
	}
	var large []string // those whose sums are to be kept
	for i := range vhosts {
		v := &vhosts[i]
		sums[v.Name] = &report.QueueTotal{}
		if v.Queues <= manyQueues {
			continue
		}
		if kept, ok := s.recall(v.Name); ok {
			sums[v.Name], query.Except = &kept, append(query.Except, v.Name)
		} else {
			large = append(large, v.Name)
		}
	}
	if len(query.Except) == len(vhosts) {
		return sums, nil
	}
	expires := time.Now().Add(sumLifetime)
	err := commandlog.Each(ctx, log, query, func(part *report.QueueTotal) {
		if sum := sums[part.VHost]; sum != nil {
			sum.Add(part)
		}
	})
	if err != nil {
		return nil, refusal.Of(err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	maps.DeleteFunc(s.kept, func(_ string, k keptSum) bool { return time.Now().After(k.expires) })
	for _, name := range large {
		s.kept[name] = keptSum{*sums[name], expires}
	}
	return sums, nil
}

func (s *queueSums) recall(vhost string) (report.QueueTotal, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	kept := s.kept[vhost]
	return kept.total, time.Now().Before(kept.expires)
}
