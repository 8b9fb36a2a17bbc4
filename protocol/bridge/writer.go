package bridge

import (
	"encoding/binary"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

// A nameSet keeps a table or a map from getting the same name twice.
type nameSet struct {
	few   [32]uint64
	count int
	many  map[uint64]bool
}

// claim reports whether name was free.
func (s *nameSet) claim(name []byte) bool {
	hash := xxhash.Sum64(name)
	switch {
	case slices.Contains(s.few[:s.count], hash) || s.many[hash]:
		return false
	case s.count < len(s.few):
		s.few[s.count] = hash
		s.count++
	case s.many == nil:
		s.many = map[uint64]bool{hash: true}
	default:
		s.many[hash] = true
	}
	return true
}

func (s *nameSet) reset() { s.count, s.many = 0, nil }

// A headerWriter builds a 0-9-1 field table.
type headerWriter struct {
	table []byte
	names nameSet
}

func (w *headerWriter) reset() {
	w.table = w.table[:0]
	w.names.reset()
}

// begin writes a name, unless it is too long or taken. The value must follow.
func (w *headerWriter) begin(name []byte) bool {
	if len(name) > codec091.MaxShortString {
		return false
	}
	with := append(append(w.table, byte(len(name))), name...)
	if !w.names.claim(with[len(w.table)+1:]) {
		return false
	}
	w.table = with
	return true
}

// add converts and writes an encoded 1.0 value, unless begin refuses the name.
func (w *headerWriter) add(name, encoded []byte) bool {
	ok := w.begin(name)
	if ok {
		w.table = appendValue091(w.table, encoded)
	}
	return ok
}

// addSection writes an encoded section, if there is one, as a byte array.
func (w *headerWriter) addSection(name string, section []byte) {
	if len(section) > 0 && w.begin([]byte(name)) {
		w.table = appendSized(w.table, 'x', section)
	}
}

func appendSized(dst []byte, letter byte, content []byte) []byte {
	return append(binary.BigEndian.AppendUint32(append(dst, letter), uint32(len(content))), content...)
}

// A mapWriter builds a 1.0 map.
type mapWriter struct {
	entries []byte
	pairs   int
	names   nameSet
}

func (w *mapWriter) reset() {
	w.entries, w.pairs = w.entries[:0], 0
	w.names.reset()
}

// symbol writes a key, unless it is taken. The value must follow.
func (w *mapWriter) symbol(name []byte) bool {
	return w.keep(codec10.AppendSymbol(w.entries, name), len(name))
}

// text is symbol for a key that is a string, or binary if it is not UTF-8.
func (w *mapWriter) text(name []byte) bool { return w.keep(appendText(w.entries, name), len(name)) }

// keep takes entries that end with a new key of n bytes, if that key is free.
func (w *mapWriter) keep(entries []byte, n int) bool {
	if !w.names.claim(entries[len(entries)-n:]) {
		return false
	}
	w.entries = entries
	w.pairs++
	return true
}

// addEncoded writes an entry as it is, unless its key is taken.
func (w *mapWriter) addEncoded(key, value []byte) {
	name, ok := codec10.RawText(key)
	if !ok {
		name = key
	}
	if w.keep(append(w.entries, key...), len(name)) {
		w.entries = append(w.entries, value...)
	}
}

func (w *mapWriter) appendMap(dst []byte) []byte {
	dst, mark := codec10.BeginMap(dst)
	return codec10.EndMap(append(dst, w.entries...), mark, w.pairs)
}

// appendSection appends nothing if the map is empty.
func (w *mapWriter) appendSection(dst []byte, kind codec10.Descriptor) []byte {
	if w.pairs == 0 {
		return dst
	}
	return w.appendMap(codec10.AppendDescriptor(dst, kind))
}
