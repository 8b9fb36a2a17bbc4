package amqp10

import (
	"bytes"
	"slices"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

// maxKeptHead is the largest head whose memory a link keeps for the next one.
const maxKeptHead = 1 << 10

// A renderer writes the head of a delivery: the header and message annotations,
// which go before the untouched bare message. Delivery annotations were meant
// for the broker, and are left out.
type renderer struct {
	rendered []byte
	// A queue's messages mostly have the same head. If reusable is set, rendered
	// is that of a first delivery with these.
	reusable      bool
	published     []byte
	exchange, key string
}

// head returns the head of m as delivered by e. It is valid until the next call.
func (r *renderer) head(m *message.Message, e *command.Effect) []byte {
	published, envelope := m.Data[:m.Split], e.Message
	plain := envelope.Extra == nil && !e.Redelivered && e.Failures == 0
	if plain && r.reusable && r.exchange == envelope.Exchange && r.key == envelope.RoutingKey && bytes.Equal(r.published, published) {
		return r.rendered
	}
	head := AppendHead(r.rendered[:0], published, e)
	r.reusable = false
	if len(head) <= maxKeptHead && len(published) <= maxKeptHead {
		r.rendered, r.published = head, append(r.published[:0], published...)
		r.reusable, r.exchange, r.key = plain, envelope.Exchange, envelope.RoutingKey
	}
	return head
}

// AppendHead appends the head that e gives a message, which was published with that one.
func AppendHead(dst, published []byte, e *command.Effect) []byte {
	// Both were checked when the message was published.
	var s codec10.Sections
	_ = s.Split(published)
	header, _ := s.DecodeHeader()

	died := len(e.Message.Deaths()) > 0
	if died {
		header.TTL = codec10.Opt[uint32]{}
	}
	header.FirstAcquirer = !e.Redelivered && e.Failures == 0 && !died
	header.DeliveryCount = e.Failures
	return appendAnnotations(codec10.Append(dst, &header), s.MessageAnnotations, e.Message)
}

// withDeathAnnotations names the first and the last death. A message that was
// republished with the annotations of its first death keeps those.
func withDeathAnnotations(t message.Table, deaths []message.Death, published codec10.MapSection) message.Table {
	describe := func(prefix string, d message.Death) {
		t = t.With(prefix+"exchange", d.Exchange).With(prefix+"queue", d.Queue).With(prefix+"reason", d.Reason)
	}
	if published.Lookup("x-first-death-reason") == nil {
		describe("x-first-death-", *message.FirstDeath(deaths))
	}
	last := deaths[0]
	last.Exchange = last.LastExchange
	describe("x-last-death-", last)
	return t
}

// appendAnnotations lays the envelope of m over the annotations that it was published with.
func appendAnnotations(dst []byte, published codec10.MapSection, m *message.Message) []byte {
	deaths, changed := m.Deaths(), m.Annotations()
	if len(deaths) > 0 {
		changed = withDeathAnnotations(changed, deaths, published)
	}
	isOwn := func(name string) bool {
		return name == codec10.AnnotationExchange || name == codec10.AnnotationRoutingKey ||
			name == codec10.AnnotationDeaths && len(deaths) > 0
	}
	dst, mark := codec10.BeginMap(codec10.AppendDescriptor(dst, codec10.DescMessageAnnotations))
	dst = codec10.AppendText(codec10.AppendSymbol(dst, codec10.AnnotationExchange), m.Exchange)
	dst = codec10.AppendText(codec10.AppendSymbol(dst, codec10.AnnotationRoutingKey), m.RoutingKey)
	pairs := 2
	if len(deaths) > 0 {
		dst = codec10.AppendDeaths(codec10.AppendSymbol(dst, codec10.AnnotationDeaths), deaths)
		pairs++
	}
	for _, f := range changed {
		if !isOwn(f.Name) {
			dst = codec10.AppendNeutral(codec10.AppendSymbol(dst, f.Name), f.Value)
			pairs++
		}
	}
	for key, value := range published.All() {
		name, isText := codec10.RawText(key)
		if isText && (isOwn(string(name)) || slices.ContainsFunc(changed, func(f message.Field) bool { return f.Name == string(name) })) {
			continue
		}
		dst = append(append(dst, key...), value...)
		pairs++
	}
	return codec10.EndMap(dst, mark, pairs)
}
