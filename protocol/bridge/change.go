package bridge

import (
	"unicode/utf8"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

// maxChanges bounds what is reported of one message.
const maxChanges = 32

// The fields that are entries of a map.
const (
	fieldHeader      = "header"
	fieldApplication = "application property"
	fieldAnnotation  = "annotation"
)

const dropped = "dropped"

// Changes returns the fields of the last message that did not simply go to their
// twins. The result is valid until the next call of Convert.
func (c *Converter) Changes() []message.Change { return c.changes }

// changed ignores a field that became nothing else.
func (b *buffers) changed(field string, name []byte, became string) {
	if became != "" && len(b.changes) < maxChanges {
		b.changes = append(b.changes, message.Change{Field: field, Name: name, Became: became})
	}
}

// fieldNames returns what 1.0 and 0-9-1 call a field of the properties section.
func fieldNames(p message.Property) (in10, in091 string) {
	switch p {
	case message.MessageID:
		return "message-id", "message_id"
	case message.CorrelationID:
		return "correlation-id", "correlation_id"
	}
	return carrier(p)[len("x-amqp10-"):], ""
}

// noteProperties reports the 0-9-1 properties that their 1.0 twins do not hold as they were.
func (b *buffers) noteProperties(m *message091) {
	for _, field := range [...]message.Property{message.MessageID, message.CorrelationID} {
		if flag, id := shortProperty(&m.Properties, field); m.Has(flag) {
			_, name := fieldNames(field)
			if _, ok := parseURN(*id); ok {
				b.changed(name, nil, "a uuid")
			} else if !utf8.Valid(*id) {
				b.changed(name, nil, "binary")
			}
		}
	}
	if len(m.ReplyTo) > 0 && !isAddress(m.ReplyTo) {
		b.changed("reply_to", nil, "a /queues/ address")
	}
	if m.Has(codec091.HasAppID) && utf8.Valid(m.AppID) {
		b.changed("app_id", nil, "group-id")
	}
}

// form10 says what a 0-9-1 value becomes in 1.0, if that is another type.
func form10(v codec091.RawValue) string {
	switch {
	case v[0] == 'D':
		return "a string"
	case v[0] == 'S' && !utf8.Valid(v[5:]):
		return "binary"
	}
	return ""
}

// form091 says what an encoded 1.0 value becomes in 0-9-1, if that is another type.
func form091(encoded []byte) string {
	if encoded[0] == 0 {
		return "its value, without the descriptor"
	}
	switch r := codec10.NewReader(encoded); r.Peek().Type() {
	case codec10.CodeSymbol, codec10.CodeChar, codec10.CodeUUID, codec10.CodeDecimal32, codec10.CodeDecimal64, codec10.CodeDecimal128:
		return "a string"
	case codec10.CodeUlong:
		if int64(r.Ulong()) < 0 {
			return "a string"
		}
		return "a long"
	case codec10.CodeTimestamp:
		if r.Timestamp()%1000 != 0 {
			return "whole seconds"
		}
	}
	return ""
}

// noteBody reports a 1.0 body that is not one data section.
func (b *buffers) noteBody(m *message10) {
	switch _, plain := m.plainValue(); {
	case plain:
		b.changed("amqp-value body", nil, "its bytes")
	case m.BodyKind > codec10.DescData:
		b.changed("body", nil, "encoded sections, of type "+typeEncoded)
	case m.BodyKind == codec10.DescData:
		r := codec10.NewReader(m.Body)
		r.Descriptor()
		r.Binary()
		if len(r.Rest()) > 0 {
			b.changed("data sections", nil, "one body")
		}
	}
}
