package bridge

import (
	"encoding/binary"
	"unicode/utf8"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

// appendValue10 converts a 0-9-1 value. The common types take no allocation.
func appendValue10(dst []byte, v codec091.RawValue) []byte {
	var code codec10.Code
	switch v[0] {
	case 'S':
		return appendText(dst, v[5:])
	case 'x':
		return codec10.AppendBinary(dst, []byte(v[5:]))
	case 't':
		return codec10.AppendBool(dst, v[1] != 0)
	case 'T':
		return codec10.AppendTimestamp(dst, int64(codec091.TimestampOf(binary.BigEndian.Uint64(v[1:]))))
	case 'b':
		code = codec10.CodeByte
	case 'B':
		code = codec10.CodeUbyte
	case 's':
		code = codec10.CodeShort
	case 'u':
		code = codec10.CodeUshort
	case 'I':
		code = codec10.CodeInt
	case 'i':
		code = codec10.CodeUint
	case 'l', 'L':
		code = codec10.CodeLong
	case 'f':
		code = codec10.CodeFloat
	case 'd':
		code = codec10.CodeDouble
	default:
		decoded, _ := v.Decode()
		return codec10.AppendNeutral(dst, withTextDecimals(decoded))
	}
	return append(append(dst, byte(code)), v[1:]...)
}

func appendText(dst, s []byte) []byte {
	if utf8.Valid(s) {
		return codec10.AppendString(dst, s)
	}
	return codec10.AppendBinary(dst, s)
}

// withTextDecimals changes v in place. Some 1.0 clients cannot decode a
// message that holds a decimal.
func withTextDecimals(v message.Value) message.Value {
	switch v := v.(type) {
	case message.Decimal:
		return formatDecimal091(v)
	case message.Array:
		for i := range v {
			v[i] = withTextDecimals(v[i])
		}
	case message.Table:
		for i := range v {
			v[i].Value = withTextDecimals(v[i].Value)
		}
	}
	return v
}

// appendValue091 converts an encoded 1.0 value. The common types take no allocation.
func appendValue091(dst, encoded []byte) []byte {
	r, be := codec10.NewReader(encoded), binary.BigEndian
	var letter byte
	switch code := r.Peek(); code {
	case codec10.CodeString8, codec10.CodeString, codec10.CodeSymbol8, codec10.CodeSymbol:
		return appendSized(dst, 'S', r.Text())
	case codec10.CodeBinary8, codec10.CodeBinary:
		return appendSized(dst, 'x', r.Binary())
	case codec10.CodeTrue:
		return append(dst, 't', 1)
	case codec10.CodeFalse:
		return append(dst, 't', 0)
	case codec10.CodeUint0, codec10.CodeSmallUint, codec10.CodeUint:
		return be.AppendUint32(append(dst, 'i'), r.Uint())
	case codec10.CodeSmallInt:
		return be.AppendUint32(append(dst, 'I'), uint32(int8(encoded[1])))
	case codec10.CodeSmallLong:
		return be.AppendUint64(append(dst, 'l'), uint64(int8(encoded[1])))
	case codec10.CodeByte:
		letter = 'b'
	case codec10.CodeInt:
		letter = 'I'
	case codec10.CodeLong:
		letter = 'l'
	case codec10.CodeDouble:
		letter = 'd'
	default:
		v, _ := decodePlain(encoded)
		return appendNeutral091(dst, v)
	}
	return append(append(dst, letter), encoded[1:]...)
}

func appendNeutral091(dst []byte, v message.Value) []byte {
	nameless := codec091.AppendFields(dst, message.Table{{Value: v}})
	return append(nameless[:len(dst)], nameless[len(dst)+1:]...)
}

// Plain returns an Opaque value as a View would show it, and any other as it is.
func Plain(v message.Value) message.Value {
	if encoded, ok := v.(message.Opaque); ok {
		v, _ = decodePlain(encoded)
	}
	return v
}

// decodePlain is false for an empty or malformed value, so it can take the result of a look-up.
func decodePlain(encoded []byte) (message.Value, bool) {
	if len(encoded) == 0 {
		return nil, false
	}
	tree, err := codec10.DecodeValue(encoded)
	return plain(tree, 0), err == nil
}

// plain converts a 1.0 value tree to types that 0-9-1 can write.
func plain(tree any, depth int) message.Value {
	switch v := tree.(type) {
	case codec10.Symbol:
		return string(v)
	case codec10.Char:
		return string(rune(v))
	case codec10.UUID:
		return string(appendURN(nil, v[:]))
	case codec10.Decimal32:
		return formatDecimal10(v[:])
	case codec10.Decimal64:
		return formatDecimal10(v[:])
	case codec10.Decimal128:
		return formatDecimal10(v[:])
	case codec10.Described:
		return plain(v.Value, depth)
	case codec10.List, codec10.Array, codec10.Map:
		if depth == codec091.MaxNesting {
			return codec10.AppendValue(nil, tree)
		}
	}
	switch v := tree.(type) {
	case codec10.List:
		return plainArray(v, depth+1)
	case codec10.Array:
		return plainArray(v.Items, depth+1)
	case codec10.Map:
		return plainTable(v, depth+1)
	}
	return tree
}

func plainArray(items []any, depth int) message.Array {
	array := make(message.Array, len(items))
	for i, item := range items {
		array[i] = plain(item, depth)
	}
	return array
}

func plainTable(entries codec10.Map, depth int) message.Table {
	table := make(message.Table, len(entries))
	for i, e := range entries {
		name := message.ToText(plain(e.Key, depth))
		table[i] = message.Field{Name: name, Value: plain(e.Value, depth)}
	}
	return table
}
