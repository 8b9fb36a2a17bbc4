package spec

import (
	"fmt"
	"math"
	"strings"
	"time"

	amqp10 "github.com/Azure/go-amqp"
	amqp091 "github.com/rabbitmq/amqp091-go"
)

const maxMillis = 1 << 53

// Overrides are set in every message on its way to the destination.
type Overrides struct {
	Publishing                         []func(*amqp091.Publishing)
	Properties                         []func(*amqp10.MessageProperties)
	ApplicationProperties, Annotations map[string]any
}

func readOverrides091(outer *reader) (o Overrides) {
	type message = amqp091.Publishing
	key := outer.spelling("dest-publish-properties", "publish-properties")
	r := &reader{left: outer.object(key)}
	add := func(given bool, set func(*message)) {
		if given {
			o.Publishing = append(o.Publishing, set)
		}
	}
	text := func(name string, set func(*message, string)) {
		value, ok := r.text(name, math.MaxUint8)
		add(ok, func(m *message) { set(m, value) })
	}
	number := func(name string, least, most float64, set func(*message, int64)) {
		value, ok := r.whole(name, least, most)
		add(ok, func(m *message) { set(m, value) })
	}
	text("content_type", func(m *message, v string) { m.ContentType = v })
	text("content_encoding", func(m *message, v string) { m.ContentEncoding = v })
	text("correlation_id", func(m *message, v string) { m.CorrelationId = v })
	text("reply_to", func(m *message, v string) { m.ReplyTo = v })
	text("expiration", func(m *message, v string) { m.Expiration = v })
	text("message_id", func(m *message, v string) { m.MessageId = v })
	text("type", func(m *message, v string) { m.Type = v })
	text("user_id", func(m *message, v string) { m.UserId = v })
	text("app_id", func(m *message, v string) { m.AppId = v })
	number("delivery_mode", 1, 2, func(m *message, v int64) { m.DeliveryMode = uint8(v) })
	number("priority", 0, math.MaxUint8, func(m *message, v int64) { m.Priority = uint8(v) })
	number("timestamp", 0, maxMillis/1000, func(m *message, v int64) { m.Timestamp = time.Unix(v, 0) })
	outer.within(key, r)
	return o
}

func readOverrides10(outer *reader) Overrides {
	type fields = amqp10.MessageProperties
	o := Overrides{ApplicationProperties: outer.simpleTable("dest-application-properties"), Annotations: outer.simpleTable("dest-message-annotations")}
	r := &reader{left: map[string]any{}}
	for name, value := range outer.object("dest-properties") {
		r.left[strings.ReplaceAll(name, "-", "_")] = value
	}
	add := func(given bool, set func(*fields)) {
		if given {
			o.Properties = append(o.Properties, set)
		}
	}
	text := func(name string, set func(*fields, *string)) {
		value, ok := r.text(name, math.MaxUint16)
		add(ok, func(p *fields) { set(p, &value) })
	}
	number := func(name string, most float64, set func(*fields, int64)) {
		value, ok := r.whole(name, 0, most)
		add(ok, func(p *fields) { set(p, value) })
	}
	text("message_id", func(p *fields, v *string) { p.MessageID = *v })
	text("correlation_id", func(p *fields, v *string) { p.CorrelationID = *v })
	text("user_id", func(p *fields, v *string) { p.UserID = []byte(*v) })
	text("to", func(p *fields, v *string) { p.To = v })
	text("subject", func(p *fields, v *string) { p.Subject = v })
	text("reply_to", func(p *fields, v *string) { p.ReplyTo = v })
	text("content_type", func(p *fields, v *string) { p.ContentType = v })
	text("content_encoding", func(p *fields, v *string) { p.ContentEncoding = v })
	text("group_id", func(p *fields, v *string) { p.GroupID = v })
	text("reply_to_group_id", func(p *fields, v *string) { p.ReplyToGroupID = v })
	number("group_sequence", math.MaxUint32, func(p *fields, v int64) { p.GroupSequence = new(uint32(v)) })
	number("creation_time", maxMillis, func(p *fields, v int64) { p.CreationTime = new(time.UnixMilli(v)) })
	number("absolute_expiry_time", maxMillis, func(p *fields, v int64) { p.AbsoluteExpiryTime = new(time.UnixMilli(v)) })
	outer.within("dest-properties", r)
	return o
}

// within takes over the problems of the object under key.
func (r *reader) within(key string, inner *reader) {
	if err := inner.finish("is not a property that can be set"); err != nil {
		r.fail(key, fmt.Errorf("is refused: %w", err))
	}
}

func (r *reader) simpleTable(key string) map[string]any {
	table := r.table(key)
	for name, value := range table {
		switch value.(type) {
		case []any, amqp091.Table:
			r.fail(key, fmt.Errorf("has a list or an object as '%s', and takes only simple values", name))
		}
	}
	return table
}
