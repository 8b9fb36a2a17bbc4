package sighting

import (
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/message"
)

// maxChanges bounds the fields that Conversions name. The rest count as otherFields.
const (
	maxChanges  = 32
	otherFields = "other fields"
)

// Conversions count the deliveries that crossed protocols.
type Conversions struct {
	To10, To091 uint64
	Changes     []ChangeCount
}

// A ChangeCount says how often a field, as in a message.Change, took another form.
type ChangeCount struct {
	To                  message.Format
	Field, Name, Became string
	Count               uint64
}

// Count adds one delivery. It allocates only for a change that is new.
func (c *Conversions) Count(to message.Format, changes []message.Change) {
	if to == message.AMQP10 {
		c.To10++
	} else {
		c.To091++
	}
next:
	for _, change := range changes {
		for i := range c.Changes {
			if n := &c.Changes[i]; n.Name == string(change.Name) && n.Field == change.Field && n.Became == change.Became && n.To == to {
				n.Count++
				continue next
			}
		}
		added := ChangeCount{To: to, Field: change.Field, Became: change.Became, Count: 1}
		if len(c.Changes) < maxChanges {
			added.Name = clip(string(change.Name))
		}
		c.add(added)
	}
}

// Add adds other's counts to c's.
func (c *Conversions) Add(other *Conversions) {
	c.To10, c.To091 = c.To10+other.To10, c.To091+other.To091
	for _, n := range other.Changes {
		c.add(n)
	}
}

func (c *Conversions) add(added ChangeCount) {
	for i := range c.Changes {
		if n := &c.Changes[i]; n.Name == added.Name && n.Field == added.Field && n.Became == added.Became && n.To == added.To {
			n.Count += added.Count
			return
		}
	}
	if rest := (ChangeCount{To: added.To, Field: otherFields, Count: added.Count}); len(c.Changes) >= maxChanges && added != rest {
		c.add(rest)
		return
	}
	c.Changes = append(c.Changes, added)
}

// Walk encodes or decodes the counts.
func (c *Conversions) Walk(w *codec.Walker) {
	codec.Uint(w, &c.To10)
	codec.Uint(w, &c.To091)
	codec.List(w, &c.Changes, func(n *ChangeCount) {
		codec.Uint(w, &n.To)
		w.String(&n.Field)
		w.String(&n.Name)
		w.String(&n.Became)
		codec.Uint(w, &n.Count)
	})
}
