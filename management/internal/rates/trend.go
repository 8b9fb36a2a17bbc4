package rates

import (
	"hash/fnv"
	"math"

	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/management/api"
)

// A reading is the counts of one object, or the sum of several.
type reading struct {
	traffic report.Traffic
	depth   report.Depth
}

func (r *reading) add(other reading) {
	r.traffic.Add(&other.traffic)
	r.depth.Add(other.depth)
}

// A Trend is two readings. The zero value has every rate 0.
type Trend struct {
	before, after reading
	seconds       float64
}

// Add makes t the trend of the sum of both.
func (t *Trend) Add(other Trend) {
	t.before.add(other.before)
	t.after.add(other.after)
	t.seconds = max(t.seconds, other.seconds)
}

func (t Trend) slope(before, after uint64) api.Rate {
	if t.seconds == 0 {
		return api.Rate{}
	}
	return api.Rate{Rate: math.Round(float64(int64(after-before))/t.seconds*100) / 100}
}

// rate is the slope of a counter, which falls only when it starts again.
func (t Trend) rate(before, after uint64) api.Rate { return t.slope(min(before, after), after) }

// Depth shows current counts of messages with their rates.
func (t Trend) Depth(now report.Depth) api.Depth {
	a, b := t.before.depth, t.after.depth
	return api.Depth{
		Messages: now.Messages(), MessagesRate: t.slope(a.Messages(), b.Messages()),
		Ready: now.Ready, ReadyRate: t.slope(a.Ready, b.Ready),
		Unacked: now.Unacked(), UnackedRate: t.slope(a.Unacked(), b.Unacked()),
	}
}

// Stats shows the current traffic of anything but an exchange, with its rates.
func (t Trend) Stats(now report.Traffic) api.MessageStats {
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
		DeliverGet: now.Deliveries(), DeliverGetRate: t.rate(a.Deliveries(), b.Deliveries()),
		Redeliver: now.Redelivered, RedeliverRate: t.rate(a.Redelivered, b.Redelivered),
		Ack: now.Acked, AckRate: t.rate(a.Acked, b.Acked),
		DeadLetter: now.DeadLettered, DeadLetterRate: t.rate(a.DeadLettered, b.DeadLettered),
	}
}

// ExchangeStats shows an exchange's current traffic with its rates.
func (t Trend) ExchangeStats(now report.Traffic) api.ExchangeStats {
	a, b := &t.before.traffic, &t.after.traffic
	return api.ExchangeStats{In: now.Published, InRate: t.rate(a.Published, b.Published), Out: now.Routed, OutRate: t.rate(a.Routed, b.Routed)}
}

// Trends are those of what has changed between two samples. They are never modified.
type Trends struct {
	vhosts  map[string]Trend
	objects map[uint64]Trend // queues, exchanges and channels
}

// VHost returns the trend of a whole virtual host.
func (t *Trends) VHost(name string) Trend { return t.vhosts[name] }

// Object returns the trend of a queue or a channel.
func (t *Trends) Object(id uint64) Trend { return t.objects[id] }

// Exchange returns the trend of an exchange, which may be a default one.
func (t *Trends) Exchange(vhost string, id uint64) Trend { return t.objects[objectID(vhost, id)] }

// objectID also has a number for a default exchange, to which the core gives none.
func objectID(vhost string, id uint64) uint64 {
	if id != 0 {
		return id
	}
	hash := fnv.New64a()
	_, _ = hash.Write([]byte(vhost))
	return hash.Sum64() | 1<<63
}
