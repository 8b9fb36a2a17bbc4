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

// each visits the sum of one virtual host, or of each that has queues.
func (s *queueSums) each(ctx context.Context, log commandlog.Querier, vhost string, visit func(*report.QueueTotal)) error {
	query := &report.QueueTotals{VHost: vhost}
	for _, total := range s.recall(ctx, log, vhost) {
		visit(&total)
		query.Except = append(query.Except, total.VHost)
	}
	expires := time.Now().Add(sumLifetime)
	var sum report.QueueTotal
	finish := func() {
		if sum.Queues > manyQueues {
			s.keep(keptSum{sum, expires})
		}
		if sum.Queues > 0 {
			visit(&sum)
		}
	}
	err := commandlog.Each(ctx, log, query, func(part *report.QueueTotal) {
		if part.VHost != sum.VHost {
			finish()
			sum = report.QueueTotal{VHost: part.VHost}
		}
		sum.Add(part)
	})
	if err != nil {
		return refusal.Of(err)
	}
	finish()
	return nil
}

// recall returns the sums that are kept, of the virtual hosts that still have many queues.
func (s *queueSums) recall(ctx context.Context, log commandlog.Querier, vhost string) (totals []report.QueueTotal) {
	s.mu.Lock()
	maps.DeleteFunc(s.kept, func(_ string, k keptSum) bool { return time.Now().After(k.expires) })
	kept := maps.Clone(s.kept)
	s.mu.Unlock()
	for name, k := range kept {
		if vhost != "" && name != vhost {
			continue
		}
		v, err := commandlog.Ask(ctx, log, &report.VHost{Name: name, Brief: true})
		if err == nil && v.Queues > manyQueues {
			totals = append(totals, k.total)
		}
	}
	return totals
}

func (s *queueSums) keep(sum keptSum) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.kept == nil {
		s.kept = map[string]keptSum{}
	}
	s.kept[sum.total.VHost] = sum
}
