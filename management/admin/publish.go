package admin

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"math"
	"net/http"
	"slices"

	"github.com/tandemq/tandemq/core/broker"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/management/api"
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
			err = invalid("property %s must be a whole number from 0 to %d", f.Name, limit)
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
			return invalid("property headers must be an object")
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
		return invalid("'%s' is not a message property; a header of your own goes under headers", f.Name)
	}
	switch f.Value.(type) {
	case string, int64:
		*known[i].value, p.Flags = fmt.Append(nil, f.Value), p.Flags|known[i].flag
		return checkShort("property "+f.Name, string(*known[i].value))
	}
	return invalid("property %s must be a string", f.Name)
}

func decodePayload(p api.Payload) ([]byte, error) {
	switch p.Encoding {
	case "", api.AsString:
		return []byte(p.Payload), nil
	case api.AsBase64:
		body, err := base64.StdEncoding.DecodeString(p.Payload)
		if err != nil {
			return nil, invalid("the payload: %v", err)
		}
		return body, nil
	}
	return nil, invalid("payload_encoding must be string or base64, not '%s'", p.Encoding)
}

// compose makes the message that an AMQP 0-9-1 client of the caller's would have sent.
func (c *Caller) compose(exchange string, p api.Publishing) (*message.Message, error) {
	var properties codec091.Properties
	fields, err := toTable(p.Properties)
	for _, f := range fields {
		if f.Value != nil {
			err = cmp.Or(err, setProperty(&properties, f))
		}
	}
	body, bad := decodePayload(p.Payload)
	if err := cmp.Or(err, bad, checkShort("routing key", p.RoutingKey)); err != nil {
		return nil, err
	}
	if len(body) > c.config.Limits.MessageSize {
		return nil, invalid("message size %d is larger than configured max size %d (max-message-size)", len(body), c.config.Limits.MessageSize)
	}
	m := &message.Message{Format: message.AMQP091, Exchange: exchange, RoutingKey: p.RoutingKey}
	stored, err := amqp091.Envelope(m, properties.Append(nil), &c.config.Limits, c.user.UserID())
	if err != nil {
		return nil, invalid("%v", err)
	}
	m.Data, m.Split = slices.Concat(stored, body), uint32(len(stored))
	return m, nil
}

func noAlarm(m *broker.Machine) error {
	if reason := m.Alarm(); reason != "" {
		return Refuse(http.StatusServiceUnavailable, "publishing is blocked: %s", reason)
	}
	return nil
}

// Publish returns once every queue that the message was routed to has stored it.
func (c *Caller) Publish(vhost, exchange string, p api.Publishing) (published api.Published, err error) {
	m, err := c.compose(exchange, p)
	if err != nil {
		return published, err
	}
	check := func(m *broker.Machine) error { return cmp.Or(hasExchange(vhost, exchange)(m), noAlarm(m)) }
	err = c.within(vhost, check, func(s *session) error {
		e, err := s.do(&command.Publish{On: on(), Tag: 1, Message: *m})
		if e.Verdict == command.Refused {
			return restate(refused(e.Reply.Err), http.StatusUnauthorized)
		}
		published.Routed = e.Verdict == command.Stored
		return err
	})
	return published, err
}

// Explain says where a message would go, and publishes nothing.
func (c *Caller) Explain(vhost, exchange string, p api.Publishing) (api.Explanation, error) {
	probe, err := c.compose(exchange, p)
	if err != nil {
		return api.Explanation{}, err
	}
	var found *broker.Explanation
	err = c.read(api.Management, vhost, func(m *broker.Machine) error {
		var refusal *command.Error
		found, refusal = m.Explain(vhost, probe)
		return refused(refusal)
	})
	if err != nil {
		return api.Explanation{}, err
	}
	return api.Explanation{
		Queues: append([]string{}, found.Queues...), DelayedAt: append([]string{}, found.DelayedAt...), Duplicate: found.Duplicate,
		Bindings:   each(found.Hops, showBinding),
		Alternates: each(found.Alternates, func(pair [2]string) api.Alternate { return api.Alternate{Exchange: pair[0], Alternate: pair[1]} }),
	}, nil
}
