package codec091

import (
	"bytes"
	"encoding/binary"
	"iter"
	"math"
	"strconv"

	"github.com/tandemq/tandemq/core/message"
)

// MaxNesting is how deep tables and arrays may lie inside a table.
const MaxNesting = 32

// A RawTable is a field table's encoded fields, without the length before them.
type RawTable []byte

// A RawValue is one encoded value: its type letter and what follows.
type RawValue []byte

// Validate checks every field at every depth, without allocating.
func (t RawTable) Validate() error {
	_, _, err := t.Measure()
	return err
}

// Measure is Validate, and also gives the number of values and the depth of the deepest.
func (t RawTable) Measure() (elements, depth int, err error) {
	r := reader{rest: t}
	r.check('F', 0)
	return r.checked, r.deepest, r.err
}

// Decode returns the fields, which share no memory with t. An empty table is nil.
func (t RawTable) Decode() (message.Table, error) {
	if err := t.Validate(); err != nil {
		return nil, err
	}
	return t.decodeValid(), nil
}

func (t RawTable) decodeValid() message.Table {
	var table message.Table
	for name, v := range t.Fields() {
		table = append(table, message.Field{Name: string(name), Value: v.decodeValid()})
	}
	return table
}

// Fields yields each name with its value, and stops at one that is malformed.
func (t RawTable) Fields() iter.Seq2[[]byte, RawValue] {
	return func(yield func([]byte, RawValue) bool) {
		for r := (reader{rest: t}); len(r.rest) > 0; {
			name, v := r.short(), r.value()
			if r.err != nil || !yield(name, v) {
				return
			}
		}
	}
}

// Get decodes only the first field with that name. A malformed one is absent.
func (t RawTable) Get(name string) (message.Value, bool) {
	for n, v := range t.Fields() {
		if string(n) == name {
			value, err := v.Decode()
			return value, err == nil
		}
	}
	return nil, false
}

// Edit appends to dst the fields of t that are neither named in remove nor
// replaced by set, byte for byte, and then the fields of set.
func (t RawTable) Edit(dst RawTable, set message.Table, remove ...string) RawTable {
fields:
	for name, v := range t.Fields() {
		for _, removed := range remove {
			if string(name) == removed {
				continue fields
			}
		}
		for i := range set {
			if string(name) == set[i].Name {
				continue fields
			}
		}
		dst = append(appendShort(dst, name), v...)
	}
	return AppendFields(dst, set)
}

// Decode returns the value, which shares no memory with v.
func (v RawValue) Decode() (message.Value, error) {
	r := reader{rest: v}
	r.checkValue(0)
	if err := r.end(); err != nil {
		return nil, err
	}
	return v.decodeValid(), nil
}

func (v RawValue) decodeValid() message.Value {
	r := reader{rest: v[1:]}
	switch v[0] {
	case 't':
		return r.u8() != 0
	case 'b':
		return int8(r.u8())
	case 'B':
		return r.u8()
	case 's':
		return int16(r.u16())
	case 'u':
		return r.u16()
	case 'I':
		return int32(r.u32())
	case 'i':
		return r.u32()
	case 'l', 'L':
		return int64(r.u64())
	case 'f':
		return math.Float32frombits(r.u32())
	case 'd':
		return math.Float64frombits(r.u64())
	case 'D':
		return message.Decimal{Scale: r.u8(), Digits: int32(r.u32())}
	case 'T':
		return TimestampOf(r.u64())
	case 'S':
		return string(r.long())
	case 'x':
		return bytes.Clone(r.long())
	case 'F':
		return RawTable(r.long()).decodeValid()
	case 'A':
		var array message.Array
		for items := (reader{rest: r.long()}); len(items.rest) > 0; {
			array = append(array, items.value().decodeValid())
		}
		return array
	}
	return nil
}

// TimestampOf converts seconds on the wire. It saturates, since some clients
// put nanoseconds there.
func TimestampOf(seconds uint64) message.Timestamp {
	const limit = math.MaxInt64 / 1000
	return message.Timestamp(max(-limit, min(limit, int64(seconds))) * 1000)
}

// value steps over one value without looking inside a table or an array.
func (r *reader) value() RawValue {
	start := r.rest
	switch letter := r.u8(); letter {
	case 'V':
	case 't', 'b', 'B':
		r.take(1)
	case 's', 'u':
		r.take(2)
	case 'I', 'i', 'f':
		r.take(4)
	case 'D':
		r.take(5)
	case 'l', 'L', 'd', 'T':
		r.take(8)
	case 'S', 'x', 'A', 'F':
		r.long()
	default:
		r.fail("unknown field type %q", letter)
	}
	return start[:len(start)-len(r.rest)]
}

// check validates the rest of the input as the inside of a table or an array.
func (r *reader) check(letter byte, depth int) {
	if depth > MaxNesting {
		r.fail("tables and arrays are nested more than %d deep", MaxNesting)
	}
	for len(r.rest) > 0 {
		if letter == 'F' {
			r.short()
		}
		r.checkValue(depth)
	}
}

func (r *reader) checkValue(depth int) {
	v := r.value()
	r.checked, r.deepest = r.checked+1, max(r.deepest, depth)
	if r.err != nil || v[0] != 'F' && v[0] != 'A' {
		return
	}
	after := r.rest
	r.rest = v[5:]
	r.check(v[0], depth+1)
	if r.err == nil {
		r.rest = after
	}
}

// AppendFields appends the fields of t, without a length before them.
//
// Three things have no 0-9-1 form. A uint64 is written as a signed long, or as
// its digits if it is too large. An Opaque is written as a byte array. A name
// longer than MaxShortString is cut.
func AppendFields(dst RawTable, t message.Table) RawTable {
	for _, f := range t {
		dst = appendValue(appendShort(dst, f.Name), f.Value)
	}
	return dst
}

func appendTable(dst []byte, t message.Table) []byte {
	return endLong(AppendFields(beginLong(dst), t), len(dst))
}

func appendValue(dst []byte, value message.Value) []byte {
	be := binary.BigEndian
	switch v := value.(type) {
	case bool:
		if v {
			return append(dst, 't', 1)
		}
		return append(dst, 't', 0)
	case int8:
		return append(dst, 'b', byte(v))
	case uint8:
		return append(dst, 'B', v)
	case int16:
		return be.AppendUint16(append(dst, 's'), uint16(v))
	case uint16:
		return be.AppendUint16(append(dst, 'u'), v)
	case int32:
		return be.AppendUint32(append(dst, 'I'), uint32(v))
	case uint32:
		return be.AppendUint32(append(dst, 'i'), v)
	case int64:
		return be.AppendUint64(append(dst, 'l'), uint64(v))
	case uint64:
		if v > math.MaxInt64 {
			return appendLong(append(dst, 'S'), strconv.FormatUint(v, 10))
		}
		return be.AppendUint64(append(dst, 'l'), v)
	case float32:
		return be.AppendUint32(append(dst, 'f'), math.Float32bits(v))
	case float64:
		return be.AppendUint64(append(dst, 'd'), math.Float64bits(v))
	case message.Decimal:
		return be.AppendUint32(append(dst, 'D', v.Scale), uint32(v.Digits))
	case message.Timestamp:
		return be.AppendUint64(append(dst, 'T'), uint64(v/1000))
	case string:
		return appendLong(append(dst, 'S'), v)
	case []byte:
		return appendLong(append(dst, 'x'), v)
	case message.Opaque:
		return appendLong(append(dst, 'x'), []byte(v))
	case message.Table:
		return appendTable(append(dst, 'F'), v)
	case message.Array:
		start := len(dst) + 1
		dst = beginLong(append(dst, 'A'))
		for _, item := range v {
			dst = appendValue(dst, item)
		}
		return endLong(dst, start)
	}
	return append(dst, 'V')
}
