package relay

import (
	"fmt"
	"maps"
	"slices"
	"time"

	amqp10 "github.com/Azure/go-amqp"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
	"github.com/tandemq/tandemq/protocol/bridge"
)

// A parcel is a message between its two ends, in the form of its source's client.
type parcel struct {
	from091 *amqp091.Delivery
	from10  *amqp10.Message
	// size is roughly the memory that it holds.
	size           int
	arrived, acked bool
}

// String helps an operator to find the message, and shows nothing of its body.
func (p *parcel) String() string {
	var id any
	if p.from091 != nil && p.from091.MessageId != "" {
		id = p.from091.MessageId
	} else if p.from10 != nil && p.from10.Properties != nil {
		id = p.from10.Properties.MessageID
	}
	if id == nil {
		return "the next message"
	}
	return fmt.Sprintf("the message with the id '%.80s'", fmt.Sprint(id))
}

type publishing struct {
	amqp091.Publishing
	exchange, key string
}

// as091 shares its headers with the parcel.
func (p *parcel) as091() (publishing, error) {
	if d := p.from091; d != nil {
		return publishing{amqp091.Publishing{
			Headers: d.Headers, ContentType: d.ContentType, ContentEncoding: d.ContentEncoding, DeliveryMode: d.DeliveryMode,
			Priority: d.Priority, CorrelationId: d.CorrelationId, ReplyTo: d.ReplyTo, Expiration: d.Expiration, MessageId: d.MessageId,
			Timestamp: d.Timestamp, Type: d.Type, UserId: d.UserId, AppId: d.AppId, Body: d.Body,
		}, d.Exchange, d.RoutingKey}, nil
	}
	m, _ := p.as10()
	data, err := m.MarshalBinary()
	var sections codec10.Sections
	if err == nil {
		err = sections.Parse(data)
	}
	if err != nil {
		return publishing{}, fmt.Errorf("it cannot be encoded again: %w", err)
	}
	converted := new(bridge.Converter).Convert(&message.Message{Format: message.AMQP10, Data: data, Split: uint32(sections.Bare)}, message.AMQP091)
	out, err := decode091(converted)
	out.exchange, _ = m.Annotations[codec10.AnnotationExchange].(string)
	out.key, _ = m.Annotations[codec10.AnnotationRoutingKey].(string)
	return out, err
}

// as10 shares its sections with the parcel.
func (p *parcel) as10() (*amqp10.Message, error) {
	m := new(amqp10.Message)
	if from := p.from10; from != nil {
		*m = *from
		m.DeliveryTag, m.DeliveryAnnotations = nil, nil
		if h := from.Header; h != nil {
			m.Header = &amqp10.MessageHeader{Durable: h.Durable, Priority: h.Priority, TTL: h.TTL}
		}
	} else if err := m.UnmarshalBinary(new(bridge.Converter).Convert(encode091(p.from091), message.AMQP10).Data); err != nil {
		return nil, fmt.Errorf("its AMQP 1.0 form cannot be sent: %w", err)
	} else {
		if m.Annotations == nil {
			m.Annotations = amqp10.Annotations{}
		}
		m.Annotations[codec10.AnnotationExchange], m.Annotations[codec10.AnnotationRoutingKey] = p.from091.Exchange, p.from091.RoutingKey
	}
	if m.Data == nil && m.Value == nil && m.Sequence == nil {
		m.Value = amqp10.Null{}
	}
	return m, nil
}

func encode091(d *amqp091.Delivery) *message.Message {
	p := codec091.Properties{DeliveryMode: d.DeliveryMode, Priority: d.Priority, Timestamp: uint64(d.Timestamp.Unix())}
	flag := func(f codec091.Flags, present bool) {
		if present {
			p.Flags |= f
		}
	}
	text := func(f codec091.Flags, value string) []byte {
		flag(f, value != "")
		return []byte(value)
	}
	p.ContentType, p.ContentEncoding = text(codec091.HasContentType, d.ContentType), text(codec091.HasContentEncoding, d.ContentEncoding)
	p.CorrelationID, p.MessageID = text(codec091.HasCorrelationID, d.CorrelationId), text(codec091.HasMessageID, d.MessageId)
	p.ReplyTo, p.Expiration = text(codec091.HasReplyTo, d.ReplyTo), text(codec091.HasExpiration, d.Expiration)
	p.Type, p.UserID, p.AppID = text(codec091.HasType, d.Type), text(codec091.HasUserID, d.UserId), text(codec091.HasAppID, d.AppId)
	flag(codec091.HasDeliveryMode, d.DeliveryMode != 0)
	flag(codec091.HasPriority, d.Priority != 0)
	flag(codec091.HasTimestamp, !d.Timestamp.IsZero())
	flag(codec091.HasHeaders, len(d.Headers) > 0)
	if len(d.Headers) > 0 {
		p.Headers = codec091.AppendFields(nil, toNeutral(d.Headers).(message.Table))
	}
	data := p.Append(nil)
	return &message.Message{Format: message.AMQP091, Split: uint32(len(data)), Data: append(data, d.Body...), Exchange: d.Exchange, RoutingKey: d.RoutingKey}
}

func decode091(m *message.Message) (out publishing, _ error) {
	var p codec091.Properties
	if err := p.Parse(m.Data[:m.Split]); err != nil {
		return out, err
	}
	headers, err := p.Headers.Decode()
	out.Publishing = amqp091.Publishing{
		Headers: fromNeutral(headers).(amqp091.Table), ContentType: string(p.ContentType), ContentEncoding: string(p.ContentEncoding),
		DeliveryMode: p.DeliveryMode, Priority: p.Priority, CorrelationId: string(p.CorrelationID), ReplyTo: string(p.ReplyTo),
		Expiration: string(p.Expiration), MessageId: string(p.MessageID), Type: string(p.Type), UserId: string(p.UserID),
		AppId: string(p.AppID), Body: m.Data[m.Split:],
	}
	if p.Has(codec091.HasTimestamp) {
		out.Timestamp = time.Unix(int64(p.Timestamp), 0)
	}
	return out, err
}

func toNeutral(value any) message.Value {
	switch v := value.(type) {
	case time.Time:
		return codec091.TimestampOf(uint64(v.Unix()))
	case amqp091.Decimal:
		return message.Decimal{Scale: v.Scale, Digits: v.Value}
	case []any:
		array := make(message.Array, len(v))
		for i := range v {
			array[i] = toNeutral(v[i])
		}
		return array
	case amqp091.Table:
		table := make(message.Table, 0, len(v))
		for _, name := range slices.Sorted(maps.Keys(v)) {
			table = append(table, message.Field{Name: name, Value: toNeutral(v[name])})
		}
		return table
	}
	return value
}

func fromNeutral(value message.Value) any {
	switch v := value.(type) {
	case message.Timestamp:
		return time.UnixMilli(int64(v))
	case message.Decimal:
		return amqp091.Decimal{Scale: v.Scale, Value: v.Digits}
	case message.Array:
		list := make([]any, len(v))
		for i := range v {
			list[i] = fromNeutral(v[i])
		}
		return list
	case message.Table:
		table := make(amqp091.Table, len(v))
		for _, f := range slices.Backward(v) {
			table[f.Name] = fromNeutral(f.Value)
		}
		return table
	}
	return value
}

// sizeOf estimates the memory of a decoded value.
func sizeOf(value any) int {
	const overhead = 16
	size := overhead
	switch v := value.(type) {
	case string:
		size += len(v)
	case []byte:
		size += len(v)
	case [][]byte:
		size += sizeOfAll(v)
	case []any:
		size += sizeOfAll(v)
	case [][]any:
		size += sizeOfAll(v)
	case amqp091.Table:
		size += sizeOf(map[string]any(v))
	case map[string]any:
		for name, item := range v {
			size += len(name) + sizeOf(item)
		}
	}
	return size
}

func sizeOfAll[T any](items []T) (size int) {
	for _, item := range items {
		size += sizeOf(item)
	}
	return size
}
