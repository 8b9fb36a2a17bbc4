package migration

import (
	"cmp"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/core/sighting"
)

// A place is a queue or an exchange, with the clients that count for it.
type place struct {
	report.Use
	isQueue bool
	// sources are a queue's bindings, if anyone has used it.
	sources []source
	// downstream are the consumers of an exchange's queues.
	downstream map[clientRole]*downstreamClient
	verdict    string
	last091    message.Millis
}

type clientRole struct {
	client uint64
	role   sighting.Role
}

type downstreamClient struct {
	report.Sighting
	queue *place // nil if there are several
}

// adopt counts a bound queue's consumers as the exchange's.
func (p *place) adopt(q *place, key string) {
	for _, seen := range q.Sightings {
		if seen.Role == sighting.Publisher {
			continue
		}
		if q.Private {
			seen.Role = sighting.Subscriber
			if own := p.find(seen.ID, seen.Role); own != nil {
				own.Last, own.Open = max(own.Last, seen.Last), own.Open+seen.Open
				continue
			}
			seen.Route.Add(p.Name, key)
		}
		if p.downstream == nil {
			p.downstream, p.Since = map[clientRole]*downstreamClient{}, cmp.Or(p.Since, q.Since)
		}
		known := p.downstream[clientRole{seen.ID, seen.Role}]
		if known == nil {
			p.downstream[clientRole{seen.ID, seen.Role}] = &downstreamClient{seen, q}
			continue
		}
		known.Open += seen.Open
		if seen.Last > known.Last {
			known.Last, known.Conn = seen.Last, seen.Conn
		}
		if known.queue != q {
			known.queue = nil
		}
	}
}

// clients yields each sighting, with the queue that it was made at if that is known.
func (p *place) clients(yield func(*report.Sighting, *place) bool) {
	var queue *place
	if p.isQueue {
		queue = p
	}
	for i := range p.Sightings {
		if !yield(&p.Sightings[i], queue) {
			return
		}
	}
	for _, d := range p.downstream {
		if !yield(&d.Sighting, d.queue) {
			return
		}
	}
}

// A source is where one binding comes from.
type source struct {
	Exchange, Key string
	HasArgs       bool
}

func (p *place) find(client uint64, role sighting.Role) *report.Sighting {
	for i := range p.Sightings {
		if s := &p.Sightings[i]; s.ID == client && s.Role == role {
			return s
		}
	}
	return nil
}

// showOpen adds the clients that are there now, which the machine's bounded sightings may have forgotten.
func (p *place) showOpen(clients []report.Client, role sighting.Role, now message.Millis) {
	index := map[uint64]int{}
	for i := range p.Sightings {
		if s := &p.Sightings[i]; s.Role == role {
			index[s.ID] = i
		}
	}
	for _, c := range clients {
		if i, known := index[c.ID]; known {
			p.Sightings[i].Open = max(p.Sightings[i].Open, 1)
			continue
		}
		index[c.ID] = len(p.Sightings)
		p.Sightings = append(p.Sightings, report.Sighting{Client: c, Role: role, Last: now, Open: 1})
	}
}
