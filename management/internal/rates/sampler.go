// Package rates samples the broker's counters, and turns them into rates and a
// short history. Both live in one node's memory. This package is not an API.
package rates

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/management/api"
)

const (
	sampleInterval = 5 * time.Second
	historyLength  = int(10 * time.Minute / sampleInterval)
	// Visiting every object takes the machine's time, so it is done only once in
	// slowInterval if nobody has asked for a rate within watchTime, and the broker
	// is idle or has more than manyObjects.
	slowInterval = time.Minute
	watchTime    = 5 * time.Minute
	manyObjects  = 5000
)

// A Sampler turns the machine's counters into rates, and keeps the broker's recent history.
type Sampler struct {
	log    commandlog.Querier
	stop   context.CancelFunc
	done   chan struct{}
	latest atomic.Pointer[Trends]
	asked  atomic.Int64 // when, in Unix seconds

	// These belong to the sampler's goroutine. Objects that count nothing are left out.
	sampled, visited time.Time
	vhosts           map[string]reading
	objects          map[uint64]reading

	mu      sync.Mutex
	history []api.Sample
}

// Trends returns the latest. Asking makes the sampler visit every object for a while.
func (s *Sampler) Trends() *Trends {
	s.asked.Store(time.Now().Unix())
	return s.latest.Load()
}

// History returns the last ten minutes of the whole broker, oldest first.
func (s *Sampler) History() []api.Sample {
	s.Trends()
	s.mu.Lock()
	defer s.mu.Unlock()
	return append([]api.Sample{}, s.history...)
}

// Start samples the node's own copy of the counters until Close.
func Start(log commandlog.Querier) *Sampler {
	ctx, stop := context.WithCancel(context.Background())
	s := &Sampler{log: commandlog.Local(log), stop: stop, done: make(chan struct{})}
	s.latest.Store(&Trends{})
	go func() {
		defer close(s.done)
		ticker := time.NewTicker(sampleInterval)
		defer ticker.Stop()
		for {
			s.sample(ctx, time.Now())
			select {
			case <-ticker.C:
			case <-ctx.Done():
				return
			}
		}
	}()
	return s
}

// Close ends the sampling.
func (s *Sampler) Close() {
	s.stop()
	<-s.done
}

func (s *Sampler) sample(ctx context.Context, now time.Time) {
	vhosts, busy, count := map[string]reading{}, false, 0
	err := commandlog.Each(ctx, s.log, &report.VHosts{Brief: true}, func(v *report.VHostInfo) {
		last := s.vhosts[v.Name]
		vhosts[v.Name] = reading{v.Traffic, last.depth}
		busy = busy || v.Traffic != last.traffic
		count += v.Queues + v.Exchanges + v.Connections
	})
	if err != nil {
		return
	}
	var objects map[uint64]reading
	due := now.Sub(s.visited) >= slowInterval || now.Sub(time.Unix(s.asked.Load(), 0)) < watchTime
	if due || busy && count <= manyObjects {
		if objects, err = s.visit(ctx, vhosts); err != nil {
			return
		}
	}
	latest := &Trends{vhosts: compare(s.vhosts, vhosts, now.Sub(s.sampled))}
	if objects != nil {
		latest.objects = compare(s.objects, objects, now.Sub(s.visited))
		s.objects, s.visited = objects, now
	}
	s.vhosts, s.sampled = vhosts, now
	s.latest.Store(latest)
	s.remember(now, latest)
}

// visit reads every object, and gives each of the virtual hosts its depth.
func (s *Sampler) visit(ctx context.Context, vhosts map[string]reading) (map[uint64]reading, error) {
	objects, depths := make(map[uint64]reading, len(s.objects)), map[string]report.Depth{}
	note := func(a *report.Activity) {
		objects[objectID(a.VHost, a.ID)] = reading{a.Traffic, a.Depth}
		sum := depths[a.VHost]
		sum.Add(a.Depth)
		depths[a.VHost] = sum
	}
	for _, q := range []report.Listing[report.Activity]{&report.QueueActivity{}, &report.ExchangeActivity{}, &report.ChannelActivity{}} {
		if err := commandlog.Each(ctx, s.log, q, note); err != nil {
			return nil, err
		}
	}
	for name, r := range vhosts {
		vhosts[name] = reading{r.traffic, depths[name]}
	}
	return objects, nil
}

// compare has nothing to say of a first sample.
func compare[K comparable](before, after map[K]reading, elapsed time.Duration) map[K]Trend {
	changed := map[K]Trend{}
	for key, r := range after {
		if before != nil && r != before[key] {
			changed[key] = Trend{before[key], r, elapsed.Seconds()}
		}
	}
	return changed
}

func (s *Sampler) remember(now time.Time, latest *Trends) {
	var (
		sum   reading
		total Trend
	)
	for name, r := range s.vhosts {
		sum.add(r)
		total.Add(latest.vhosts[name])
	}
	stats := total.Stats(sum.traffic)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.history = append(slices.Delete(s.history, 0, len(s.history)/historyLength), api.Sample{
		Timestamp: now.UnixMilli(), Ready: sum.depth.Ready, Unacked: sum.depth.Unacked(),
		Publish: stats.PublishRate.Rate, Deliver: stats.DeliverGetRate.Rate, Ack: stats.AckRate.Rate, Redeliver: stats.RedeliverRate.Rate,
	})
}
