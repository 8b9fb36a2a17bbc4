package codec10

import (
	"encoding/binary"
	"math"
)

// AppendNull appends null.
func AppendNull(dst []byte) []byte { return append(dst, byte(CodeNull)) }

// AppendBool appends a boolean.
func AppendBool(dst []byte, v bool) []byte {
	if v {
		return append(dst, byte(CodeTrue))
	}
	return append(dst, byte(CodeFalse))
}

// AppendUint appends a uint in its shortest encoding.
func AppendUint(dst []byte, v uint32) []byte {
	switch {
	case v == 0:
		return append(dst, byte(CodeUint0))
	case v <= math.MaxUint8:
		return append(dst, byte(CodeSmallUint), byte(v))
	}
	return binary.BigEndian.AppendUint32(append(dst, byte(CodeUint)), v)
}

// appendUlong appends a ulong in its shortest encoding.
func appendUlong(dst []byte, v uint64) []byte {
	switch {
	case v == 0:
		return append(dst, byte(CodeUlong0))
	case v <= math.MaxUint8:
		return append(dst, byte(CodeSmallUlong), byte(v))
	}
	return binary.BigEndian.AppendUint64(append(dst, byte(CodeUlong)), v)
}

// AppendTimestamp appends milliseconds since the Unix epoch.
func AppendTimestamp(dst []byte, millis int64) []byte {
	return binary.BigEndian.AppendUint64(append(dst, byte(CodeTimestamp)), uint64(millis))
}

// AppendBinary appends binary data.
func AppendBinary[T ~string | ~[]byte](dst []byte, v T) []byte {
	return append(appendLength(dst, CodeBinary8, len(v)), v...)
}

// AppendString appends a string, which the caller knows to be UTF-8.
func AppendString[T ~string | ~[]byte](dst []byte, v T) []byte {
	return append(appendLength(dst, CodeString8, len(v)), v...)
}

// AppendSymbol appends a symbol.
func AppendSymbol[T ~string | ~[]byte](dst []byte, v T) []byte {
	return append(appendLength(dst, CodeSymbol8, len(v)), v...)
}

func appendLength(dst []byte, short Code, n int) []byte {
	if n <= math.MaxUint8 {
		return append(dst, byte(short), byte(n))
	}
	return binary.BigEndian.AppendUint32(append(dst, byte(short+widen)), uint32(n))
}

// AppendDescriptor starts a described value. The value must follow.
func AppendDescriptor(dst []byte, d Descriptor) []byte {
	return append(dst, byte(CodeDescribed), byte(CodeSmallUlong), byte(d))
}

// BeginMap starts a map. Append its keys and values, then call EndMap with the mark.
func BeginMap(dst []byte) (out []byte, mark int) { return beginCompound(dst, CodeMap8) }

// EndMap finishes a map of that many key and value pairs.
func EndMap(dst []byte, mark, pairs int) []byte { return endCompound(dst, mark, 2*pairs) }

// BeginList starts a list. Append its elements, then call EndList with the mark.
func BeginList(dst []byte) (out []byte, mark int) { return beginCompound(dst, CodeList8) }

// EndList finishes a list of count elements.
func EndList(dst []byte, mark, count int) []byte {
	if count == 0 {
		return append(dst[:mark], byte(CodeList0))
	}
	return endCompound(dst, mark, count)
}

// The code, size and count of a compound value take this many bytes.
const shortHead, longHead = 3, 9

func beginCompound(dst []byte, short Code) ([]byte, int) {
	return append(dst, byte(short), 0, 0), len(dst)
}

// endCompound fills in the size and count, and moves the elements if they
// turned out to need the long form.
func endCompound(dst []byte, mark, count int) []byte {
	size := len(dst) - mark - shortHead
	if size < math.MaxUint8 && count <= math.MaxUint8 {
		dst[mark+1], dst[mark+2] = byte(size+1), byte(count)
		return dst
	}
	dst = append(dst, make([]byte, longHead-shortHead)...)
	copy(dst[mark+longHead:], dst[mark+shortHead:])
	dst[mark] += widen
	binary.BigEndian.PutUint32(dst[mark+1:], uint32(size+4))
	binary.BigEndian.PutUint32(dst[mark+5:], uint32(count))
	return dst
}
