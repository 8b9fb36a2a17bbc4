package broker

import (
	"slices"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/ordered"
	"github.com/tandemq/tandemq/core/report"
)

func listUses[T any](objects *ordered.Index[report.Cursor, T], from report.Cursor, vhost string, of func(*T) report.Use) report.Page[report.Use] {
	var p pager[report.Use]
	for object := range scan(&p, objects, from, inVHost(vhost)) {
		use := of(object)
		p.spent += len(use.Sightings)
		p.add(use)
	}
	return p.Page
}

func (q *queueState) usedBy() report.Use {
	use := copyUse(q.vhost.Name, q.declared.Name, q.seen)
	use.Private = q.private()
	return use
}

func (x *exchangeState) usedBy() report.Use { return copyUse(x.vhost.Name, x.declared.Name, x.seen) }

// copyUse takes nil for a place that nobody has used.
func copyUse(vhost, name string, w *watch) report.Use {
	use := report.Use{VHost: vhost, Name: name}
	if w == nil {
		return use
	}
	use.Since, use.Forgotten, use.Converted = w.Since, w.Forgotten, w.Converted
	use.Converted.Changes = slices.Clone(w.Converted.Changes)
	use.Sightings = make([]report.Sighting, len(w.Sightings))
	for i, s := range w.Sightings {
		use.Sightings[i] = report.Sighting{
			Client: report.ClientOf(s.Client), Role: s.Role, Route: s.Route, Last: s.Last, Conn: command.ConnID(s.Conn), Open: s.Open,
		}
	}
	return use
}
