package bridge

import (
	"encoding/binary"
	"strconv"
	"unicode/utf8"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

// transient is the delivery mode of a message that is not durable.
const transient = 1

// A message10 is a 1.0 message, split into its sections.
type message10 struct {
	codec10.Sections
}

func (m *message10) parse(from *message.Message) {
	if m.Split(from.Data) != nil {
		m.Sections = codec10.Sections{Body: from.Data, BodyKind: codec10.DescSequence}
	}
}

// fields yields the encoding of each field of the properties section that is set.
func (m *message10) fields(yield func(message.Property, []byte) bool) {
	if len(m.Properties) == 0 {
		return
	}
	r := codec10.NewReader(m.Properties)
	r.Descriptor()
	list := r.Rest()
	switch r.Peek() { // step over the code, the size and the count
	case codec10.CodeList8:
		r = codec10.NewReader(list[min(3, len(list)):])
	case codec10.CodeList:
		r = codec10.NewReader(list[min(9, len(list)):])
	default:
		return
	}
	for field := message.Property(0); field < fieldCount && len(r.Rest()) > 0; field++ {
		if r.Null() {
			continue
		}
		if encoded := r.Raw(); encoded == nil || !yield(field, encoded) {
			return
		}
	}
}

// payload yields the parts of the body that a 0-9-1 consumer gets.
func (m *message10) payload(yield func([]byte) bool) {
	if m.BodyKind == codec10.DescData {
		m.BodyParts()(yield)
	} else if content, ok := m.plainValue(); ok {
		yield(content)
	} else {
		yield(m.Body)
	}
}

// plainValue returns the content of a body that is one string or binary value.
func (m *message10) plainValue() ([]byte, bool) {
	if m.BodyKind != codec10.DescValue {
		return nil, false
	}
	r := codec10.NewReader(m.Body)
	r.Descriptor()
	if r.Peek().Type() == codec10.CodeSymbol {
		return nil, false
	}
	return rawBytes(r.Rest())
}

// rawBytes returns the content of an encoded string, symbol or binary.
func rawBytes(encoded []byte) ([]byte, bool) {
	if r := codec10.NewReader(encoded); r.Peek().Type() == codec10.CodeBinary {
		return r.Binary(), true
	}
	return codec10.RawText(encoded)
}

// appendAs091 appends m's properties and body, and returns where the body starts.
func (b *buffers) appendAs091(dst []byte, from *message.Message) (data []byte, body int) {
	var m message10
	m.parse(from)
	b.headers.reset()

	var p codec091.Properties
	b.convertHeader(&p, &m)
	if _, plain := m.plainValue(); m.BodyKind > codec10.DescData && !plain {
		p.Flags, p.Type = p.Flags|codec091.HasType, b.keep(append(b.scratch, typeEncoded...))
	}
	b.noteBody(&m)
	for field, encoded := range m.fields {
		if !b.setTwin(&p, field, encoded) {
			b.carry(field, encoded)
		}
	}
	for key, value := range m.ApplicationProperties.All() {
		if name, ok := codec10.RawText(key); !ok || !b.headers.add(name, value) {
			b.application.addEncoded(key, value)
			b.changed(fieldApplication, name, "part of header "+headerApplication)
		} else {
			b.changed(fieldApplication, name, form091(value))
		}
	}
	for key, value := range m.MessageAnnotations.All() {
		if name, _ := codec10.RawText(key); !isExtension(name) || !b.placeAnnotation(&p, name, value) {
			b.annotations.addEncoded(key, value)
			b.changed(fieldAnnotation, name, "part of header "+headerAnnotations)
		}
	}
	b.headers.addSection(headerApplication, b.keep(b.application.appendSection(b.scratch, codec10.DescApplicationProperties)))
	b.headers.addSection(headerAnnotations, b.keep(b.annotations.appendSection(b.scratch, codec10.DescMessageAnnotations)))
	b.headers.addSection(headerFooter, m.Footer)
	if len(m.Footer) > 0 {
		b.changed("footer", nil, "header "+headerFooter)
	}
	if len(m.DeliveryAnnotations) > 0 {
		b.changed("delivery annotations", nil, dropped)
	}
	p.Headers = b.headers.table
	if len(p.Headers) > 0 {
		p.Flags |= codec091.HasHeaders
	}

	dst = p.Append(dst)
	body = len(dst)
	for part := range m.payload {
		dst = append(dst, part...)
	}
	return dst, body
}

// keep takes b.scratch with something appended, and returns what was appended.
func (b *buffers) keep(extended []byte) []byte {
	added := extended[len(b.scratch):]
	b.scratch = extended
	return added
}

func (b *buffers) convertHeader(p *codec091.Properties, m *message10) {
	h, _ := m.DecodeHeader()
	p.Flags, p.DeliveryMode = p.Flags|codec091.HasDeliveryMode, transient
	if h.Durable {
		p.DeliveryMode = codec091.Persistent
	}
	if h.Priority.Set {
		p.Flags, p.Priority = p.Flags|codec091.HasPriority, h.Priority.Value
	}
	if h.TTL.Set {
		p.Flags, p.Expiration = p.Flags|codec091.HasExpiration, b.keep(strconv.AppendUint(b.scratch, uint64(h.TTL.Value), 10))
	}
}

// setTwin sets the property that is a field's twin, and reports whether it holds all of it.
func (b *buffers) setTwin(p *codec091.Properties, field message.Property, encoded []byte) bool {
	r := codec10.NewReader(encoded)
	if field == message.CreationTime {
		millis := r.Timestamp()
		p.Flags, p.Timestamp = p.Flags|codec091.HasTimestamp, uint64(millis/1000)
		return millis%1000 == 0
	}
	flag, twin := shortProperty(p, field)
	if twin == nil {
		return false
	}
	content, ok := codec10.RawText(encoded)
	var became string
	switch kind := r.Peek().Type(); {
	case field == message.UserID:
		content, ok = rawBytes(encoded)
	case field == message.ReplyTo:
		if name := replyQueue(content); len(name) != len(content) {
			content, became = name, "a queue's name"
		}
	case field == message.GroupID:
		became = "app_id"
	case kind == codec10.CodeUUID:
		content, ok, became = b.keep(appendURN(b.scratch, encoded[1:])), true, "a string"
	case kind == codec10.CodeUlong:
		content, ok, became = b.keep(strconv.AppendUint(b.scratch, r.Ulong(), 10)), true, "a string"
	}
	if !ok || len(content) > codec091.MaxShortString {
		return false
	}
	p.Flags, *twin = p.Flags|flag, content
	name, _ := fieldNames(field)
	b.changed(name, nil, became)
	return true
}

// carry puts a field in its carrier. A time goes as a long, which keeps its milliseconds.
func (b *buffers) carry(field message.Property, encoded []byte) {
	own, _ := fieldNames(field)
	b.changed(own, nil, asCarrier(field))
	w, name := &b.headers, []byte(carrier(field))
	if r := codec10.NewReader(encoded); r.Peek() != codec10.CodeTimestamp {
		w.add(name, encoded)
	} else if w.begin(name) {
		w.table = binary.BigEndian.AppendUint64(append(w.table, 'l'), uint64(r.Timestamp()))
	}
}

// placeAnnotation reports whether an x- annotation found its place as a property or a header.
func (b *buffers) placeAnnotation(p *codec091.Properties, name, value []byte) bool {
	switch {
	case isRouteAnnotation(name): // left over from an earlier delivery
		b.changed(fieldAnnotation, name, dropped)
		return true
	case restoreProperty(p, name, value):
		b.changed(fieldAnnotation, name, "a property")
		return true
	case string(name) == codec10.AnnotationCC && isList(value):
		return b.headers.add([]byte(headerCC), value)
	case string(name) == annotationHeaders:
		if table, ok := decodeTable(value); ok {
			for _, f := range table {
				if b.headers.begin([]byte(f.Name)) {
					b.headers.table = appendNeutral091(b.headers.table, f.Value)
				}
			}
			return true
		}
	case string(name) == codec10.AnnotationDeaths:
		if deaths := codec10.DecodeDeaths(value); len(deaths) > 0 && b.headers.begin([]byte(codec091.DeathHeader)) {
			b.headers.table = appendNeutral091(b.headers.table, codec091.EncodeDeaths(deaths))
			return true
		}
	}
	added := b.headers.add(name, value)
	if added {
		b.changed(fieldAnnotation, name, "a header")
		b.changed(fieldAnnotation, name, form091(value))
	}
	return added
}

func isList(encoded []byte) bool {
	kind := codec10.Code(encoded[0]).Type()
	return kind == codec10.CodeList || kind == codec10.CodeArray
}

// decodeTable decodes the value of annotationHeaders, whose entries are at the depth of headers.
func decodeTable(encoded []byte) (message.Table, bool) {
	if len(encoded) == 0 {
		return nil, false
	}
	tree, _ := codec10.DecodeValue(encoded)
	entries, ok := tree.(codec10.Map)
	return plainTable(entries, 0), ok
}

// restoreProperty undoes annotateProperties for one annotation, if that is what it is.
func restoreProperty(p *codec091.Properties, name, value []byte) bool {
	var flag codec091.Flags
	var place *[]byte
	content, ok := rawBytes(value)
	switch binary := !utf8.Valid(content); {
	case string(name) == annotationType:
		flag, place = codec091.HasType, &p.Type
	case string(name) == annotationClusterID:
		flag, place = codec091.HasClusterID, &p.ClusterID
	case binary && string(name) == annotationContentType:
		flag, place = codec091.HasContentType, &p.ContentType
	case binary && string(name) == annotationContentEncoding:
		flag, place = codec091.HasContentEncoding, &p.ContentEncoding
	case binary && string(name) == annotationAppID:
		flag, place = codec091.HasAppID, &p.AppID
	}
	if place == nil || !ok || p.Has(flag) || len(content) > codec091.MaxShortString {
		return false
	}
	p.Flags, *place = p.Flags|flag, content
	return true
}
