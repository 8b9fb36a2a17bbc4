// Package messages makes messages of JSON documents, and shows stored messages as
// such documents. It uses the protocols' own code for both. This package is not an API.
package messages

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"math"
	"slices"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/convert"
	"github.com/tandemq/tandemq/management/internal/refusal"
	"github.com/tandemq/tandemq/protocol"
	"github.com/tandemq/tandemq/protocol/amqp091"
	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
)

// A textProperty is one of the AMQP 0-9-1 properties that are short strings.
type textProperty struct {
	name  string
	flag  codec091.Flags
	value *[]byte
}

func textProperties(p *codec091.Properties) []textProperty {
	return []textProperty{
		{"content_type", codec091.HasContentType, &p.ContentType},
		{"content_encoding", codec091.HasContentEncoding, &p.ContentEncoding},
		{"correlation_id", codec091.HasCorrelationID, &p.CorrelationID},
		{"reply_to", codec091.HasReplyTo, &p.ReplyTo},
		{"expiration", codec091.HasExpiration, &p.Expiration},
		{"message_id", codec091.HasMessageID, &p.MessageID},
		{"type", codec091.HasType, &p.Type},
		{"user_id", codec091.HasUserID, &p.UserID},
		{"app_id", codec091.HasAppID, &p.AppID},
		{"cluster_id", codec091.HasClusterID, &p.ClusterID},
	}
}

func setProperty(p *codec091.Properties, f message.Field) (err error) {
	number := func(flag codec091.Flags, limit int64) int64 {
		var n api.Int
		if n.UnmarshalJSON(fmt.Append(nil, f.Value)) != nil || n < 0 || int64(n) > limit {
			err = refusal.Invalid("property %s must be a whole number from 0 to %d", f.Name, limit)
		}
		p.Flags |= flag
		return int64(n)
	}
	switch f.Name {
	case "delivery_mode":
		p.DeliveryMode = uint8(number(codec091.HasDeliveryMode, codec091.Persistent))
	case "priority":
		p.Priority = uint8(number(codec091.HasPriority, math.MaxUint8))
	case "timestamp":
		p.Timestamp = uint64(number(codec091.HasTimestamp, math.MaxInt64))
	case "headers":
		headers, isTable := f.Value.(message.Table)
		if !isTable && !message.Equal(f.Value, message.Array{}) {
			return refusal.Invalid("property headers must be an object")
		}
		p.Headers, p.Flags = codec091.AppendFields(nil, headers), p.Flags|codec091.HasHeaders
	default:
		return setTextProperty(p, f)
	}
	return err
}

func setTextProperty(p *codec091.Properties, f message.Field) error {
	known := textProperties(p)
	i := slices.IndexFunc(known, func(t textProperty) bool { return t.name == f.Name })
	if i < 0 {
		return refusal.Invalid("'%s' is not a message property; a header of your own goes under headers", f.Name)
	}
	switch f.Value.(type) {
	case string, int64:
		*known[i].value, p.Flags = fmt.Append(nil, f.Value), p.Flags|known[i].flag
		return convert.CheckShort("property "+f.Name, string(*known[i].value))
	}
	return refusal.Invalid("property %s must be a string", f.Name)
}

func decodePayload(p api.Payload) ([]byte, error) {
	switch p.Encoding {
	case "", api.AsString:
		return []byte(p.Payload), nil
	case api.AsBase64:
		body, err := base64.StdEncoding.DecodeString(p.Payload)
		if err != nil {
			return nil, refusal.Invalid("the payload: %v", err)
		}
		return body, nil
	}
	return nil, refusal.Invalid("payload_encoding must be string or base64, not '%s'", p.Encoding)
}

// Compose makes the message that a user's AMQP 0-9-1 client would have sent.
func Compose(exchange string, p api.Publishing, limits *protocol.Limits, userID string) (*message.Message, error) {
	var properties codec091.Properties
	fields, err := convert.ToTable(p.Properties)
	for _, f := range fields {
		if f.Value != nil {
			err = cmp.Or(err, setProperty(&properties, f))
		}
	}
	body, bad := decodePayload(p.Payload)
	if err := cmp.Or(err, bad, convert.CheckShort("routing key", p.RoutingKey)); err != nil {
		return nil, err
	}
	if len(body) > limits.MessageSize {
		return nil, refusal.Invalid("message size %d is larger than configured max size %d (max-message-size)", len(body), limits.MessageSize)
	}
	m := &message.Message{Format: message.AMQP091, Exchange: exchange, RoutingKey: p.RoutingKey}
	stored, err := amqp091.Envelope(m, properties.Append(nil), limits, userID)
	if err != nil {
		return nil, refusal.Invalid("%v", err)
	}
	m.Data, m.Split = slices.Concat(stored, body), uint32(len(stored))
	return m, nil
}
