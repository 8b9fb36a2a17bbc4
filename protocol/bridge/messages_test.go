package bridge

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

// A decoded091 is a 0-9-1 message in a form that tests can write and compare.
type decoded091 struct {
	Properties codec091.Properties // without the headers
	Headers    message.Table
	Body       []byte
}

func (d decoded091) encode() *message.Message {
	p := d.Properties
	p.Headers = codec091.AppendFields(nil, d.Headers)
	if len(d.Headers) > 0 {
		p.Flags |= codec091.HasHeaders
	}
	data := p.Append(nil)
	return &message.Message{Format: message.AMQP091, Split: uint32(len(data)), Data: append(data, d.Body...)}
}

func decode091(t testing.TB, m *message.Message) (d decoded091) {
	t.Helper()
	err := d.Properties.Parse(m.Data[:m.Split])
	if err == nil {
		d.Headers, err = d.Properties.Headers.Decode()
	}
	if err != nil || m.Format != message.AMQP091 {
		t.Fatalf("format %d, data %q: %v", m.Format, m.Data, err)
	}
	d.Properties.Headers, d.Body = nil, m.Data[m.Split:]
	d.Properties.Flags &^= codec091.HasHeaders
	return d
}

func (d decoded091) String() string {
	return fmt.Sprintf("properties %q\nheaders %s\nbody %q", d.Properties.Append(nil), show(d.Headers.Sorted()), d.Body)
}

// A decoded10 is the same for 1.0.
type decoded10 struct {
	Header                           codec10.Header
	Properties                       codec10.Properties
	Annotations, Application, Footer codec10.Map
	Body                             []byte // encoded sections
}

func section(kind codec10.Descriptor, v any) []byte {
	if entries, ok := v.(codec10.Map); ok && len(entries) == 0 && kind != codec10.DescValue {
		return nil
	}
	return codec10.AppendValue(codec10.AppendDescriptor(nil, kind), v)
}

func (d decoded10) encode() *message.Message {
	head := append(codec10.Append(nil, &d.Header), section(codec10.DescMessageAnnotations, d.Annotations)...)
	return &message.Message{Format: message.AMQP10, Split: uint32(len(head)), Data: slices.Concat(head, codec10.Append(nil, &d.Properties),
		section(codec10.DescApplicationProperties, d.Application), d.Body, section(codec10.DescFooter, d.Footer))}
}

func decode10(t testing.TB, m *message.Message) (d decoded10) {
	t.Helper()
	var s codec10.Sections
	if err := s.Parse(m.Data); err != nil || m.Format != message.AMQP10 || s.Bare != int(m.Split) {
		t.Fatalf("format %d, split %d, data %q: %v", m.Format, m.Split, m.Data, err)
	}
	entries := func(encoded []byte) codec10.Map {
		tree, _ := codec10.DecodeValue(encoded)
		described, _ := tree.(codec10.Described)
		all, _ := described.Value.(codec10.Map)
		return all
	}
	d.Header, _ = s.DecodeHeader()
	d.Properties, _ = s.DecodeProperties()
	d.Annotations, d.Application, d.Footer, d.Body = entries(s.MessageAnnotations), entries(s.ApplicationProperties), entries(s.Footer), s.Body
	return d
}

func (d decoded10) String() string {
	sorted := func(m codec10.Map) string {
		return show(codec10.Map(slices.SortedFunc(slices.Values(m), func(a, b codec10.Entry) int { return strings.Compare(show(a.Key), show(b.Key)) })))
	}
	return fmt.Sprintf("header %+v\nproperties %q\nannotations %s\napplication %s\nbody %q\nfooter %s",
		d.Header, codec10.Append(nil, &d.Properties), sorted(d.Annotations), sorted(d.Application), d.Body, sorted(d.Footer))
}

// show writes a value with the type of each of its parts.
func show(v any) string {
	var parts []string
	switch v := v.(type) {
	case message.Table:
		for _, f := range v {
			parts = append(parts, fmt.Sprintf("%q: %s", f.Name, show(f.Value)))
		}
	case codec10.Map:
		for _, e := range v {
			parts = append(parts, show(e.Key)+": "+show(e.Value))
		}
	case message.Array:
		return "array of " + show(codec10.List(v))
	case codec10.List:
		for _, item := range v {
			parts = append(parts, show(item))
		}
	case []byte:
		parts = []string{fmt.Sprintf("%q", v)}
	default:
		parts = []string{fmt.Sprintf("%#v", v)}
	}
	return fmt.Sprintf("%T(%s)", v, strings.Join(parts, ", "))
}

func to091(m *message.Message) *message.Message { return new(Converter).Convert(m, message.AMQP091) }
func to10(m *message.Message) *message.Message  { return new(Converter).Convert(m, message.AMQP10) }
