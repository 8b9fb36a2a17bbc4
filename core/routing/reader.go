package routing

import "github.com/tandemq/tandemq/core/message"

const (
	// smallHeaders is the size up to which searching again beats remembering.
	smallHeaders = 1024
	// fewSearches is how many searches of small headers cost about as much as indexing
	// them, and fewLongSearches the same for large ones.
	fewSearches, fewLongSearches = 16, 4
)

// An IndexedView is a View that can spare its readers a search for each header.
type IndexedView interface {
	message.View
	// HeaderSize is the most bytes that one search goes through.
	HeaderSize() int
	// IndexHeaders makes Header cost no more than the value that it returns. The
	// result has every name that Header finds, once, and perhaps a few more.
	IndexHeaders() []string
}

// A Reader is a View of one message that counts its work, and keeps that near the size
// of the headers however often it is asked. It opens the message only when it must.
type Reader struct {
	Meter
	Message *message.Message
	Inspect message.Inspector

	view     message.View
	size     int // of the headers
	searches int
	names    []string // nil until the view is indexed
	answers  map[question]answer
}

// A question is the name of a header, or else a property.
type question struct {
	name       string
	property   message.Property
	isProperty bool
}

type answer struct {
	value message.Value
	found bool
}

func (r *Reader) open() {
	if r.view != nil {
		return
	}
	m := r.Message
	r.view, r.size = r.Inspect(m), m.Size()
	if indexed, ok := r.view.(IndexedView); ok {
		r.size = indexed.HeaderSize()
	} else if m.Format == message.AMQP091 {
		r.size = int(m.Split)
	}
	r.Work += 4*Visit + Work(r.size)
	if r.size > smallHeaders || m.Extra != nil {
		r.answers = map[question]answer{}
	}
}

// Header is the view's, except that a byte string may come as a string.
func (r *Reader) Header(name string) (message.Value, bool) { return r.ask(question{name: name}) }

// Property is the view's, except that a byte string may come as a string.
func (r *Reader) Property(p message.Property) (message.Value, bool) {
	return r.ask(question{property: p, isProperty: true})
}

// Deaths is the view's.
func (r *Reader) Deaths() []message.Death {
	r.open()
	return r.view.Deaths()
}

func (r *Reader) ask(q question) (message.Value, bool) {
	r.open()
	r.Work += Visit + Work(len(q.name))
	if r.answers == nil {
		return r.search(q)
	}
	a, known := r.answers[q]
	if !known {
		a.value, a.found = r.search(q)
		if bytes, ok := a.value.([]byte); ok {
			a.value = string(bytes) // or each use as text would copy it
		}
		r.answers[q] = a
	}
	return a.value, a.found
}

func (r *Reader) search(q question) (value message.Value, found bool) {
	if q.isProperty {
		r.Work += parsing * Work(r.size)
		value, found = r.view.Property(q.property)
	} else {
		r.countSearch()
		value, found = r.view.Header(q.name)
	}
	r.Work += Weigh(value)
	return value, found
}

func (r *Reader) countSearch() {
	r.searches++
	if r.searches > fewSearches || r.searches > fewLongSearches && r.size > smallHeaders {
		r.Names()
	}
	if r.names == nil {
		r.Work += parsing * Work(r.size)
	}
}

// Names returns the names of the headers, and perhaps a few more. It is nil if the view cannot tell.
func (r *Reader) Names() []string {
	r.open()
	if indexed, ok := r.view.(IndexedView); ok && r.names == nil {
		r.names = indexed.IndexHeaders()
		if r.names == nil {
			r.names = []string{}
		}
		r.Work += parsing*Work(r.size) + 4*Visit*Work(len(r.names))
	}
	return r.names
}
