package bridge

import (
	"encoding/binary"
	"math"
	"strconv"
	"unicode/utf8"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

// A message091 is a parsed 0-9-1 message.
type message091 struct {
	codec091.Properties
	body []byte
}

func (m *message091) parse(from *message.Message) {
	split := min(int(from.Split), len(from.Data))
	if m.Parse(from.Data[:split]) != nil {
		m.Properties = codec091.Properties{}
	}
	m.body = from.Data[split:]
}

// shortProperty returns the flag and the place of the short string that is a 1.0 field's twin.
func shortProperty(p *codec091.Properties, field message.Property) (codec091.Flags, *[]byte) {
	switch field {
	case message.MessageID:
		return codec091.HasMessageID, &p.MessageID
	case message.UserID:
		return codec091.HasUserID, &p.UserID
	case message.ReplyTo:
		return codec091.HasReplyTo, &p.ReplyTo
	case message.CorrelationID:
		return codec091.HasCorrelationID, &p.CorrelationID
	case message.ContentType:
		return codec091.HasContentType, &p.ContentType
	case message.ContentEncoding:
		return codec091.HasContentEncoding, &p.ContentEncoding
	case message.GroupID:
		return codec091.HasAppID, &p.AppID
	}
	return 0, nil
}

// appendAs10 appends m's sections, and returns where the bare message starts.
func (b *buffers) appendAs10(dst []byte, from *message.Message) (data []byte, bare int) {
	var m message091
	m.parse(from)
	b.spare.reset()

	var carried [fieldCount]codec091.RawValue
	for name, value := range m.Headers.Fields() {
		if field, ok := carriedBy(name); ok && carried[field] == nil {
			carried[field] = value
		}
	}
	var restored [fieldCount]bool
	b.scratch = m.appendProperties(b.scratch, &carried, &restored)

	body, footer := m.encodedBody()
	b.annotateProperties(&m, body != nil)
	b.noteProperties(&m)
	for name, value := range m.Headers.Fields() {
		if field, ok := carriedBy(name); ok && restored[field] {
			b.changed(fieldHeader, name, "a field of the properties")
			continue
		}
		if section := carriedSection(name, value); section == nil {
			b.placeHeader(name, value)
		} else if string(name) == headerFooter {
			footer = section
		} else {
			b.mergeSection(string(name) == headerApplication, section)
		}
	}
	if b.spare.pairs > 0 && b.annotations.symbol([]byte(annotationHeaders)) {
		b.annotations.entries = b.spare.appendMap(b.annotations.entries)
	}

	header := m.header()
	if header.TTL.Value == math.MaxUint32 {
		b.changed("expiration", nil, "the largest ttl")
	}
	dst = b.annotations.appendSection(codec10.Append(dst, &header), codec10.DescMessageAnnotations)
	bare = len(dst)
	dst = b.application.appendSection(append(dst, b.scratch...), codec10.DescApplicationProperties)
	if body == nil {
		dst = codec10.AppendData(dst, m.body)
	}
	return append(append(dst, body...), footer...), bare
}

func (m *message091) header() (h codec10.Header) {
	h.Durable = m.DeliveryMode == codec091.Persistent
	h.Priority = codec10.Opt[uint8]{Value: m.Priority, Set: m.Has(codec091.HasPriority)}
	if m.Has(codec091.HasExpiration) {
		ttl, err := strconv.ParseInt(string(m.Expiration), 10, 64)
		h.TTL = codec10.Opt[uint32]{Value: uint32(min(ttl, math.MaxUint32)), Set: err == nil && ttl >= 0}
	}
	return h
}

// encodedBody returns the sections of a body that says it is 1.0 sections, and is.
func (m *message091) encodedBody() (body, footer []byte) {
	var s codec10.Sections
	if string(m.Type) != typeEncoded || s.Parse(m.body) != nil || len(s.Body) == 0 || len(s.Body)+len(s.Footer) != len(m.body) {
		return nil, nil
	}
	return s.Body, s.Footer
}

// appendProperties appends the properties section if any field is set, and marks
// the fields that it restored from their carriers.
func (m *message091) appendProperties(dst []byte, carried *[fieldCount]codec091.RawValue, restored *[fieldCount]bool) []byte {
	start := len(dst)
	dst, mark := codec10.BeginList(codec10.AppendDescriptor(dst, codec10.DescProperties))
	count, end := 0, 0
	for field := range fieldCount {
		before := len(dst)
		dst, restored[field] = m.appendField(dst, field, carried[field])
		if len(dst) > before {
			count, end = int(field)+1, len(dst)
		} else {
			dst = codec10.AppendNull(dst)
		}
	}
	if count == 0 {
		return dst[:start]
	}
	return codec10.EndList(dst[:end], mark, count)
}

// appendField appends a 1.0 field if the message has it, and says whether it came
// from carried, which is the value of the field's carrier or nil.
func (m *message091) appendField(dst []byte, field message.Property, carried codec091.RawValue) (out []byte, restored bool) {
	if flag, twin := shortProperty(&m.Properties, field); m.Has(flag) {
		return appendTwin(dst, field, *twin), false
	}
	if field == message.CreationTime && m.Has(codec091.HasTimestamp) {
		// The carrier adds the milliseconds, unless an application has changed the timestamp since.
		if millis, ok := carriedNumber(carried); ok && uint64(millis/1000) == m.Timestamp {
			return codec10.AppendTimestamp(dst, millis), true
		}
		return codec10.AppendTimestamp(dst, int64(codec091.TimestampOf(m.Timestamp))), false
	}
	if carried == nil {
		return dst, false
	}
	out = appendCarried(dst, field, carried)
	return out, len(out) > len(dst)
}

func appendTwin(dst []byte, field message.Property, twin []byte) []byte {
	switch field {
	case message.MessageID, message.CorrelationID:
		if uuid, ok := parseURN(twin); ok {
			return append(append(dst, byte(codec10.CodeUUID)), uuid[:]...)
		}
		return appendText(dst, twin)
	case message.UserID:
		return codec10.AppendBinary(dst, twin)
	case message.ReplyTo:
		return appendReplyAddress(dst, twin)
	}
	return appendTextField(dst, field, twin)
}

// appendTextField appends nothing if s is not UTF-8.
func appendTextField(dst []byte, field message.Property, s []byte) []byte {
	switch {
	case !utf8.Valid(s):
		return dst
	case field == message.ContentType || field == message.ContentEncoding:
		return codec10.AppendSymbol(dst, s)
	}
	return codec10.AppendString(dst, s)
}

// appendCarried appends nothing if the value is not one that the bridge puts in that carrier.
func appendCarried(dst []byte, field message.Property, v codec091.RawValue) []byte {
	switch field {
	case message.UserID:
		// Never restored: a header would get around the check of user_id against the login.
	case message.MessageID, message.CorrelationID:
		if v[0] == 'x' || v[0] == 'S' && len(v[5:]) > codec091.MaxShortString {
			return appendValue10(dst, v)
		}
	case message.AbsoluteExpiryTime, message.CreationTime:
		if millis, ok := carriedNumber(v); ok {
			return codec10.AppendTimestamp(dst, millis)
		}
	case message.GroupSequence:
		if n, ok := carriedNumber(v); ok && n >= 0 && n <= math.MaxUint32 {
			return codec10.AppendUint(dst, uint32(n))
		}
	default:
		if v[0] == 'S' {
			return appendTextField(dst, field, v[5:])
		}
	}
	return dst
}

// carriedNumber takes any integer width, since a client may have chosen its own.
func carriedNumber(v codec091.RawValue) (int64, bool) {
	if v == nil {
		return 0, false
	}
	if v[0] == 'l' {
		return int64(binary.BigEndian.Uint64(v[1:])), true
	}
	decoded, _ := v.Decode()
	if t, ok := decoded.(message.Timestamp); ok {
		return int64(t), true
	}
	return message.Int(decoded)
}

// annotateProperties adds the properties that no 1.0 field holds.
func (b *buffers) annotateProperties(m *message091, encodedBody bool) {
	const as = "annotation "
	annotate := func(needed bool, field, became string, value []byte) {
		if needed && b.annotations.symbol([]byte(became[len(as):])) {
			b.changed(field, nil, became)
			b.annotations.entries = appendText(b.annotations.entries, value)
		}
	}
	annotate(m.Has(codec091.HasType) && !encodedBody, "type", as+annotationType, m.Type)
	annotate(m.Has(codec091.HasClusterID), "cluster_id", as+annotationClusterID, m.ClusterID)
	annotate(!utf8.Valid(m.ContentType), "content_type", as+annotationContentType, m.ContentType)
	annotate(!utf8.Valid(m.ContentEncoding), "content_encoding", as+annotationContentEncoding, m.ContentEncoding)
	annotate(!utf8.Valid(m.AppID), "app_id", as+annotationAppID, m.AppID)
}

// carriedSection returns the section in one of the headers that hold one, if it is well formed.
func carriedSection(name []byte, value codec091.RawValue) codec10.MapSection {
	if value[0] != 'x' || !isExtension(name) {
		return nil
	}
	var s codec10.Sections
	var section *codec10.MapSection
	switch string(name) {
	case headerAnnotations:
		section = &s.MessageAnnotations
	case headerApplication:
		section = &s.ApplicationProperties
	case headerFooter:
		section = &s.Footer
	}
	if section == nil || s.Parse(value[5:]) != nil || len(*section) != len(value[5:]) {
		return nil
	}
	return *section
}

func (b *buffers) mergeSection(application bool, section codec10.MapSection) {
	into := &b.annotations
	if application {
		into = &b.application
	}
	for key, value := range section.All() {
		into.addEncoded(key, value)
	}
}

// placeHeader makes a header an annotation or an application property, or else
// leaves it for annotationHeaders.
func (b *buffers) placeHeader(name []byte, value codec091.RawValue) {
	array := value[0] == 'A'
	into, became := &b.annotations, ""
	switch {
	case array && string(name) == headerBCC:
		into, became = nil, dropped
	case string(name) == codec091.DeathHeader && b.annotateDeaths(value):
		into, became = nil, "annotation "+codec10.AnnotationDeaths
	case array && string(name) == headerCC && into.symbol([]byte(codec10.AnnotationCC)):
		became = "annotation " + codec10.AnnotationCC
	case isExtension(name) && utf8.Valid(name) && !isRouteAnnotation(name) && string(name) != annotationHeaders && into.symbol(name):
		became = "an annotation"
	case !isExtension(name) && utf8.Valid(name) && !array && value[0] != 'F':
		into = &b.application
		if !into.text(name) {
			into, became = nil, dropped // of two headers with one name, the first counts
		}
	default:
		into, became = &b.spare, "an entry in annotation "+annotationHeaders
		if !into.text(name) {
			into, became = nil, dropped
		}
	}
	b.changed(fieldHeader, name, became)
	if into != nil {
		b.changed(fieldHeader, name, form10(value))
		into.entries = appendValue10(into.entries, value)
	}
}

// isRouteAnnotation reports whether each 1.0 delivery gets its own annotation of that name.
func isRouteAnnotation(name []byte) bool {
	return string(name) == codec10.AnnotationExchange || string(name) == codec10.AnnotationRoutingKey
}

func (b *buffers) annotateDeaths(header codec091.RawValue) bool {
	decoded, _ := header.Decode()
	deaths := codec091.DecodeDeaths(decoded)
	if len(deaths) == 0 || !b.annotations.symbol([]byte(codec10.AnnotationDeaths)) {
		return false
	}
	b.annotations.entries = codec10.AppendDeaths(b.annotations.entries, deaths)
	return true
}
