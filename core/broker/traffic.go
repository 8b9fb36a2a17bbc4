package broker

import (
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/report"
)

// trafficWith returns the counts that a message between the channel and q adds to.
func (ch *channel) trafficWith(q *queueState) [3]*report.Traffic {
	return [...]*report.Traffic{&ch.traffic, &q.traffic, &q.vhost.traffic}
}

func countDelivery(t *report.Traffic, got, noAck, redelivered bool) {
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
	for _, t := range [...]*report.Traffic{&ch.traffic, &x.traffic, &x.vhost.traffic} {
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
