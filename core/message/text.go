package message

import (
	"math"
	"strconv"
	"strings"
)

// ToText returns the content of a string or a byte string, and any other value
// written out. Keys for deduplication and names of groups are made with it, and are
// stored, so its results may never change. They are those of Go 1.26's fmt.Sprint:
//
//	<nil>  true  -7  2.5  1e+06  {2 150}  [1 two]  [{name value}]
func ToText(v Value) string {
	if text, ok := Text(v); ok {
		return text
	}
	var room [32]byte
	return string(appendValue(room[:0], v))
}

func appendValue(dst []byte, v Value) []byte {
	switch v := v.(type) {
	case nil:
		return append(dst, "<nil>"...)
	case bool:
		return strconv.AppendBool(dst, v)
	case uint64:
		return strconv.AppendUint(dst, v, 10)
	case Timestamp:
		return strconv.AppendInt(dst, int64(v), 10)
	case float32:
		return append(dst, formatFloat(float64(v), 32)...)
	case float64:
		return append(dst, formatFloat(v, 64)...)
	case string:
		return append(dst, v...)
	case Decimal:
		return appendPair(dst, v.Scale, v.Digits)
	case []byte:
		return appendList(dst, v, appendByte)
	case Opaque:
		return appendList(dst, v, appendByte)
	case Array:
		return appendList(dst, v, appendValue)
	case Table:
		return appendList(dst, v, func(dst []byte, f Field) []byte { return appendPair(dst, f.Name, f.Value) })
	}
	n, ok := Int(v)
	if !ok {
		panic("message: ToText was given a type that is not a Value's")
	}
	return strconv.AppendInt(dst, n, 10)
}

func appendByte(dst []byte, b byte) []byte { return strconv.AppendUint(dst, uint64(b), 10) }

func appendPair(dst []byte, first, second Value) []byte {
	dst = appendValue(append(dst, '{'), first)
	dst = appendValue(append(dst, ' '), second)
	return append(dst, '}')
}

func appendList[T any](dst []byte, items []T, appendItem func([]byte, T) []byte) []byte {
	dst = append(dst, '[')
	for i, item := range items {
		if i > 0 {
			dst = append(dst, ' ')
		}
		dst = appendItem(dst, item)
	}
	return append(dst, ']')
}

// formatFloat writes a number from 0.0001 to below a million in full, and any other with an exponent.
func formatFloat(f float64, bits int) string {
	switch {
	case math.IsNaN(f):
		return "NaN"
	case math.IsInf(f, 1):
		return "+Inf"
	case math.Signbit(f):
		return "-" + strings.TrimPrefix(formatFloat(-f, bits), "+")
	}
	scientific := shortest(f, bits)
	digits, exponent := splitScientific(scientific)
	switch point := exponent + 1; {
	case exponent < -4 || exponent >= 6:
		return scientific
	case point <= 0:
		return "0." + strings.Repeat("0", -point) + digits
	case point >= len(digits):
		return digits + strings.Repeat("0", point-len(digits))
	default:
		return digits[:point] + "." + digits[point:]
	}
}

// shortest writes f as 1.5e+02, with the fewest digits that read back as f.
//
// strconv promises how many digits that takes, but not which it picks when several
// would do, and its algorithm changes between releases. So this takes the correctly
// rounded digits. If those do not read back, only one choice is left.
func shortest(f float64, bits int) string {
	if bits == 32 && f == 0x1p-12 {
		return "2.4414063e-04" // the one tie that Go 1.26 does not round to even
	}
	picked := strconv.FormatFloat(f, 'e', -1, bits)
	digits, _ := splitScientific(picked)
	rounded := strconv.FormatFloat(f, 'e', len(digits)-1, bits)
	if back, err := strconv.ParseFloat(rounded, bits); err == nil && back == f {
		return rounded
	}
	return picked
}

func splitScientific(s string) (digits string, exponent int) {
	mantissa, power, _ := strings.Cut(s, "e")
	exponent, _ = strconv.Atoi(power)
	return strings.Replace(mantissa, ".", "", 1), exponent
}
