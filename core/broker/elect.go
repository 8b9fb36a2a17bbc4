package broker

import "github.com/tandemq/tandemq/core/ordered"

// An election is the state of a queue with a single active consumer.
type election struct {
	candidates ordered.Map[*consumer] // the first of the highest priority leads
	active     *consumer
}

func (c *consumer) byRank() ordered.Key { return ordered.Key{Major: c.rank(), Minor: c.id} }

// nominate follows a consumer's start.
func (q *queueState) nominate(c *consumer) {
	if !q.SingleActive || c.browses() {
		return
	}
	if q.election == nil {
		q.election = new(election)
	}
	q.election.candidates.Put(c.byRank(), c)
	if !c.standingBy {
		q.election.active = c
	}
}

// withdraw follows a consumer's end.
func (q *queueState) withdraw(c *consumer) {
	if e := q.election; e != nil {
		e.candidates.Delete(c.byRank())
		if e.active == c {
			e.active = nil
		}
	}
}

// elect picks a queue's single active consumer.
func (m *Machine) elect(q *queueState) {
	e := q.election
	if e == nil || e.candidates.Len() == 0 {
		return
	}
	best := e.candidates.First()
	if active := e.active; active != nil {
		active.yielding = best.priority > active.priority
		if active.yielding && active.unsettled == 0 {
			active.standingBy, active.yielding = true, false
			e.active = nil
		}
		m.changeRole(active)
		if !active.standingBy {
			return
		}
	}
	best.standingBy = false
	e.active = best
	m.changeRole(best)
}

func (m *Machine) changeRole(c *consumer) {
	c.refile()
	m.touchConsumer(c)
	m.resume(c.channel)
}
