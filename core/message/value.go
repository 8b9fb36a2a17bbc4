package message

import (
	"bytes"
	"math"
	"slices"
	"strings"
)

// A Value is a header or an argument. Its dynamic type is one of:
//
//	nil, bool, int8, uint8, int16, uint16, int32, uint32, int64, uint64,
//	float32, float64, string, []byte, Timestamp, Decimal, Array, Table, Opaque
//
// A string need not be valid UTF-8.
type Value = any

// A Timestamp is an instant in milliseconds since the Unix epoch.
type Timestamp int64

// A Decimal is Digits divided by ten to the power of Scale.
type Decimal struct {
	Scale  uint8
	Digits int32
}

// An Array is a list of values of any types.
type Array []Value

// An Opaque value has no neutral twin, so it stays in its AMQP 1.0 encoding.
type Opaque []byte

// A Field is one entry of a Table.
type Field struct {
	Name  string
	Value Value
}

// A Table is a list of named values, in the order in which they were sent.
type Table []Field

// Get returns the first value with that name.
func (t Table) Get(name string) (Value, bool) {
	for i := range t {
		if t[i].Name == name {
			return t[i].Value, true
		}
	}
	return nil, false
}

// With returns a copy of t in which name has that value.
func (t Table) With(name string, v Value) Table {
	return append(t.Without(name), Field{name, v})
}

// Without returns a copy of t that lacks name.
func (t Table) Without(name string) Table {
	return slices.DeleteFunc(slices.Clone(t), func(f Field) bool { return f.Name == name })
}

// Int returns the value of an integer of any width that fits an int64.
func Int(v Value) (int64, bool) {
	switch n := v.(type) {
	case int8:
		return int64(n), true
	case uint8:
		return int64(n), true
	case int16:
		return int64(n), true
	case uint16:
		return int64(n), true
	case int32:
		return int64(n), true
	case uint32:
		return int64(n), true
	case int64:
		return n, true
	case uint64:
		return int64(n), n <= math.MaxInt64
	}
	return 0, false
}

// Float returns the value of a floating-point number of either width.
func Float(v Value) (float64, bool) {
	switch n := v.(type) {
	case float32:
		return float64(n), true
	case float64:
		return n, true
	}
	return 0, false
}

// Text returns the content of a string or of a byte string.
func Text(v Value) (string, bool) {
	switch s := v.(type) {
	case string:
		return s, true
	case []byte:
		return string(s), true
	}
	return "", false
}

// Equal compares values, ignoring the width of numbers, the difference between
// strings and bytes, and the order of a table's fields.
func Equal(a, b Value) bool {
	if x, ok := Int(a); ok {
		y, ok := Int(b)
		return ok && x == y
	}
	if x, ok := Float(a); ok {
		y, ok := Float(b)
		return ok && (x == y || math.IsNaN(x) && math.IsNaN(y))
	}
	if x, ok := Text(a); ok {
		y, ok := Text(b)
		return ok && x == y
	}
	switch x := a.(type) {
	case Array:
		y, ok := b.(Array)
		return ok && slices.EqualFunc(x, y, Equal)
	case Table:
		y, ok := b.(Table)
		return ok && slices.EqualFunc(x.Sorted(), y.Sorted(), func(f, g Field) bool {
			return f.Name == g.Name && Equal(f.Value, g.Value)
		})
	case Opaque:
		y, ok := b.(Opaque)
		return ok && bytes.Equal(x, y)
	}
	return a == b
}

// Sorted returns a copy of t in the order of its names.
func (t Table) Sorted() Table {
	sorted := slices.Clone(t)
	slices.SortStableFunc(sorted, func(a, b Field) int { return strings.Compare(a.Name, b.Name) })
	return sorted
}
