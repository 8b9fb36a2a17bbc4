// Package codec10 encodes and decodes AMQP 1.0: the type system, frames,
// performatives, message sections and addresses.
//
// It does no I/O. Decoders accept every legal encoding, check each length
// before they use it, and fail with an *Error that can be sent to the peer.
// Byte slices that they return point into their input, except inside a value
// tree. Encoders append to a slice. Transfers, flows, dispositions and the
// splitting of a message allocate nothing. This package is not an API.
//
// A value tree is an any that holds one of:
//
//	nil, bool, uint8, uint16, uint32, uint64, int8, int16, int32, int64,
//	float32, float64, Decimal32, Decimal64, Decimal128, Char, message.Timestamp,
//	UUID, []byte, string, Symbol, List, Map, Array, Described
//
// Decoding the encoding of a tree gives the same tree. The encoder also takes
// message.Opaque, for a value that is encoded already.
package codec10

import "fmt"

// Limits on what a decoder takes.
const (
	// MaxDepth bounds the nesting of lists, maps, arrays and described values.
	MaxDepth = 100
	// maxElements bounds the values in one decoded tree.
	maxElements = 1 << 20
	// maxEmptyElements bounds the array elements that take no bytes, over all
	// that one Reader reads. No length bounds them.
	maxEmptyElements = 1 << 14
)

// A Code is the first byte of an encoded value. Its high four bits give the width.
type Code uint8

// The format codes.
const (
	CodeDescribed  Code = 0x00
	CodeNull       Code = 0x40
	CodeTrue       Code = 0x41
	CodeFalse      Code = 0x42
	CodeUint0      Code = 0x43
	CodeUlong0     Code = 0x44
	CodeList0      Code = 0x45
	CodeUbyte      Code = 0x50
	CodeByte       Code = 0x51
	CodeSmallUint  Code = 0x52
	CodeSmallUlong Code = 0x53
	CodeSmallInt   Code = 0x54
	CodeSmallLong  Code = 0x55
	CodeBool       Code = 0x56
	CodeUshort     Code = 0x60
	CodeShort      Code = 0x61
	CodeUint       Code = 0x70
	CodeInt        Code = 0x71
	CodeFloat      Code = 0x72
	CodeChar       Code = 0x73
	CodeDecimal32  Code = 0x74
	CodeUlong      Code = 0x80
	CodeLong       Code = 0x81
	CodeDouble     Code = 0x82
	CodeTimestamp  Code = 0x83
	CodeDecimal64  Code = 0x84
	CodeDecimal128 Code = 0x94
	CodeUUID       Code = 0x98
	CodeBinary8    Code = 0xa0
	CodeString8    Code = 0xa1
	CodeSymbol8    Code = 0xa3
	CodeBinary     Code = 0xb0
	CodeString     Code = 0xb1
	CodeSymbol     Code = 0xb3
	CodeList8      Code = 0xc0
	CodeMap8       Code = 0xc1
	CodeList       Code = 0xd0
	CodeMap        Code = 0xd1
	CodeArray8     Code = 0xe0
	CodeArray      Code = 0xf0
)

// widen turns the code of a one-byte length into that of a four-byte one.
const widen = 0x10

// Type returns the widest code of c's type, which stands for the type. It is
// CodeDescribed for a code that the standard does not define.
func (c Code) Type() Code {
	switch c {
	case CodeTrue, CodeFalse:
		return CodeBool
	case CodeUint0, CodeSmallUint:
		return CodeUint
	case CodeUlong0, CodeSmallUlong:
		return CodeUlong
	case CodeSmallInt:
		return CodeInt
	case CodeSmallLong:
		return CodeLong
	case CodeList0:
		return CodeList
	case CodeBinary8, CodeString8, CodeSymbol8, CodeList8, CodeMap8, CodeArray8:
		return c + widen
	case CodeNull, CodeUbyte, CodeByte, CodeBool, CodeUshort, CodeShort, CodeUint, CodeInt,
		CodeFloat, CodeChar, CodeDecimal32, CodeUlong, CodeLong, CodeDouble, CodeTimestamp,
		CodeDecimal64, CodeDecimal128, CodeUUID, CodeBinary, CodeString, CodeSymbol,
		CodeList, CodeMap, CodeArray:
		return c
	}
	return CodeDescribed
}

// lengthWidth is the size of the length and count fields of a variable-width code.
func (c Code) lengthWidth() int {
	if c&widen != 0 {
		return 4
	}
	return 1
}

type (
	// A Symbol is an ASCII name from a constrained set.
	Symbol string
	// A Char is one Unicode code point.
	Char rune
	// A UUID is 16 bytes in network order.
	UUID [16]byte
	// A Decimal32 is an IEEE 754 decimal with a binary significand.
	Decimal32 [4]byte
	// A Decimal64 is a wider Decimal32.
	Decimal64 [8]byte
	// A Decimal128 is a wider Decimal64.
	Decimal128 [16]byte
	// A List holds values of any types.
	List []any
	// A Map holds its entries in the order in which they were sent.
	Map []Entry
)

// An Entry is a key of a Map with its value.
type Entry struct{ Key, Value any }

// An Array holds values of one type.
type Array struct {
	// Descriptors describe every item, outermost first. Most arrays have none.
	Descriptors []any
	// Type is the Code.Type of every item.
	Type  Code
	Items []any
}

// A Described value carries a descriptor, normally a uint64 or a Symbol.
type Described struct{ Descriptor, Value any }

// An Opt is a field that may be absent.
type Opt[T any] struct {
	Value T
	Set   bool
}

// Some returns an Opt that holds v.
func Some[T any](v T) Opt[T] { return Opt[T]{v, true} }

// Or returns the value, or fallback if there is none.
func (o Opt[T]) Or(fallback T) T {
	if o.Set {
		return o.Value
	}
	return fallback
}

// String returns the usual 36-character form.
func (u UUID) String() string {
	return fmt.Sprintf("%x-%x-%x-%x-%x", u[:4], u[4:6], u[6:8], u[8:10], u[10:])
}

// Get returns the value of the first key that is a symbol or string with that text.
func (m Map) Get(name string) (any, bool) {
	for _, e := range m {
		if key, ok := Text(e.Key); ok && key == name {
			return e.Value, true
		}
	}
	return nil, false
}

// Text returns the content of a string or a Symbol.
func Text(v any) (string, bool) {
	switch s := v.(type) {
	case string:
		return s, true
	case Symbol:
		return string(s), true
	}
	return "", false
}
