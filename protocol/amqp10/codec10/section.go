package codec10

import (
	"iter"
	"math"

	"github.com/tandemq/tandemq/core/message"
)

// DefaultPriority is the priority of a message whose header names none.
const DefaultPriority = 4

// Header is the first section of a message.
type Header struct {
	Durable  bool
	Priority Opt[uint8]
	// TTL is in milliseconds.
	TTL           Opt[uint32]
	FirstAcquirer bool
	DeliveryCount uint32
}

func (h *Header) walk(w *walker) {
	outer := w.begin(DescHeader)
	w.bool(&h.Durable)
	w.optUbyte(&h.Priority, math.MaxUint8)
	w.optUint(&h.TTL)
	w.bool(&h.FirstAcquirer)
	w.uint(&h.DeliveryCount)
	w.end(outer)
}

// Properties is the section that holds a message's standard fields.
type Properties struct {
	// MessageID and CorrelationID are nil, or a uint64, UUID, []byte or string.
	MessageID          any
	UserID             []byte
	To                 Opt[string]
	Subject            Opt[string]
	ReplyTo            Opt[string]
	CorrelationID      any
	ContentType        Opt[Symbol]
	ContentEncoding    Opt[Symbol]
	AbsoluteExpiryTime Opt[message.Timestamp]
	CreationTime       Opt[message.Timestamp]
	GroupID            Opt[string]
	GroupSequence      Opt[uint32]
	ReplyToGroupID     Opt[string]
}

func (p *Properties) walk(w *walker) {
	outer := w.begin(DescProperties)
	w.value(&p.MessageID)
	w.binary(&p.UserID)
	w.optString(&p.To)
	w.optString(&p.Subject)
	w.optString(&p.ReplyTo)
	w.value(&p.CorrelationID)
	w.optSymbol(&p.ContentType)
	w.optSymbol(&p.ContentEncoding)
	w.optTimestamp(&p.AbsoluteExpiryTime)
	w.optTimestamp(&p.CreationTime)
	w.optString(&p.GroupID)
	w.optUint(&p.GroupSequence)
	w.optString(&p.ReplyToGroupID)
	w.end(outer)
}

// Sections are the parts of an encoded message. Each holds its whole section,
// descriptor included, and is empty if the message has none.
type Sections struct {
	Header                []byte
	DeliveryAnnotations   MapSection
	MessageAnnotations    MapSection
	Properties            []byte
	ApplicationProperties MapSection
	// Body holds all the body sections.
	Body   []byte
	Footer MapSection
	// Bare is the offset of the bare message: what follows the annotations.
	Bare int
	// BodyKind is DescData, DescSequence, DescValue, or zero if there is no body.
	BodyKind Descriptor
	// Parse counts the values outside the body, and the depth of the deepest anywhere.
	Elements, Depth int
}

// Split finds the sections of a message and checks their order, but does not
// look inside them. It is for messages that have passed Parse.
func (s *Sections) Split(data []byte) error { return s.split(data, false) }

// Parse is Split, and also checks that every value is well formed and that
// each section and property has its proper type.
func (s *Sections) Parse(data []byte) error { return s.split(data, true) }

func (s *Sections) split(data []byte, check bool) error {
	*s = Sections{}
	r := NewReader(data)
	var previous Descriptor
	for len(r.buf) > 0 {
		start := len(data) - len(r.buf)
		kind := r.Descriptor()
		inBody := kind >= DescData && kind <= DescValue
		switch {
		case kind < DescHeader || kind > DescFooter:
			r.fail("a message holds %v, which is not a section", kind)
		case kind == previous && (kind == DescData || kind == DescSequence):
		case kind <= previous || inBody && s.BodyKind != 0:
			r.fail("a message has its %v section after its %v section", kind, previous)
		}
		before := r.checked
		if check {
			r.checkSection(kind)
		} else {
			r.Raw()
		}
		if r.err != nil {
			return r.err
		}
		s.Depth = r.deepest
		if !inBody {
			s.Elements += r.checked - before
		}
		end := len(data) - len(r.buf)
		switch section := data[start:end:end]; kind {
		case DescHeader:
			s.Header, s.Bare = section, end
		case DescDeliveryAnnotations:
			s.DeliveryAnnotations, s.Bare = section, end
		case DescMessageAnnotations:
			s.MessageAnnotations, s.Bare = section, end
		case DescProperties:
			s.Properties = section
		case DescApplicationProperties:
			s.ApplicationProperties = section
		case DescFooter:
			s.Footer = section
		default:
			s.Body, s.BodyKind = data[start-len(s.Body):end:end], kind
		}
		previous = kind
	}
	return nil
}

func (r *Reader) checkSection(kind Descriptor) {
	if r.err != nil {
		return
	}
	switch kind {
	case DescData:
		if !r.Null() {
			r.Binary()
		}
	case DescValue:
		r.Check()
	case DescHeader, DescSequence, DescProperties:
		n, after := r.open(CodeList, "a list")
		for i := 0; i < n && r.err == nil; i++ {
			if kind == DescProperties && i <= int(message.ReplyToGroupID) {
				r.checkProperty(message.Property(i))
			} else {
				r.Check()
			}
		}
		r.leave(after)
	default:
		if r.Null() {
			return
		}
		n, after := r.open(CodeMap, "a map")
		for ; n > 0 && r.err == nil; n -= 2 {
			if key := r.Peek(); !key.isText() && (key.Type() != CodeUlong || kind == DescApplicationProperties) {
				r.mismatch("a string or a symbol as a key", key)
			}
			r.Check()
			r.Check()
		}
		r.leave(after)
	}
	if r.err != nil {
		r.err.Description = kind.String() + " section: " + r.err.Description
	}
}

// checkProperty accepts exactly what Properties.walk decodes.
func (r *Reader) checkProperty(p message.Property) {
	if r.Null() {
		return
	}
	switch p {
	case message.MessageID, message.CorrelationID:
		r.Check()
	case message.UserID:
		r.Binary()
	case message.AbsoluteExpiryTime, message.CreationTime:
		r.Timestamp()
	case message.GroupSequence:
		r.Uint()
	default:
		r.validText()
	}
}

// DecodeHeader returns the header, which is zero if the message has none.
func (s *Sections) DecodeHeader() (h Header, err error) {
	if len(s.Header) > 0 {
		_, err = Decode(s.Header, &h)
	}
	return h, err
}

// DecodeProperties returns the properties, which are zero if the message has none.
func (s *Sections) DecodeProperties() (p Properties, err error) {
	if len(s.Properties) > 0 {
		_, err = Decode(s.Properties, &p)
	}
	return p, err
}

// Property returns the encoding of one standard field, or nil if it is absent.
func (s *Sections) Property(p message.Property) []byte {
	if len(s.Properties) == 0 {
		return nil
	}
	r := NewReader(s.Properties)
	r.Descriptor()
	if n, _ := r.open(CodeList, "a list"); int(p) >= n {
		return nil
	}
	for range p {
		r.Raw()
	}
	if r.Null() {
		return nil
	}
	return r.Raw()
}

// BodyParts yields the bytes of each data section, or else the encoded value of
// each body section.
func (s *Sections) BodyParts() iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for r := NewReader(s.Body); len(r.buf) > 0; {
			var part []byte
			if r.Descriptor() != DescData {
				part = r.Raw()
			} else if !r.Null() {
				part = r.Binary()
			}
			if r.err != nil || !yield(part) {
				return
			}
		}
	}
}

// AppendData appends a data section.
func AppendData(dst, payload []byte) []byte {
	return AppendBinary(AppendDescriptor(dst, DescData), payload)
}

// A MapSection is an encoded section of annotations or application properties.
// Its methods stop at anything malformed.
type MapSection []byte

// All yields the encoding of each key and value.
func (m MapSection) All() iter.Seq2[[]byte, []byte] {
	return func(yield func(key, value []byte) bool) {
		if len(m) == 0 {
			return
		}
		r := NewReader(m)
		r.Descriptor()
		if r.Null() {
			return
		}
		for n, _ := r.open(CodeMap, "a map"); n > 0; n -= 2 {
			key, value := r.Raw(), r.Raw()
			if r.err != nil || !yield(key, value) {
				return
			}
		}
	}
}

// Lookup returns the encoded value of the first key with that text, or nil.
func (m MapSection) Lookup(name string) []byte {
	for key, value := range m.All() {
		if text, ok := RawText(key); ok && string(text) == name {
			return value
		}
	}
	return nil
}

// RawText returns the content of an encoded string or symbol.
func RawText(encoded []byte) ([]byte, bool) {
	r := NewReader(encoded)
	if !r.Peek().isText() {
		return nil, false
	}
	text := r.Text()
	return text, r.err == nil
}
