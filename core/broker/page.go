package broker

import (
	"iter"

	"github.com/tandemq/tandemq/core/ordered"
	"github.com/tandemq/tandemq/core/report"
)

// A pager fills one page of a listing.
type pager[R any] struct {
	report.Page[R]
	// spent counts the objects looked at. A costly one adds to it.
	spent int
}

// admit counts an object, or else ends the page before it.
func (p *pager[R]) admit(at report.Cursor) bool {
	if p.spent >= report.PageSize {
		p.More, p.Next = true, at
		return false
	}
	p.spent++
	return true
}

func (p *pager[R]) add(item R) { p.Items = append(p.Items, item) }

// A scope is a run of neighbours in an index. The zero value is all of it.
type scope struct {
	first report.Cursor
	has   func(report.Cursor) bool
}

func inVHost(name string) scope {
	if name == "" {
		return scope{}
	}
	return scope{report.Cursor{VHost: name}, func(at report.Cursor) bool { return at.VHost == name }}
}

// ownedBy is the scope of a connection's channels or consumers.
func ownedBy(id uint64) scope {
	return scope{byIDs(id, 0, 0), func(at report.Cursor) bool { return at.IDs[0] == id }}
}

// scan yields the objects of a scope from a cursor on, until the page is full.
func scan[T, R any](p *pager[R], objects *ordered.Index[report.Cursor, T], from report.Cursor, in scope) iter.Seq[*T] {
	if from == (report.Cursor{}) || in.has != nil && !in.has(from) {
		from = in.first
	}
	return func(yield func(*T) bool) {
		for at, object := range objects.From(from) {
			if in.has != nil && !in.has(at) {
				return
			}
			if !p.admit(at) || !yield(object) {
				return
			}
		}
	}
}
