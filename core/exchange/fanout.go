package exchange

import "github.com/tandemq/tandemq/core/routing"

// fanout matches every binding.
type fanout[D any] struct {
	anyBinding
	all routing.Set[*Binding[D]]
}

func (x *fanout[D]) Add(b *Binding[D])    { x.all.Add(b) }
func (x *fanout[D]) Remove(b *Binding[D]) { x.all.Remove(b) }

func (x *fanout[D]) ReadsKey() bool { return false }

func (x *fanout[D]) Route(_ *Input, dst []*Binding[D]) []*Binding[D] {
	return append(dst, x.all.Items()...)
}
