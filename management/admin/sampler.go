package admin

import (
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/core/broker"
	"github.com/tandemq/tandemq/management/api"
)

const (
	sampleInterval = 5 * time.Second
	historyLength  = int(10 * time.Minute / sampleInterval)
	// Visiting every object holds up the machine, so it is done only once in
	// slowInterval if nobody has asked for a rate within watchTime, and the broker
	// is idle or has more than manyObjects.
	slowInterval = time.Minute
	watchTime    = 5 * time.Minute
	manyObjects  = 5000
)

type depth struct{ messages, ready, unacked uint64 }

func depthOf(q *broker.QueueInfo) depth {
	return depth{q.Ready + q.Unsettled, q.Ready, q.Unsettled - q.Retrying}
}

func (d *depth) add(other depth) {
	*d = depth{d.messages + other.messages, d.ready + other.ready, d.unacked + other.unacked}
}

// A reading is the counts of one object, or the sum of several.
type reading struct {
	traffic broker.Traffic
	depth   depth
}

func (r *reading) add(other reading) {
	r.traffic.Add(&other.traffic)
	r.depth.add(other.depth)
}

// A trend is two readings. The zero value has every rate 0.
type trend struct {
	before, after reading
	seconds       float64
}

func (t *trend) add(other trend) {
	t.before.add(other.before)
	t.after.add(other.after)
	t.seconds = max(t.seconds, other.seconds)
}

func (t trend) slope(before, after uint64) api.Rate {
	if t.seconds == 0 {
		return api.Rate{}
	}
	return api.Rate{Rate: math.Round(float64(int64(after-before))/t.seconds*100) / 100}
}

// rate is the slope of a counter, which falls only when it starts again.
func (t trend) rate(before, after uint64) api.Rate { return t.slope(min(before, after), after) }

func (t trend) showDepth(now depth) api.Depth {
	a, b := t.before.depth, t.after.depth
	return api.Depth{
		Messages: now.messages, MessagesRate: t.slope(a.messages, b.messages),
		Ready: now.ready, ReadyRate: t.slope(a.ready, b.ready),
		Unacked: now.unacked, UnackedRate: t.slope(a.unacked, b.unacked),
	}
}

func deliveries(t *broker.Traffic) uint64 { return t.Delivered + t.DeliveredNoAck + t.Got + t.GotNoAck }

func (t trend) showStats(now broker.Traffic) api.MessageStats {
	a, b := &t.before.traffic, &t.after.traffic
	return api.MessageStats{
		Publish: now.Published, PublishRate: t.rate(a.Published, b.Published),
		Confirm: now.Confirmed, ConfirmRate: t.rate(a.Confirmed, b.Confirmed),
		Returned: now.Returned, ReturnedRate: t.rate(a.Returned, b.Returned),
		Dropped: now.Dropped, DroppedRate: t.rate(a.Dropped, b.Dropped),
		Deliver: now.Delivered, DeliverRate: t.rate(a.Delivered, b.Delivered),
		DeliverNoAck: now.DeliveredNoAck, DeliverNoAckRate: t.rate(a.DeliveredNoAck, b.DeliveredNoAck),
		Get: now.Got, GetRate: t.rate(a.Got, b.Got),
		GetNoAck: now.GotNoAck, GetNoAckRate: t.rate(a.GotNoAck, b.GotNoAck),
		GetEmpty: now.GotEmpty, GetEmptyRate: t.rate(a.GotEmpty, b.GotEmpty),
		DeliverGet: deliveries(&now), DeliverGetRate: t.rate(deliveries(a), deliveries(b)),
		Redeliver: now.Redelivered, RedeliverRate: t.rate(a.Redelivered, b.Redelivered),
		Ack: now.Acked, AckRate: t.rate(a.Acked, b.Acked),
		DeadLetter: now.DeadLettered, DeadLetterRate: t.rate(a.DeadLettered, b.DeadLettered),
	}
}

// trends are those of what has changed between two samples. They are never modified.
type trends struct {
	vhosts  map[string]trend
	objects map[uint64]trend // queues, exchanges and channels
}

// A sampler turns the machine's counters into rates, and keeps the broker's recent history.
type sampler struct {
	log        commandlog.Log
	stop, done chan struct{}
	latest     atomic.Pointer[trends]
	asked      atomic.Int64 // when, in Unix seconds

	// These belong to the sampler's goroutine. Objects that count nothing are left out.
	sampled, visited time.Time
	vhosts           map[string]reading
	objects          map[uint64]reading

	mu      sync.Mutex
	history []api.Sample
}

func startSampler(log commandlog.Log) *sampler {
	s := &sampler{log: log, stop: make(chan struct{}), done: make(chan struct{})}
	s.latest.Store(&trends{})
	go func() {
		defer close(s.done)
		ticker := time.NewTicker(sampleInterval)
		defer ticker.Stop()
		for {
			s.sample(time.Now())
			select {
			case <-ticker.C:
			case <-s.stop:
				return
			}
		}
	}()
	return s
}

func (s *sampler) close() {
	close(s.stop)
	<-s.done
}

func (s *sampler) rates() *trends {
	s.asked.Store(time.Now().Unix())
	return s.latest.Load()
}

func (s *sampler) samples() []api.Sample {
	s.rates()
	s.mu.Lock()
	defer s.mu.Unlock()
	return append([]api.Sample{}, s.history...)
}

func (s *sampler) sample(now time.Time) {
	var objects map[uint64]reading
	vhosts := map[string]reading{}
	due := now.Sub(s.visited) >= slowInterval || now.Sub(time.Unix(s.asked.Load(), 0)) < watchTime
	err := s.log.ReadLocal(func(m *broker.Machine) {
		busy, count := false, 0
		for _, v := range m.VHosts() {
			last := s.vhosts[v.Name]
			vhosts[v.Name] = reading{v.Traffic, last.depth}
			busy, count = busy || v.Traffic != last.traffic, count+v.Queues+v.Exchanges+v.Connections
		}
		if due || busy && count <= manyObjects {
			objects = visit(m, vhosts, len(s.objects))
		}
	})
	if err != nil {
		return
	}
	latest := &trends{vhosts: compare(s.vhosts, vhosts, now.Sub(s.sampled))}
	if objects != nil {
		latest.objects = compare(s.objects, objects, now.Sub(s.visited))
		s.objects, s.visited = objects, now
	}
	s.vhosts, s.sampled = vhosts, now
	s.latest.Store(latest)
	s.remember(now, latest)
}

// visit reads every object, and gives each of the virtual hosts its depth.
func visit(m *broker.Machine, vhosts map[string]reading, expected int) map[uint64]reading {
	objects := make(map[uint64]reading, expected)
	note := func(id uint64, r reading) {
		if r != (reading{}) {
			objects[id] = r
		}
	}
	for name, sum := range vhosts {
		sum.depth = depth{}
		m.EachQueue(name, func(q broker.QueueInfo) {
			note(q.ID, reading{q.Traffic, depthOf(&q)})
			sum.depth.add(depthOf(&q))
		})
		m.EachExchange(name, func(x broker.ExchangeInfo) { note(exchangeID(&x), reading{traffic: x.Traffic}) })
		vhosts[name] = sum
	}
	for _, c := range m.Connections() {
		for _, ch := range m.Channels(c.ID) {
			note(ch.ID, reading{traffic: ch.Traffic})
		}
	}
	return objects
}

// compare has nothing to say of a first sample.
func compare[K comparable](before, after map[K]reading, elapsed time.Duration) map[K]trend {
	changed := map[K]trend{}
	for key, r := range after {
		if before != nil && r != before[key] {
			changed[key] = trend{before[key], r, elapsed.Seconds()}
		}
	}
	return changed
}

func (s *sampler) remember(now time.Time, latest *trends) {
	var (
		sum   reading
		total trend
	)
	for name, r := range s.vhosts {
		sum.add(r)
		total.add(latest.vhosts[name])
	}
	stats := total.showStats(sum.traffic)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.history = append(slices.Delete(s.history, 0, len(s.history)/historyLength), api.Sample{
		Timestamp: now.UnixMilli(), Ready: sum.depth.ready, Unacked: sum.depth.unacked,
		Publish: stats.PublishRate.Rate, Deliver: stats.DeliverGetRate.Rate, Ack: stats.AckRate.Rate, Redeliver: stats.RedeliverRate.Rate,
	})
}
