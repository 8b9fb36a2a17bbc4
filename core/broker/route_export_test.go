package broker

import (
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/routing/selector"
	"github.com/tandemq/tandemq/core/sighting"
)

// Planned is what routing a message found and cost. Turn is the seed of its last random choice.
type Planned struct {
	Queues []string
	Steps  int
	Turn   uint64
}

func (m *Machine) Plan(msg *message.Message, publisher command.ConnID) (p Planned) {
	x, _ := m.vhosts["/"].exchange(msg.Exchange)
	m.env.Steps = 0
	m.plan(x, msg, publisher, fromClient)
	for _, q := range m.route.queues {
		p.Queues = append(p.Queues, q.declared.Name)
	}
	p.Steps, p.Turn = -m.env.Steps, m.turn
	return p
}

func (m *Machine) LimitRouting(steps int) { m.env.Rules.RoutingSteps = steps }

// RouteKeeps returns the room in the route's lists, and whether it keeps anything alive.
func (m *Machine) RouteKeeps() (room int, pins bool) {
	r := &m.route
	for _, q := range r.queues[:cap(r.queues)] {
		pins = pins || q != nil
	}
	return cap(r.queues) + cap(r.matches) + cap(r.keys), pins || r.input.Message != nil || r.filtered.Message != nil
}

func (m *Machine) SelectorSteps(s *selector.Selector, msg *message.Message) int {
	m.env.Steps = 0
	m.selects(s, msg, 0)
	return -m.env.Steps
}

// SeeSubscriptions does what the end of the consumer on a channel does to sightings, and returns its steps.
func (m *Machine) SeeSubscriptions(conn command.ConnID, consumer string) int {
	m.env.Steps = 0
	m.seeSubscriptions(m.channel(conn, 1).consumers[consumer])
	return -m.env.Steps
}

// SeeEachSubscription does the same as the first release did.
func (m *Machine) SeeEachSubscription(conn command.ConnID, consumer string) {
	c := m.channel(conn, 1).consumers[consumer]
	for b := range c.queue.inbound.All() {
		m.seeSubscriber(c.channel, b)
	}
}

// TakeSightings returns an exchange's sightings, and forgets them.
func (m *Machine) TakeSightings(exchange string) (taken []sighting.Sighting) {
	w := m.vhosts["/"].exchanges[exchange].watch()
	taken, w.Set = w.Sightings, sighting.Set{}
	return taken
}
