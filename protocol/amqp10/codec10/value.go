package codec10

import (
	"encoding/binary"
	"fmt"
	"math"

	"github.com/tandemq/tandemq/core/message"
)

// DecodeValue decodes b, which must be exactly one value, into a tree.
func DecodeValue(b []byte) (any, error) {
	r := NewReader(b)
	v := r.Value()
	if len(r.buf) > 0 {
		r.fail("%d bytes follow the value", len(r.buf))
	}
	return v, r.Err()
}

// Value reads the next value into a tree that shares no memory with the input.
func (r *Reader) Value() any {
	v := r.value(r.code(), 0)
	if r.err != nil {
		return nil
	}
	return v
}

func (r *Reader) value(c Code, depth int) any {
	if r.tooDeep(depth) {
		return nil
	}
	if c == CodeDescribed {
		descriptor := r.value(r.code(), depth+1)
		return Described{descriptor, r.value(r.code(), depth+1)}
	}
	kind := c.Type()
	if kind < CodeList {
		content := r.content(c)
		if r.err != nil {
			return nil
		}
		return r.scalar(c, content)
	}
	n, after := r.enter(c)
	defer r.leave(after)
	switch kind {
	case CodeList:
		list := make(List, r.admit(n))
		for i := range list {
			list[i] = r.value(r.code(), depth+1)
		}
		return list
	case CodeMap:
		entries := make(Map, r.admit(n)/2)
		for i := range entries {
			entries[i].Key = r.value(r.code(), depth+1)
			entries[i].Value = r.value(r.code(), depth+1)
		}
		return entries
	}
	var a Array
	for ; r.Peek() == CodeDescribed; depth++ {
		r.code()
		a.Descriptors = append(a.Descriptors, r.value(r.code(), depth+1))
	}
	item := r.itemCode(n)
	a.Type, a.Items = item.Type(), make([]any, r.admit(n))
	for i := range a.Items {
		a.Items[i] = r.value(item, depth+1)
	}
	return a
}

// admit returns n if that many more elements may be allocated, and else zero.
func (r *Reader) admit(n int) int {
	if n > maxElements-r.elements {
		r.fail("a value holds more than %d elements", maxElements)
	}
	if r.err != nil {
		return 0
	}
	r.elements += n
	return n
}

func (r *Reader) scalar(c Code, b []byte) any {
	switch c.Type() {
	case CodeBool:
		return r.boolean(c, b)
	case CodeUbyte:
		return b[0]
	case CodeUshort:
		return uint16(unsigned(b))
	case CodeUint:
		return uint32(unsigned(b))
	case CodeUlong:
		return unsigned(b)
	case CodeByte:
		return int8(b[0])
	case CodeShort:
		return int16(signed(b))
	case CodeInt:
		return int32(signed(b))
	case CodeLong:
		return signed(b)
	case CodeFloat:
		return math.Float32frombits(uint32(unsigned(b)))
	case CodeDouble:
		return math.Float64frombits(unsigned(b))
	case CodeDecimal32:
		return Decimal32(b)
	case CodeDecimal64:
		return Decimal64(b)
	case CodeDecimal128:
		return Decimal128(b)
	case CodeChar:
		return Char(signed(b))
	case CodeTimestamp:
		return message.Timestamp(signed(b))
	case CodeUUID:
		return UUID(b)
	case CodeBinary:
		return append([]byte{}, b...)
	case CodeString:
		return string(b)
	case CodeSymbol:
		return Symbol(b)
	}
	return nil
}

// AppendValue appends a tree in its shortest encoding, except that array items
// take their widest. It panics on a type that a tree cannot hold.
func AppendValue(dst []byte, v any) []byte {
	switch v := v.(type) {
	case bool:
		return AppendBool(dst, v)
	case uint32:
		return AppendUint(dst, v)
	case uint64:
		return appendUlong(dst, v)
	case int32:
		if v == int32(int8(v)) {
			return append(dst, byte(CodeSmallInt), byte(v))
		}
	case int64:
		if v == int64(int8(v)) {
			return append(dst, byte(CodeSmallLong), byte(v))
		}
	case []byte:
		return AppendBinary(dst, v)
	case string:
		return AppendString(dst, v)
	case Symbol:
		return AppendSymbol(dst, v)
	case List:
		dst, mark := BeginList(dst)
		return EndList(v.appendElements(dst), mark, len(v))
	case Map:
		dst, mark := BeginMap(dst)
		return EndMap(v.appendElements(dst), mark, len(v))
	case Array:
		dst, mark := beginCompound(dst, CodeArray8)
		return endCompound(v.appendElements(dst), mark, len(v.Items))
	case Described:
		return AppendValue(AppendValue(append(dst, byte(CodeDescribed)), v.Descriptor), v.Value)
	case message.Opaque:
		return append(dst, v...)
	}
	mark := len(dst)
	dst, c := appendWide(append(dst, 0), v)
	dst[mark] = byte(c)
	return dst
}

// appendWide appends the widest encoding of v without its code, which it returns.
func appendWide(dst []byte, v any) ([]byte, Code) {
	be := binary.BigEndian
	switch v := v.(type) {
	case nil:
		return dst, CodeNull
	case bool:
		if v {
			return append(dst, 1), CodeBool
		}
		return append(dst, 0), CodeBool
	case uint8:
		return append(dst, v), CodeUbyte
	case uint16:
		return be.AppendUint16(dst, v), CodeUshort
	case uint32:
		return be.AppendUint32(dst, v), CodeUint
	case uint64:
		return be.AppendUint64(dst, v), CodeUlong
	case int8:
		return append(dst, byte(v)), CodeByte
	case int16:
		return be.AppendUint16(dst, uint16(v)), CodeShort
	case int32:
		return be.AppendUint32(dst, uint32(v)), CodeInt
	case int64:
		return be.AppendUint64(dst, uint64(v)), CodeLong
	case float32:
		return be.AppendUint32(dst, math.Float32bits(v)), CodeFloat
	case float64:
		return be.AppendUint64(dst, math.Float64bits(v)), CodeDouble
	case Decimal32:
		return append(dst, v[:]...), CodeDecimal32
	case Decimal64:
		return append(dst, v[:]...), CodeDecimal64
	case Decimal128:
		return append(dst, v[:]...), CodeDecimal128
	case Char:
		return be.AppendUint32(dst, uint32(v)), CodeChar
	case message.Timestamp:
		return be.AppendUint64(dst, uint64(v)), CodeTimestamp
	case UUID:
		return append(dst, v[:]...), CodeUUID
	case []byte:
		return append(be.AppendUint32(dst, uint32(len(v))), v...), CodeBinary
	case string:
		return append(be.AppendUint32(dst, uint32(len(v))), v...), CodeString
	case Symbol:
		return append(be.AppendUint32(dst, uint32(len(v))), v...), CodeSymbol
	case List:
		return appendWideCompound(dst, len(v), v.appendElements), CodeList
	case Map:
		return appendWideCompound(dst, 2*len(v), v.appendElements), CodeMap
	case Array:
		return appendWideCompound(dst, len(v.Items), v.appendElements), CodeArray
	}
	panic(fmt.Sprintf("codec10: a value tree cannot hold a %T", v))
}

func appendWideCompound(dst []byte, count int, elements func([]byte) []byte) []byte {
	mark := len(dst)
	dst = elements(binary.BigEndian.AppendUint64(dst, uint64(count)))
	binary.BigEndian.PutUint32(dst[mark:], uint32(len(dst)-mark-4))
	return dst
}

func (l List) appendElements(dst []byte) []byte {
	for _, v := range l {
		dst = AppendValue(dst, v)
	}
	return dst
}

func (m Map) appendElements(dst []byte) []byte {
	for _, e := range m {
		dst = AppendValue(AppendValue(dst, e.Key), e.Value)
	}
	return dst
}

func (a Array) appendElements(dst []byte) []byte {
	for _, d := range a.Descriptors {
		dst = AppendValue(append(dst, byte(CodeDescribed)), d)
	}
	dst = append(dst, byte(a.Type))
	for _, v := range a.Items {
		var c Code
		dst, c = appendWide(dst, v)
		if c != a.Type {
			panic(fmt.Sprintf("codec10: a %T in an array of type 0x%02x", v, uint8(a.Type)))
		}
	}
	return dst
}
