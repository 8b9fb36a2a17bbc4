package bridge

import (
	"bytes"
	"encoding/hex"
	"math/big"
	"strconv"
	"strings"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

const urnPrefix = "urn:uuid:"

func appendURN(dst, uuid []byte) []byte {
	dst = hex.AppendEncode(append(dst, urnPrefix...), uuid[:4])
	for _, group := range [...][]byte{uuid[4:6], uuid[6:8], uuid[8:10], uuid[10:]} {
		dst = hex.AppendEncode(append(dst, '-'), group)
	}
	return dst
}

// parseURN accepts only what appendURN writes, so that an id comes back letter for letter.
func parseURN(s []byte) (uuid codec10.UUID, ok bool) {
	var canonical [len(urnPrefix) + 36]byte
	if len(s) != len(canonical) || string(s[:len(urnPrefix)]) != urnPrefix {
		return uuid, false
	}
	digits := s[len(urnPrefix):]
	for i := range uuid {
		if i == 4 || i == 6 || i == 8 || i == 10 {
			digits = digits[1:]
		}
		if _, err := hex.Decode(uuid[i:], digits[:2]); err != nil {
			return uuid, false
		}
		digits = digits[2:]
	}
	return uuid, bytes.Equal(appendURN(canonical[:0], uuid[:]), s)
}

func formatDecimal091(d message.Decimal) string {
	digits, negative := strings.CutPrefix(strconv.Itoa(int(d.Digits)), "-")
	return formatDecimal(negative, digits, -int(d.Scale))
}

// formatDecimal10 reads an IEEE 754 decimal of 4, 8 or 16 bytes with a binary significand.
func formatDecimal10(encoded []byte) string {
	width := 8 * len(encoded)
	exponentBits, precision := width/16+6, 9*width/32-2
	bias := 3<<(exponentBits-3) + precision - 2
	negative, combination := encoded[0]&0x80 != 0, encoded[0]>>2&0x1f
	switch {
	case combination == 0x1f:
		return "NaN"
	case combination == 0x1e && negative:
		return "-Infinity"
	case combination == 0x1e:
		return "Infinity"
	}
	// After the bits 11 the exponent starts two bits later, and the significand starts with an implied 100.
	significandBits, implied := width-1-exponentBits, combination>>3 == 3
	if implied {
		significandBits -= 2
	}
	high, significand := new(big.Int).QuoRem(new(big.Int).SetBytes(encoded), new(big.Int).Lsh(big.NewInt(1), uint(significandBits)), new(big.Int))
	if implied {
		significand.SetBit(significand, significandBits+2, 1)
	}
	digits := significand.String()
	if len(digits) > precision { // the standard reads such a significand as zero
		digits = "0"
	}
	return formatDecimal(negative, digits, int(high.Int64())&(1<<exponentBits-1)-bias)
}

// formatDecimal writes digits times ten to the exponent as 12.50, or as 125E3
// where a point would invent digits or need many zeros.
func formatDecimal(negative bool, digits string, exponent int) string {
	const maxLeadingZeros = 6
	switch point := len(digits) + exponent; {
	case exponent == 0:
	case exponent > 0 || point < -maxLeadingZeros:
		digits += "E" + strconv.Itoa(exponent)
	case point > 0:
		digits = digits[:point] + "." + digits[point:]
	default:
		digits = "0." + strings.Repeat("0", -point) + digits
	}
	if negative {
		return "-" + digits
	}
	return digits
}
