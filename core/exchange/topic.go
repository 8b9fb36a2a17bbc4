package exchange

import "github.com/tandemq/tandemq/core/routing"

// topic matches the bindings whose key, as a pattern, fits the message's.
type topic[D any] struct {
	anyBinding
	patterns routing.Topics[*Binding[D]]
}

func (x *topic[D]) Add(b *Binding[D])    { x.patterns.Add(b.Key, b) }
func (x *topic[D]) Remove(b *Binding[D]) { x.patterns.Remove(b.Key, b) }

func (x *topic[D]) ReadsKey() bool { return true }

func (x *topic[D]) Route(in *Input, dst []*Binding[D]) []*Binding[D] {
	return x.patterns.Match(in.Key, in.Further, &in.Meter, dst)
}
