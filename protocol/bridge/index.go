package bridge

import (
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

// Both views are routing.IndexedViews.

// derivedNames are the headers that a view may find although they were not published as such.
var derivedNames = func() []string {
	names := []string{annotationType, codec10.AnnotationCC, headerCC, codec091.DeathHeader}
	for _, field := range [...]string{"queue", "reason", "exchange"} {
		names = append(names, "x-first-death-"+field, "x-last-death-"+field)
	}
	for field := range fieldCount {
		names = append(names, carrier(field))
	}
	return names
}()

// A headerIndex has the first value under each published name, in one of its forms.
type headerIndex struct {
	values map[string]indexedValue
	names  []string
}

type indexedValue struct {
	encoded []byte
	// spare is an entry of annotationHeaders, which counts only if nothing else has the name.
	spare   message.Value
	isSpare bool
}

func (x *headerIndex) add(name string, v indexedValue) {
	if _, ok := x.values[name]; !ok {
		x.values[name], x.names = v, append(x.names, name)
	}
}

// finish lists the names that come from elsewhere too.
func (x *headerIndex) finish(envelope *message.Message) []string {
	for _, f := range envelope.Annotations() {
		x.add(f.Name, indexedValue{})
	}
	for _, name := range derivedNames {
		x.add(name, indexedValue{})
	}
	return x.names
}

func newHeaderIndex() *headerIndex {
	room := 2 * len(derivedNames)
	return &headerIndex{values: make(map[string]indexedValue, room), names: make([]string, 0, room)}
}

func (v *view091) HeaderSize() int { return len(v.Headers) }

func (v *view091) IndexHeaders() []string {
	v.index = newHeaderIndex()
	for name, value := range v.Headers.Fields() {
		v.index.add(string(name), indexedValue{encoded: value})
	}
	return v.index.finish(v.envelope)
}

func (v *view091) lookUp(name string) (message.Value, bool) {
	if v.index == nil {
		return v.Headers.Get(name)
	}
	encoded := v.index.values[name].encoded
	if encoded == nil {
		return nil, false
	}
	value, err := codec091.RawValue(encoded).Decode()
	return value, err == nil
}

func (v *view10) HeaderSize() int { return len(v.envelope.Data) - len(v.Body) }

func (v *view10) IndexHeaders() []string {
	v.index = newHeaderIndex()
	for _, section := range [...]codec10.MapSection{v.ApplicationProperties, v.MessageAnnotations} {
		for key, value := range section.All() {
			if name, ok := codec10.RawText(key); ok {
				v.index.add(string(name), indexedValue{encoded: value})
			}
		}
	}
	spare, _ := decodeTable(v.MessageAnnotations.Lookup(annotationHeaders))
	for _, f := range spare {
		v.index.add(f.Name, indexedValue{spare: f.Value, isSpare: true})
	}
	return v.index.finish(v.envelope)
}

// lookUp returns an encoded application property or else message annotation, or nil.
func (v *view10) lookUp(name string) []byte {
	if v.index != nil {
		return v.index.values[name].encoded
	}
	if encoded := v.ApplicationProperties.Lookup(name); encoded != nil {
		return encoded
	}
	return v.MessageAnnotations.Lookup(name)
}

func (v *view10) lookUpSpare(name string) (message.Value, bool) {
	if v.index != nil {
		found := v.index.values[name]
		return found.spare, found.isSpare
	}
	spare, _ := decodeTable(v.MessageAnnotations.Lookup(annotationHeaders))
	return spare.Get(name)
}
