package store

import (
	"encoding/binary"
	"fmt"

	"github.com/tandemq/tandemq/core/codec"
)

// A Failure is the value of the panic with which a failed or damaged store
// unwinds the machine. The machine's owner recovers it and stops the node.
type Failure struct{ Err error }

// Decode reads a record's value into the fields that walk visits.
func Decode(key, value []byte, walk func(*codec.Walker)) {
	if err := codec.Decode(value, walk); err != nil {
		panic(Failure{fmt.Errorf("record %q: %w", key, err)})
	}
}

// Read finds and decodes a record, and reports whether it exists.
func Read(r Records, key []byte, walk func(*codec.Walker)) bool {
	value, ok := r.Get(key)
	if ok {
		Decode(key, value, walk)
	}
	return ok
}

// MustGet returns the value of a record that the state says is there.
func MustGet(r Records, key []byte) []byte {
	value, ok := r.Get(key)
	if !ok {
		panic(Failure{fmt.Errorf("record %q is missing", key)})
	}
	return value
}

// EncodeNumber returns the value of a record that is one number.
func EncodeNumber(n uint64) []byte { return binary.AppendUvarint(nil, n) }

// GetNumber reads such a record, which must be there.
func GetNumber(r Records, key []byte) (n uint64) {
	Decode(key, MustGet(r, key), func(w *codec.Walker) { codec.Uint(w, &n) })
	return n
}

// Each visits every record of a kind, the durable ones first. It must not write.
func Each(s Store, k Kind, visit func(key, value []byte)) {
	for _, space := range [...]Records{s.Durable(), s.Transient()} {
		space.Scan(k.Key(), (k + 1).Key(), func(key, value []byte) bool {
			visit(key, value)
			return true
		})
	}
}

// keeps reports whether data of that durability outlives a restart.
func keeps(s Store, durable bool) bool { return durable || s.Replicated() }

// Keep writes a record that only a restart reads, if it would outlive one.
func Keep(s Store, durable bool, key []byte, walk func(*codec.Walker)) {
	if keeps(s, durable) {
		Space(s, durable).Put(key, codec.Encode(walk))
	}
}

// Forget deletes what Keep wrote.
func Forget(s Store, durable bool, key []byte) {
	if keeps(s, durable) {
		Space(s, durable).Delete(key)
	}
}
