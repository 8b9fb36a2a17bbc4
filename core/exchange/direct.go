package exchange

import "github.com/tandemq/tandemq/core/routing"

// direct matches the bindings whose key equals the message's.
type direct[D any] struct {
	anyBinding
	byKey routing.Keyed[string, *Binding[D]]
}

func (x *direct[D]) Add(b *Binding[D])    { x.byKey.Add(b.Key, b) }
func (x *direct[D]) Remove(b *Binding[D]) { x.byKey.Remove(b.Key, b) }

func (x *direct[D]) ReadsKey() bool { return true }

func (x *direct[D]) Route(in *Input, dst []*Binding[D]) []*Binding[D] {
	return append(dst, x.byKey.Get(in.Key)...)
}
