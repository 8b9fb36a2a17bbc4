package broker

import "github.com/tandemq/tandemq/core/command"

// Traffic counts messages since this node loaded its state. It is not stored.
type Traffic struct {
	// Published counts what came in. Routed counts, for an exchange, what went on.
	Published, Routed, Confirmed uint64
	// Unroutable messages were returned or dropped.
	Returned, Dropped uint64
	// Deliveries to consumers and to Get, with and without acknowledgement.
	Delivered, DeliveredNoAck, Got, GotNoAck, GotEmpty uint64
	Redelivered, Acked, DeadLettered                   uint64
}

// Add adds other's counts to t's.
func (t *Traffic) Add(other *Traffic) {
	t.Published += other.Published
	t.Routed += other.Routed
	t.Confirmed += other.Confirmed
	t.Returned += other.Returned
	t.Dropped += other.Dropped
	t.Delivered += other.Delivered
	t.DeliveredNoAck += other.DeliveredNoAck
	t.Got += other.Got
	t.GotNoAck += other.GotNoAck
	t.GotEmpty += other.GotEmpty
	t.Redelivered += other.Redelivered
	t.Acked += other.Acked
	t.DeadLettered += other.DeadLettered
}

// trafficWith returns the counts that a message between the channel and q adds to.
func (ch *channel) trafficWith(q *queueState) [3]*Traffic {
	return [...]*Traffic{&ch.traffic, &q.traffic, &q.vhost.traffic}
}

func (t *Traffic) countDelivery(got, noAck, redelivered bool) {
	switch {
	case got && noAck:
		t.GotNoAck++
	case got:
		t.Got++
	case noAck:
		t.DeliveredNoAck++
	default:
		t.Delivered++
	}
	if redelivered {
		t.Redelivered++
	}
}

// countPublish follows the planning of a client's publish.
func (m *Machine) countPublish(ch *channel, x *exchangeState, c *command.Publish) {
	m.seePublish(ch, c)
	unrouted := m.route.leadsNowhere()
	for _, t := range [...]*Traffic{&ch.traffic, &x.traffic, &x.vhost.traffic} {
		t.Published++
		switch {
		case !unrouted:
			t.Routed++
		case c.Mandatory:
			t.Returned++
		default:
			t.Dropped++
		}
		if c.Tag != 0 {
			t.Confirmed++
		}
	}
}
