package codec10

import (
	"encoding/binary"
	"math"
	"unicode/utf8"

	"github.com/tandemq/tandemq/core/message"
)

// ToNeutral converts a tree to the nearest neutral value. A symbol becomes a
// string, a list or plain array an Array, and a map with text keys a Table.
// What has no twin becomes Opaque.
func ToNeutral(v any) message.Value {
	switch v := v.(type) {
	case Symbol:
		return string(v)
	case List:
		return neutralArray(v)
	case Array:
		if len(v.Descriptors) == 0 {
			return neutralArray(v.Items)
		}
	case Map:
		if table, ok := neutralTable(v); ok {
			return table
		}
	case Decimal64:
		if d, ok := v.neutral(); ok {
			return d
		}
	}
	return ToNeutralExact(v)
}

// ToNeutralExact is ToNeutral for a value that must come back from
// AppendNeutral with its own type: symbols and compounds stay Opaque.
func ToNeutralExact(v any) message.Value {
	switch v.(type) {
	case Symbol, List, Array, Map, Described, Char, UUID, Decimal32, Decimal64, Decimal128:
		return message.Opaque(AppendValue(nil, v))
	}
	return v
}

// DecodeNeutral is ToNeutral for an encoded value. It is false for an empty or
// malformed one, so it can take the result of a look-up as it comes.
func DecodeNeutral(encoded []byte) (message.Value, bool) {
	if len(encoded) == 0 {
		return nil, false
	}
	v, err := DecodeValue(encoded)
	return ToNeutral(v), err == nil
}

func neutralArray(items []any) message.Array {
	a := make(message.Array, len(items))
	for i, item := range items {
		a[i] = ToNeutral(item)
	}
	return a
}

func neutralTable(m Map) (message.Table, bool) {
	table := make(message.Table, len(m))
	for i, e := range m {
		name, ok := Text(e.Key)
		if !ok {
			return nil, false
		}
		table[i].Name = name
	}
	for i, e := range m {
		table[i].Value = ToNeutral(e.Value)
	}
	return table, true
}

// AppendNeutral appends a neutral value. A Table becomes a map with string
// keys, an Array a list, and a Decimal a decimal64.
func AppendNeutral(dst []byte, v message.Value) []byte {
	switch v := v.(type) {
	case string:
		return AppendText(dst, v)
	case message.Decimal:
		return AppendValue(dst, decimal64(v))
	case message.Array:
		dst, mark := BeginList(dst)
		for _, item := range v {
			dst = AppendNeutral(dst, item)
		}
		return EndList(dst, mark, len(v))
	case message.Table:
		dst, mark := BeginMap(dst)
		for _, f := range v {
			dst = AppendNeutral(AppendText(dst, f.Name), f.Value)
		}
		return EndMap(dst, mark, len(v))
	}
	return AppendValue(dst, v)
}

// AppendText appends s as a string if it is UTF-8, and else as binary data.
func AppendText(dst []byte, s string) []byte {
	if utf8.ValidString(s) {
		return AppendString(dst, s)
	}
	return AppendBinary(dst, s)
}

// A decimal64 whose significand fits 53 bits is sign:1 exponent:10 significand:53.
const (
	decimal64Bias        = 398
	decimal64Significand = 53
)

func decimal64(d message.Decimal) (out Decimal64) {
	bits := (decimal64Bias - uint64(d.Scale)) << decimal64Significand
	if d.Digits < 0 {
		bits |= 1<<63 | uint64(-int64(d.Digits))
	} else {
		bits |= uint64(d.Digits)
	}
	binary.BigEndian.PutUint64(out[:], bits)
	return out
}

func (d Decimal64) neutral() (message.Decimal, bool) {
	bits := binary.BigEndian.Uint64(d[:])
	scale := decimal64Bias - int(bits>>decimal64Significand&0x3ff)
	digits := int64(bits & (1<<decimal64Significand - 1))
	if bits>>63 != 0 {
		digits = -digits
	}
	fits := scale >= 0 && scale <= math.MaxUint8 && digits == int64(int32(digits))
	return message.Decimal{Scale: uint8(scale), Digits: int32(digits)}, fits
}
