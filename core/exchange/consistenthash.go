package exchange

import (
	"errors"
	"fmt"
	"math"
	"strconv"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/routing"
)

const (
	hashHeaderArgument   = "hash-header"
	hashPropertyArgument = "hash-property"
)

// consistentHash matches one binding, chosen by a hash of the routing key, a header
// or a property. A binding's key is its weight. Messages that lack the header or
// property all match the same binding.
type consistentHash[D any] struct {
	shares routing.Shares[*Binding[D]]
	read   func(message.View) (message.Value, bool) // nil to hash the key
}

func newConsistentHash[D any](args message.Table) (Router[D], error) {
	header, byHeader := args.Get(hashHeaderArgument)
	property, byProperty := args.Get(hashPropertyArgument)
	x := &consistentHash[D]{}
	switch {
	case byHeader && byProperty:
		return nil, errors.New("hash-header and hash-property are mutually exclusive")
	case byHeader:
		name, ok := message.Text(header)
		if !ok {
			return nil, fmt.Errorf("invalid arg 'hash-header': %v is not a string", header)
		}
		x.read = func(v message.View) (message.Value, bool) { return v.Header(name) }
	case byProperty:
		p, err := hashedProperty(property)
		if err != nil {
			return nil, err
		}
		x.read = func(v message.View) (message.Value, bool) { return v.Property(p) }
	}
	return x, nil
}

func hashedProperty(argument message.Value) (message.Property, error) {
	name := message.ToText(argument)
	switch name {
	case "message_id":
		return message.MessageID, nil
	case "correlation_id":
		return message.CorrelationID, nil
	case "timestamp":
		return message.CreationTime, nil
	}
	return 0, fmt.Errorf("%s: %s; hash-property may be message_id, correlation_id or timestamp", "Unsupported property", name)
}

func parseWeight(key string) (uint32, error) {
	const subject = "The binding key must be"
	weight, err := strconv.ParseInt(key, 10, 64)
	switch {
	case errors.Is(err, strconv.ErrSyntax):
		return 0, fmt.Errorf("%s an integer: <<%q>>", subject, key)
	case weight < 1:
		return 0, fmt.Errorf("%s greater than 0", subject)
	case weight > math.MaxUint32:
		return 0, fmt.Errorf("%s at most %d: it is the binding's weight", subject, uint32(math.MaxUint32))
	}
	return uint32(weight), nil
}

func (x *consistentHash[D]) Check(key string, _ message.Table) error {
	_, err := parseWeight(key)
	return err
}

func (x *consistentHash[D]) Add(b *Binding[D]) {
	if weight, err := parseWeight(b.Key); err == nil {
		x.shares.Add(b.ID, weight, b)
	}
}

func (x *consistentHash[D]) Remove(b *Binding[D]) {
	if weight, err := parseWeight(b.Key); err == nil {
		x.shares.Remove(b.ID, weight, b)
	}
}

// ReadsKey is false, since only the routing key is hashed, whichever key is asked for.
func (x *consistentHash[D]) ReadsKey() bool { return false }

func (x *consistentHash[D]) Route(in *Input, dst []*Binding[D]) []*Binding[D] {
	in.Work += x.shares.PickWork()
	if b, ok := x.shares.Pick(x.hash(in)); ok {
		dst = append(dst, b)
	}
	return dst
}

func (x *consistentHash[D]) hash(in *Input) uint64 {
	m := in.Message
	if x.read != nil {
		value, _ := x.read(&in.Reader)
		in.Work += routing.Weigh(value)
		return routing.HashValue(value)
	}
	if m != nil && m.Extra != nil && len(m.Extra.CC)+len(m.Extra.BCC) > 0 {
		return routing.HashText(m.RoutingKey) // so that all its keys reach one binding
	}
	return routing.HashText(in.Key)
}
