package messages

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"slices"
	"unicode/utf8"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/convert"
	"github.com/tandemq/tandemq/management/internal/lists"
	"github.com/tandemq/tandemq/protocol/amqp091"
	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
	"github.com/tandemq/tandemq/protocol/amqp10"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
	"github.com/tandemq/tandemq/protocol/bridge"
)

// A Renderer shows deliveries with the code that the protocols deliver them by.
// Stored messages were checked when they were published, so it ignores errors.
type Renderer struct {
	converter bridge.Converter
	// Base64 encodes even a body that is text.
	Base64 bool
	// Truncate cuts each body to so many bytes, unless it is 0.
	Truncate int
}

func (r *Renderer) payload(body []byte) api.Payload {
	shown := body
	if r.Truncate > 0 {
		shown = body[:min(r.Truncate, len(body))]
	}
	if r.Base64 || !utf8.Valid(body) {
		return api.Payload{Payload: base64.StdEncoding.EncodeToString(shown), Encoding: api.AsBase64, Bytes: len(body)}
	}
	for len(shown) < len(body) && !utf8.RuneStart(body[len(shown)]) {
		shown = shown[:len(shown)-1]
	}
	return api.Payload{Payload: string(shown), Encoding: api.AsString, Bytes: len(body)}
}

// As091 shows a delivery as an AMQP 0-9-1 client would get it.
func (r *Renderer) As091(e *command.Effect) api.Message {
	m := r.converter.Convert(e.Message, message.AMQP091)
	var p codec091.Properties
	_ = p.Parse(amqp091.Delivered(m, e))
	properties := api.Table{}
	show := func(name string, flag codec091.Flags, value any) {
		if p.Has(flag) {
			properties[name] = value
		}
	}
	for _, t := range textProperties(&p) {
		show(t.name, t.flag, convert.ShowValue(*t.value))
	}
	headers, _ := p.Headers.Decode()
	show("headers", codec091.HasHeaders, convert.ShowTable(headers))
	show("delivery_mode", codec091.HasDeliveryMode, p.DeliveryMode)
	show("priority", codec091.HasPriority, p.Priority)
	show("timestamp", codec091.HasTimestamp, p.Timestamp)
	return api.Message{
		Exchange: m.Exchange, Redelivered: e.Redelivered,
		Publishing: api.Publishing{RoutingKey: m.RoutingKey, Properties: properties, Payload: r.payload(m.Data[m.Split:])},
	}
}

func (r *Renderer) as10(e *command.Effect) api.Message10 {
	m := r.converter.Convert(e.Message, message.AMQP10)
	var head, bare codec10.Sections
	_ = head.Split(amqp10.AppendHead(nil, m.Data[:m.Split], e))
	_ = bare.Split(m.Data)
	h, _ := head.DecodeHeader()
	shown := api.Message10{
		Header: api.Table{
			"durable": h.Durable, "priority": h.Priority.Or(codec10.DefaultPriority), "first-acquirer": h.FirstAcquirer, "delivery-count": h.DeliveryCount,
		},
		MessageAnnotations: showSection(head.MessageAnnotations), Properties: api.Table{},
		ApplicationProperties: showSection(bare.ApplicationProperties), Footer: showSection(bare.Footer),
	}
	if h.TTL.Set {
		shown.Header["ttl"] = h.TTL.Value
	}
	for i, name := range [...]string{
		"message-id", "user-id", "to", "subject", "reply-to", "correlation-id", "content-type", "content-encoding",
		"absolute-expiry-time", "creation-time", "group-id", "group-sequence", "reply-to-group-id",
	} {
		if value := decode10(bare.Property(message.Property(i))); value != nil {
			shown.Properties[name] = value
		}
	}
	var body []byte
	shown.BodyKind, body = showBody(&bare)
	shown.Payload = r.payload(body)
	return shown
}

func showBody(s *codec10.Sections) (kind string, body []byte) {
	parts := slices.Collect(s.BodyParts())
	switch s.BodyKind {
	case codec10.DescData:
		return "data", slices.Concat(parts...)
	case codec10.DescValue:
		body, _ = json.Marshal(decode10(parts[0]))
		return "amqp-value", body
	case codec10.DescSequence:
		body, _ = json.Marshal(lists.Map(parts, decode10))
		return "amqp-sequence", body
	}
	return "", nil
}

func showSection(section codec10.MapSection) api.Table {
	shown := api.Table{}
	for key, value := range section.All() {
		shown[fmt.Sprint(decode10(key))] = decode10(value)
	}
	return shown
}

func decode10(encoded []byte) any {
	value, _ := codec10.DecodeValue(encoded)
	return show10(value)
}

// show10 returns something that JSON can hold. Timestamps stay in milliseconds.
func show10(value any) any {
	switch v := value.(type) {
	case message.Timestamp:
		return int64(v)
	case codec10.UUID:
		return v.String()
	case codec10.List:
		return lists.Map(v, show10)
	case codec10.Array:
		return lists.Map(v.Items, show10)
	case codec10.Described:
		return api.Table{"descriptor": show10(v.Descriptor), "value": show10(v.Value)}
	case codec10.Map:
		shown := api.Table{}
		for _, e := range v {
			shown[fmt.Sprint(show10(e.Key))] = show10(e.Value)
		}
		return shown
	}
	return convert.ShowValue(codec10.ToNeutral(value))
}

// Stored shows a message that stays in its place, as clients of each protocol would get it.
func (r *Renderer) Stored(id string, e *command.Effect) api.StoredMessage {
	m := e.Message
	return api.StoredMessage{
		ID: id, Protocol: convert.ProtocolName(m.Format), Size: m.Size(), Arrived: int64(m.Arrived), AMQP091: r.As091(e), AMQP10: r.as10(e),
	}
}
