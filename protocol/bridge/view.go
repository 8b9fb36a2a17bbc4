package bridge

import (
	"strings"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

// Inspect opens a view of a message in either format. A header is found under the
// name that a consumer of either protocol would see, and no value is Opaque.
func Inspect(m *message.Message) message.View {
	if m.Format == message.AMQP091 {
		v := &view091{envelope: m}
		v.parse(m)
		return v
	}
	v := &view10{envelope: m}
	v.parse(m)
	return v
}

// findHeader lays the headers that the broker adds to each delivery over those that were published.
func findHeader(m *message.Message, name string, published func(string) (message.Value, bool)) (message.Value, bool) {
	if v, ok := m.Annotations().Get(name); ok {
		return Plain(v), true
	}
	deaths := m.Deaths()
	if len(deaths) == 0 {
		return published(name)
	}
	if name == codec091.DeathHeader {
		return codec091.EncodeDeaths(deaths), true
	}
	if field, ok := strings.CutPrefix(name, "x-last-death-"); ok {
		last := deaths[0]
		last.Exchange = last.LastExchange
		return deathField(last, field)
	}
	v, found := published(name)
	if field, ok := strings.CutPrefix(name, "x-first-death-"); ok && !found {
		return deathField(*message.FirstDeath(deaths), field)
	}
	return v, found
}

func deathField(d message.Death, field string) (message.Value, bool) {
	switch field {
	case "queue":
		return d.Queue, true
	case "reason":
		return d.Reason, true
	case "exchange":
		return d.Exchange, true
	}
	return nil, false
}

type view091 struct {
	message091
	envelope *message.Message
	index    *headerIndex // nil until IndexHeaders
}

func (v *view091) Header(name string) (message.Value, bool) {
	return findHeader(v.envelope, name, v.published)
}

func (v *view091) published(name string) (message.Value, bool) {
	switch {
	case name == annotationType && v.Has(codec091.HasType):
		return string(v.Type), true
	case name == codec10.AnnotationCC:
		if cc, ok := v.Headers.Get(headerCC); ok {
			return cc, true
		}
	}
	return v.lookUp(name)
}

func (v *view091) Property(p message.Property) (message.Value, bool) {
	var carried codec091.RawValue
	for name, value := range v.Headers.Fields() {
		if string(name) == carrier(p) {
			carried = value
			break
		}
	}
	var room [64]byte
	encoded, _ := v.appendField(room[:0], p, carried)
	return decodePlain(encoded)
}

func (v *view091) Deaths() []message.Death {
	if deaths := v.envelope.Deaths(); len(deaths) > 0 {
		return deaths
	}
	header, _ := v.Headers.Get(codec091.DeathHeader)
	return codec091.DecodeDeaths(header)
}

type view10 struct {
	message10
	envelope *message.Message
	index    *headerIndex // nil until IndexHeaders
}

func (v *view10) Header(name string) (message.Value, bool) {
	return findHeader(v.envelope, name, v.published)
}

func (v *view10) published(name string) (message.Value, bool) {
	if encoded := v.lookUp(name); encoded != nil {
		return decodePlain(encoded)
	}
	if field, ok := carriedBy(name); ok {
		return v.carried(field)
	}
	switch name {
	case headerCC:
		return decodePlain(v.MessageAnnotations.Lookup(codec10.AnnotationCC))
	case codec091.DeathHeader:
		if deaths := v.Deaths(); len(deaths) > 0 {
			return codec091.EncodeDeaths(deaths), true
		}
	}
	return v.lookUpSpare(name)
}

// carried returns the header that a 0-9-1 consumer gets for a field, if any.
func (v *view10) carried(field message.Property) (message.Value, bool) {
	var b buffers
	encoded := v.Sections.Property(field)
	if encoded != nil && !b.setTwin(&codec091.Properties{}, field, encoded) {
		b.carry(field, encoded)
	}
	return codec091.RawTable(b.headers.table).Get(carrier(field))
}

func (v *view10) Property(p message.Property) (message.Value, bool) {
	return decodePlain(v.Sections.Property(p))
}

func (v *view10) Deaths() []message.Death {
	if deaths := v.envelope.Deaths(); len(deaths) > 0 {
		return deaths
	}
	return codec10.DecodeDeaths(v.MessageAnnotations.Lookup(codec10.AnnotationDeaths))
}
