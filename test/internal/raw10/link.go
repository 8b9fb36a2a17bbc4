package raw10

import (
	"slices"
	"testing"

	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
	"github.com/tandemq/tandemq/test/internal/harness"
)

// Filter is an entry of a source's filter set.
func Filter(name codec10.Symbol, code uint64, value any) codec10.Entry {
	return codec10.Entry{Key: name, Value: codec10.Described{Descriptor: code, Value: value}}
}

func terminus(address string) codec10.Terminus {
	return codec10.Terminus{Address: codec10.Some(address)}
}

// SenderAttach asks for a link to an address.
func SenderAttach(address string) *codec10.Attach {
	return &codec10.Attach{
		Name: "out", SendSettleMode: codec10.SendMixed, InitialDeliveryCount: codec10.Some[uint32](0),
		Source: &codec10.Source{}, Target: &codec10.Target{Terminus: terminus(address)},
	}
}

// ReceiverAttach asks for a link from an address.
func ReceiverAttach(address string) *codec10.Attach {
	return &codec10.Attach{
		Name: "in", Role: codec10.RoleReceiver,
		Source: &codec10.Source{Terminus: terminus(address)}, Target: &codec10.Target{},
	}
}

// Attach requires that the link is accepted and, if it sends, given credit.
func (r *Client) Attach(a *codec10.Attach) *codec10.Attach {
	r.T.Helper()
	r.Send(a)
	answer := Expect[codec10.Attach](r)
	if answer.Source == nil || answer.Target == nil {
		r.T.Fatalf("the link was refused: %v", Expect[codec10.Detach](r).Error)
	}
	if a.Role == codec10.RoleSender {
		f := Expect[codec10.Flow](r)
		harness.Equal(r.T, []any{f.DeliveryCount, f.LinkCredit.Value > 0}, []any{a.InitialDeliveryCount, true})
	}
	return answer
}

// SessionFlow returns a flow with the session's state.
func (r *Client) SessionFlow() *codec10.Flow {
	return &codec10.Flow{NextIncomingID: codec10.Some(r.NextIn), IncomingWindow: r.Window, NextOutgoingID: r.NextOut, OutgoingWindow: 1 << 20}
}

// LinkFlow returns a flow with the session's state and a link's.
func (r *Client) LinkFlow(handle, count, credit uint32) *codec10.Flow {
	f := r.SessionFlow()
	f.Handle, f.DeliveryCount, f.LinkCredit = codec10.Some(handle), codec10.Some(count), codec10.Some(credit)
	return f
}

// Echo requires that the answer to f comes before any other frame.
func (r *Client) Echo(f *codec10.Flow) *codec10.Flow {
	r.T.Helper()
	f.Echo = true
	r.Send(f)
	return Expect[codec10.Flow](r)
}

// Body returns the data sections of an encoded message.
func Body(t *testing.T, encoded []byte) string {
	t.Helper()
	var s codec10.Sections
	harness.Check(t, s.Parse(encoded))
	return string(slices.Concat(slices.Collect(s.BodyParts())...))
}

// Receive requires a delivery of one frame with that body, and returns its id.
func (r *Client) Receive(body string) uint32 {
	r.T.Helper()
	id := Expect[codec10.Transfer](r).DeliveryID.Value
	harness.Equal(r.T, Body(r.T, r.Payload), body)
	return id
}

// Outcomes requires that the ids from first to last get that outcome, settled and in order.
func (r *Client) Outcomes(first, last uint32, kind codec10.Descriptor) {
	r.T.Helper()
	for first != last+1 {
		d := Expect[codec10.Disposition](r)
		harness.Equal(r.T, []any{d.Role, d.First, d.Settled, d.State.Kind}, []any{codec10.RoleReceiver, first, true, kind})
		first = d.Last.Or(d.First) + 1
	}
}

// SettledByBroker requires that the broker settles its deliveries from first to last.
func (r *Client) SettledByBroker(first, last uint32, kind codec10.Descriptor) {
	r.T.Helper()
	for first <= last {
		d := Expect[codec10.Disposition](r)
		harness.Equal(r.T, []any{d.Role, d.First, d.Settled, d.State.Kind}, []any{codec10.RoleSender, first, true, kind})
		first = d.Last.Or(d.First) + 1
	}
}

func (r *Client) Detach(handle uint32, closed bool) {
	r.T.Helper()
	r.Send(&codec10.Detach{Handle: handle, Closed: closed})
	d := Expect[codec10.Detach](r)
	harness.Equal(r.T, []any{d.Closed, d.Error}, []any{closed, (*codec10.Error)(nil)})
}

func (r *Client) Header() codec10.Header {
	r.T.Helper()
	var s codec10.Sections
	harness.Check(r.T, s.Parse(r.Payload))
	header, err := s.DecodeHeader()
	harness.Check(r.T, err)
	return header
}
