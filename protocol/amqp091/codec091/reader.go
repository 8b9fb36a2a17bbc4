package codec091

import (
	"encoding/binary"
	"fmt"
	"unicode/utf8"
)

// MaxShortString is the most bytes that a name or a short string can hold.
const MaxShortString = 255

// A reader consumes bytes and remembers its first failure, after which it
// yields only zero values.
type reader struct {
	rest []byte
	err  error
	// What checkValue has seen.
	checked, deepest int
}

func (r *reader) fail(format string, args ...any) {
	if r.err == nil {
		r.err = fmt.Errorf(format, args...)
	}
	r.rest = nil
}

// A shortfall is worded late, so that take is small enough to be inlined.
type shortfall struct {
	needed int64
	left   int
}

func (s shortfall) Error() string {
	return fmt.Sprintf("a field needs %d bytes, but only %d are left", s.needed, s.left)
}

func (r *reader) take(n uint32) []byte {
	if uint64(n) > uint64(len(r.rest)) {
		if r.err == nil {
			r.err = shortfall{int64(n), len(r.rest)}
		}
		r.rest = nil
		return nil
	}
	b := r.rest[:n:n]
	r.rest = r.rest[n:]
	return b
}

func (r *reader) u8() uint8 {
	if b := r.take(1); b != nil {
		return b[0]
	}
	return 0
}

func (r *reader) u16() uint16 {
	if b := r.take(2); b != nil {
		return binary.BigEndian.Uint16(b)
	}
	return 0
}

func (r *reader) u32() uint32 {
	if b := r.take(4); b != nil {
		return binary.BigEndian.Uint32(b)
	}
	return 0
}

func (r *reader) u64() uint64 {
	if b := r.take(8); b != nil {
		return binary.BigEndian.Uint64(b)
	}
	return 0
}

func (r *reader) short() []byte { return r.take(uint32(r.u8())) }
func (r *reader) long() []byte  { return r.take(r.u32()) }

// end reports the first failure, or else any input that was left over.
func (r *reader) end() error {
	if len(r.rest) > 0 {
		r.fail("%d bytes follow the last field", len(r.rest))
	}
	return r.err
}

// appendShort cuts what does not fit, between characters if it is UTF-8.
func appendShort[T string | []byte](dst []byte, s T) []byte {
	n := len(s)
	if n > MaxShortString {
		for n = MaxShortString; n > MaxShortString-utf8.UTFMax && !utf8.RuneStart(s[n]); {
			n--
		}
	}
	return append(append(dst, byte(n)), s[:n]...)
}

func appendLong[T string | []byte](dst []byte, s T) []byte {
	return append(binary.BigEndian.AppendUint32(dst, uint32(len(s))), s...)
}

// beginLong leaves room for a length, which endLong fills in.
func beginLong(dst []byte) []byte { return append(dst, 0, 0, 0, 0) }

func endLong(dst []byte, start int) []byte {
	binary.BigEndian.PutUint32(dst[start:], uint32(len(dst)-start-4))
	return dst
}
