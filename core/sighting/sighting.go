// Package sighting remembers who has used a queue, an exchange or a virtual
// host, over which protocol, and what was converted on the way.
//
// A Set is bounded. When it is full it forgets a client, but never when each
// protocol was last used. It reads no clock, so replicas agree. This package is
// not an API.
package sighting

import (
	"slices"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/message"
)

const (
	// MaxUsers bounds a Set's clients of one role, protocol and kind, and maxLogins those with the role Login.
	MaxUsers  = 16
	maxLogins = 64
	// Grain is for how long a stored sighting covers further use.
	Grain message.Millis = 60_000
)

// A Role is what a client was seen to do. The values are stored.
type Role uint8

const (
	// Publisher sent to an exchange, or was routed through it or into a queue.
	Publisher Role = iota + 1
	// Consumer consumed from a queue.
	Consumer
	// Getter polled a queue.
	Getter
	// Subscriber bound a queue of its own to an exchange.
	Subscriber
	// Requester took direct replies, which come by the default exchange.
	Requester
	// Login opened a channel or a link in a virtual host.
	Login
)

// A Route is the exchange and the key that a client first used, and whether it has used others.
type Route struct {
	Exchange, Key                    string
	Known, ExchangeVaries, KeyVaries bool
}

// Add reports whether the route has changed.
func (r *Route) Add(exchange, key string) bool {
	switch {
	case !r.Known:
		*r = Route{Exchange: exchange, Key: key, Known: true}
	case !r.ExchangeVaries && r.Exchange != exchange:
		r.ExchangeVaries, r.KeyVaries = true, true
	case !r.KeyVaries && r.Key != key:
		r.KeyVaries = true
	default:
		return false
	}
	return true
}

// A Sighting is one client in one role.
type Sighting struct {
	*Client
	Route Route
	Last  message.Millis
	// Conn is the connection that was seen last.
	Conn uint64
	// Open counts a Consumer's consumers.
	Open uint32
	Role Role
	// Any use before covered may be missing from the store.
	covered  message.Millis
	released message.Millis // when a Release was last urgent
}

// A Set is the sightings at one queue, exchange or virtual host. Its zero value is empty.
type Set struct {
	// Since is the time of the first sighting.
	Since     message.Millis
	Sightings []Sighting
	// Forgotten counts the sightings that made room for others.
	Forgotten uint64
	Converted Conversions

	latest int // most likely the next one too
}

// Find returns nil if the client has not been seen in that role. The result is valid until the next See.
func (set *Set) Find(c *Client, role Role) *Sighting {
	for i, n := set.latest, len(set.Sightings); n > 0; i, n = i+1, n-1 {
		if i >= len(set.Sightings) {
			i = 0
		}
		if s := &set.Sightings[i]; s.Role == role && s.id == c.id {
			set.latest = i
			return s
		}
	}
	return nil
}

// See records a use, and reports whether the stored set no longer covers it.
// The sighting is valid until the next call.
func (set *Set) See(c *Client, role Role, conn uint64, now message.Millis) (s *Sighting, urgent bool) {
	s = set.Find(c, role)
	if s == nil {
		s = set.add(c, role, now)
	}
	s.Last, s.Conn = now, conn
	if now < s.covered {
		return s, false
	}
	s.covered = now.Add(Grain)
	return s, true
}

func (set *Set) add(c *Client, role Role, now message.Millis) *Sighting {
	if len(set.Sightings) == 0 {
		set.Since = now
	}
	added := Sighting{Client: c, Role: role}
	s := set.leastValuable(&added)
	if s == nil {
		set.Sightings = append(set.Sightings, added)
		return &set.Sightings[len(set.Sightings)-1]
	}
	// The new sighting takes over the times of the one that it replaces, so that a
	// client whose name keeps changing causes no extra writes.
	added.covered, added.released = s.covered, s.released
	*s = added
	set.Forgotten++
	return s
}

// leastValuable returns the sighting that must make room for another, if one must.
// It spares those that are open, then those that are alone in their family, then the recent.
func (set *Set) leastValuable(added *Sighting) (least *Sighting) {
	var room [maxLogins]*Sighting
	rivals := room[:0]
	for i := range set.Sightings {
		if s := &set.Sightings[i]; s.Role == added.Role && s.Protocol == added.Protocol && s.Kind == added.Kind {
			rivals = append(rivals, s)
		}
	}
	if len(rivals) < MaxUsers || added.Role == Login && len(rivals) < maxLogins {
		return nil
	}
	var leastWorth int
	for _, s := range rivals {
		worth := 2 * int(min(s.Open, 1))
		if s.family != added.family && !slices.ContainsFunc(rivals, func(o *Sighting) bool { return o != s && o.family == s.family }) {
			worth++
		}
		if least == nil || worth < leastWorth || worth == leastWorth && s.Last < least.Last {
			least, leastWorth = s, worth
		}
	}
	return least
}

// Hold counts one more use that lasts until Release. It reports whether that must be stored.
func (s *Sighting) Hold() (urgent bool) {
	s.Open++
	urgent, s.covered = s.covered != message.Never, message.Never
	return urgent
}

// Release ends a Hold, and reports whether that must be stored. For a client that
// comes and goes all the time it need not: a crash then counts it as there to the end.
func (s *Sighting) Release() (urgent bool) {
	s.Open = max(s.Open, 1) - 1
	urgent = s.Open == 0 && s.Last >= s.released.Add(Grain)
	if urgent {
		s.covered, s.released = s.Last.Add(Grain), s.Last
	}
	return urgent
}

// Close ends every use. With a restart's time, it assumes the most that a crash can
// have lost; with 0, that nothing is lost. It reports whether the set has changed.
func (set *Set) Close(restart message.Millis) (changed bool) {
	for i := range set.Sightings {
		s := &set.Sightings[i]
		changed = changed || s.covered != 0
		s.Last, s.covered, s.released, s.Open = max(s.Last, min(s.covered, restart)), 0, 0, 0
	}
	return changed
}

// Walk encodes or decodes the set.
func (set *Set) Walk(w *codec.Walker) {
	codec.Int(w, &set.Since)
	codec.Uint(w, &set.Forgotten)
	set.Converted.Walk(w)
	codec.List(w, &set.Sightings, func(s *Sighting) { w.Record(func() { s.walk(w) }) })
}

func (s *Sighting) walk(w *codec.Walker) {
	if w.Reading() {
		s.Client = new(Client)
	}
	s.Client.walk(w)
	codec.Uint(w, &s.Role)
	codec.Int(w, &s.Last)
	codec.Int(w, &s.covered)
	codec.Int(w, &s.released)
	codec.Uint(w, &s.Conn)
	codec.Uint(w, &s.Open)
	w.String(&s.Route.Exchange)
	w.String(&s.Route.Key)
	w.Flags(&s.Route.Known, &s.Route.ExchangeVaries, &s.Route.KeyVaries)
}
