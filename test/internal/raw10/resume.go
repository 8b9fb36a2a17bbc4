package raw10

import (
	"testing"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
	"github.com/tandemq/tandemq/test/internal/harness"
)

// Durable encodes a durable message.
func Durable(body string) []byte {
	return append(codec10.Append(nil, &codec10.Header{Durable: true}), Data(body)...)
}

// Lasting asks for a link that is kept for good, and settles exactly once.
func Lasting(a *codec10.Attach) *codec10.Attach {
	t := &a.Target.Terminus
	if a.Role == codec10.RoleReceiver {
		t = &a.Source.Terminus
	}
	t.Durable, t.ExpiryPolicy, a.ReceiveSettleMode = codec10.DurableUnsettledState, codec10.ExpireNever, codec10.ReceiveSecond
	return a
}

// Unsettled is an entry of an unsettled map.
func Unsettled(tag []byte, kind codec10.Descriptor) codec10.Entry {
	if kind == 0 {
		return codec10.Entry{Key: tag}
	}
	return codec10.Entry{Key: tag, Value: message.Opaque(codec10.Append(nil, &codec10.State{Kind: kind}))}
}

// Listed returns the states in an attach's unsettled map, by delivery tag.
func Listed(t *testing.T, a *codec10.Attach) map[string]codec10.Descriptor {
	t.Helper()
	kinds := map[string]codec10.Descriptor{}
	for _, e := range a.Unsettled {
		state, err := codec10.StateOf(e.Value)
		harness.Check(t, err)
		kinds[string(e.Key.([]byte))] = state.Kind
	}
	return kinds
}

// Tags gives a new link credit for those messages, and returns their tags.
func (r *Client) Tags(bodies ...string) (tags [][]byte) {
	r.T.Helper()
	r.Send(r.LinkFlow(0, 0, uint32(len(bodies))))
	for _, body := range bodies {
		tags = append(tags, Expect[codec10.Transfer](r).DeliveryTag)
		harness.Equal(r.T, Body(r.T, r.Payload), body)
	}
	return tags
}

// PublishUnsettled sends a durable message under its body as the tag, and leaves it accepted and unsettled.
func (r *Client) PublishUnsettled(id uint32, body string, resume bool) {
	r.T.Helper()
	r.Transfer(codec10.Transfer{DeliveryID: codec10.Some(id), DeliveryTag: []byte(body), Resume: resume}, Durable(body))
	d := Expect[codec10.Disposition](r)
	harness.Equal(r.T, []any{d.First, d.Settled, d.State.Kind}, []any{id, false, codec10.DescAccepted})
}
