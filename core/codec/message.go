package codec

import "github.com/tandemq/tandemq/core/message"

// Message walks a message: its envelope as a record, then its data.
func (w *Walker) Message(m *message.Message) {
	w.Envelope(m)
	w.Bytes(&m.Data)
}

// Envelope walks all of a message but its data.
func (w *Walker) Envelope(m *message.Message) {
	w.Record(func() {
		Uint(w, &m.Format)
		w.Flags(&m.Durable, &m.HasTTL)
		Uint(w, &m.Split)
		Uint(w, &m.Priority)
		Int(w, &m.Arrived)
		Int(w, &m.TTL)
		w.String(&m.Exchange)
		w.String(&m.RoutingKey)
		Optional(w, &m.Extra, w.extra)
		Uint(w, &m.Origin)
	})
}

func (w *Walker) extra(x *message.Extra) {
	w.Record(func() {
		w.Strings(&x.CC)
		w.Strings(&x.BCC)
		List(w, &x.Deaths, w.death)
		Int(w, &x.Unattended)
		w.Table(&x.Annotations)
	})
}

func (w *Walker) death(d *message.Death) {
	w.String(&d.Queue)
	w.String(&d.Reason)
	w.String(&d.Exchange)
	w.String(&d.LastExchange)
	w.Strings(&d.RoutingKeys)
	Uint(w, &d.Count)
	Int(w, &d.First)
	Int(w, &d.Last)
	Int(w, &d.TTL)
	w.Flags(&d.HadTTL)
}
