// Package report holds the queries that the state machine answers, and their results.
//
// Both are plain values that could cross a network. A result shares with the
// machine only slices and maps that nobody modifies, so its reader must not either.
// A query changes nothing, so one replica may answer it alone.
//
// Each answer is of one moment, and takes about as long as a command. So a query
// over many objects is a Listing, and is answered a page at a time. Commands run
// between pages. An object that exists throughout a listing is in it exactly once,
// one that comes or goes meanwhile may or may not be, and no name is in it twice.
//
// A query that names something missing is refused with command.NotFound. In a
// listing the empty virtual host means all, and only the first page is refused.
// This package is not an API.
package report

// PageSize is how many objects one query looks at.
const PageSize = 1000

// A Query is a pointer to one of this package's structs that embed Returns or Paged.
type Query interface{ isQuery() }

// A Result is the answer to a Query, of the type that the query names.
type Result = any

// For is a query whose result is an R.
type For[R any] interface {
	Query
	// Zero returns the empty result.
	Zero() R
}

// Returns makes a struct a query whose result is an R.
type Returns[R any] struct{}

func (*Returns[R]) isQuery() {}

// Zero implements For.
func (*Returns[R]) Zero() (empty R) { return empty }

// A Listing is a query whose result is a Page of T.
type Listing[T any] interface {
	For[Page[T]]
	// Resume makes it ask for the page that starts at a cursor.
	Resume(from Cursor)
	lists(T)
}

// Paged makes a struct a Listing of T.
type Paged[T any] struct {
	Returns[Page[T]]
	// From is zero for the first page, and then the Next of the page before.
	From Cursor
}

// Resume implements Listing.
func (p *Paged[T]) Resume(from Cursor) { p.From = from }

func (*Paged[T]) lists(T) {}

// A Page is a part of a listing. It may be empty although there is More, since
// the objects that a filter leaves out count towards PageSize.
type Page[T any] struct {
	Items []T
	More  bool
	Next  Cursor
}

// A Cursor is an object's place in the order of a listing. It holds nothing in
// the machine, and is valid on every replica, even when the object has gone.
type Cursor struct {
	VHost, Component, Name string
	// Peer and Key are a binding's other end, and its routing key.
	Peer, Key string
	IDs       [3]uint64
}
