package routing

import "github.com/tandemq/tandemq/core/message"

// Work measures matching, in the time that it takes to read a byte. The machine is
// charged for it, so it depends only on the message and on what an index holds.
type Work int64

const (
	// Visit is the work of one look-up in a map, or one node of an index or an expression.
	Visit Work = 64
	// Step is the work that the machine counts as one step.
	Step Work = 1024
	// parsing is the work of stepping through a byte of encoded headers.
	parsing Work = 4
)

// Weigh returns the work of hashing, copying or comparing a value.
func Weigh(v message.Value) Work {
	work := Visit
	switch x := v.(type) {
	case string:
		work += Work(len(x))
	case []byte:
		work += Work(len(x))
	case message.Opaque:
		work += Work(len(x))
	case message.Array:
		for _, item := range x {
			work += Weigh(item)
		}
	case message.Table:
		for _, f := range x {
			work += 8*Visit + Work(len(f.Name)) + Weigh(f.Value) // a comparison sorts the fields
		}
	}
	return work
}

// A Meter adds up work.
type Meter struct {
	Work Work
	// Limit, unless it is 0, is the work past which matching may stop short.
	Limit Work
}

// Exceeded reports whether the work is past the limit. Matches may then be missing.
func (m *Meter) Exceeded() bool { return m.Limit > 0 && m.Work > m.Limit }
