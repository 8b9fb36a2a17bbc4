package codec10

import (
	"fmt"
	"strconv"
	"strings"
)

// The state machine reads reply-to addresses, so percent-encoding must never
// change. That is why it is not left to net/url, whose rules get revised.

// Escape percent-encodes all but the unreserved characters of a URI.
func Escape(s string) string {
	const hexDigits = "0123456789ABCDEF"
	escaped := make([]byte, 0, 64)
	for i := range len(s) {
		if c := s[i]; isUnreserved(c) {
			escaped = append(escaped, c)
		} else {
			escaped = append(escaped, '%', hexDigits[c>>4], hexDigits[c&0xf])
		}
	}
	if len(escaped) == len(s) {
		return s
	}
	return string(escaped)
}

func isUnreserved(c byte) bool {
	return 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' || c == '-' || c == '.' || c == '_' || c == '~'
}

// unescape decodes each %XX, and leaves all other bytes as they are.
func unescape(s string) (string, error) {
	var decoded []byte
	for {
		before, after, found := strings.Cut(s, "%")
		if !found {
			return string(decoded) + s, nil
		}
		digits := after[:min(2, len(after))]
		c, err := strconv.ParseUint(digits, 16, 8)
		if err != nil || len(digits) < 2 {
			return "", fmt.Errorf("invalid URL escape %q", "%"+digits)
		}
		decoded = append(append(decoded, before...), byte(c))
		s = after[2:]
	}
}
