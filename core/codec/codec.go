// Package codec encodes what is stored and replicated: commands, records and messages.
//
// A type lists its fields once, in a function that takes a Walker, and that one
// list both encodes and decodes. Integers are varints; strings, byte strings and
// lists start with their length. A record that ends early leaves its remaining
// fields zero, and one that is too long is damaged. So a later level adds fields
// at a record's end, with Extension.
//
// This package is not an API.
package codec

import (
	"encoding/binary"
	"errors"
	"slices"
)

// ErrDamaged reports input that no Walker wrote.
var ErrDamaged = errors.New("damaged encoding")

// A Walker appends fields to a buffer, or reads them from one.
// After an error, every read gives zero.
type Walker struct {
	buf     []byte
	reading bool
	err     error
}

// Writer returns a Walker that appends to dst.
func Writer(dst []byte) Walker { return Walker{buf: dst} }

// Reader returns a Walker that reads src. What it reads shares no memory with src.
func Reader(src []byte) Walker { return Walker{buf: src, reading: true} }

// Encode returns the fields that walk visits.
func Encode(walk func(*Walker)) []byte {
	w := Writer(make([]byte, 0, 96)) // most records then never grow
	walk(&w)
	return w.buf
}

// Decode fills the fields that walk visits, and requires that they use up src.
func Decode(src []byte, walk func(*Walker)) error {
	w := Reader(src)
	walk(&w)
	return w.Finish()
}

// Grow makes room to write that many bytes.
func (w *Walker) Grow(bytes int) { w.buf = slices.Grow(w.buf, bytes) }

// Reading reports whether the walker decodes.
func (w *Walker) Reading() bool { return w.reading }

// Buffer returns what has been written, or what is left to read.
func (w *Walker) Buffer() []byte { return w.buf }

// Err returns the first error.
func (w *Walker) Err() error { return w.err }

// Finish returns the first error, or ErrDamaged if input is left over.
func (w *Walker) Finish() error {
	if len(w.buf) > 0 {
		w.Fail()
	}
	return w.err
}

// Fail marks the input as damaged.
func (w *Walker) Fail() { w.buf, w.err = nil, ErrDamaged }

// Uint walks an unsigned integer.
func Uint[T ~uint8 | ~uint16 | ~uint32 | ~uint64](w *Walker, v *T) {
	if !w.reading {
		w.buf = binary.AppendUvarint(w.buf, uint64(*v))
		return
	}
	n := w.readUint()
	*v = T(n)
	if uint64(*v) != n {
		w.Fail()
	}
}

// Int walks a signed integer.
func Int[T ~int | ~int8 | ~int16 | ~int32 | ~int64](w *Walker, v *T) {
	zigzag := uint64(*v)<<1 ^ uint64(int64(*v)>>63)
	Uint(w, &zigzag)
	if w.reading {
		*v = T(int64(zigzag>>1) ^ -int64(zigzag&1))
	}
}

func (w *Walker) readUint() uint64 {
	if len(w.buf) == 0 {
		return 0
	}
	if first := w.buf[0]; first < 0x80 { // as most fields are
		w.buf = w.buf[1:]
		return uint64(first)
	}
	n, size := binary.Uvarint(w.buf)
	if size <= 0 {
		w.Fail()
		return 0
	}
	w.buf = w.buf[size:]
	return n
}

// Flags walks booleans as the bits of one integer, lowest first.
func (w *Walker) Flags(flags ...*bool) {
	var bits uint64
	if w.reading {
		bits = w.readUint()
		for i, f := range flags {
			*f = bits>>i&1 == 1
		}
		return
	}
	for i, f := range flags {
		if *f {
			bits |= 1 << i
		}
	}
	Uint(w, &bits)
}

// Len walks the length of something whose items take a byte or more each.
func (w *Walker) Len(n int) int {
	length := uint64(n)
	Uint(w, &length)
	if w.reading && length > uint64(len(w.buf)) {
		w.Fail()
		return 0
	}
	return int(length)
}

func (w *Walker) take(n int) []byte {
	b := w.buf[:n]
	w.buf = w.buf[n:]
	return b
}

// String walks a string. Reading keeps the string that s holds if it is equal.
func (w *Walker) String(s *string) {
	n := w.Len(len(*s))
	if !w.reading {
		w.buf = append(w.buf, *s...)
	} else if b := w.take(n); *s != string(b) {
		*s = string(b)
	}
}

// Bytes walks a byte string.
func (w *Walker) Bytes(b *[]byte) {
	n := w.Len(len(*b))
	if w.reading {
		*b = append([]byte(nil), w.take(n)...)
	} else {
		w.buf = append(w.buf, *b...)
	}
}

// Strings walks a list of strings.
func (w *Walker) Strings(list *[]string) { List(w, list, w.String) }

// maxReserved bounds the items that a damaged length can make room for.
const maxReserved = 1024

// List walks a slice, whose items must each take a byte or more.
func List[S ~[]T, T any](w *Walker, list *S, item func(*T)) {
	n := w.Len(len(*list))
	if w.reading {
		*list = slices.Grow(S(nil), min(n, maxReserved))
		for ; n > 0 && w.err == nil; n-- {
			var zero T
			*list = append(*list, zero)
			item(&(*list)[len(*list)-1])
		}
		return
	}
	for i := range *list {
		item(&(*list)[i])
	}
}

// Optional walks a pointer that may be nil.
func Optional[T any](w *Walker, p **T, item func(*T)) {
	present := *p != nil
	w.Flags(&present)
	if !present {
		return
	}
	if w.reading {
		*p = new(T)
	}
	item(*p)
}

// Extension walks fields that a later level has added at the end of a record. They
// are written only if used is set, so a record without them keeps its earlier bytes.
// If one extension of a record is used, all before it must be.
func (w *Walker) Extension(used bool, fields func()) {
	if w.reading {
		used = len(w.buf) > 0
	}
	if used {
		fields()
	}
}

// Record walks a nested record, which has its length in front.
func (w *Walker) Record(fields func()) { w.RecordOf(0, fields) }

// RecordOf is Record for one that takes at least that many bytes. It leaves the right
// room for the length, so that a large record seldom has to be moved.
func (w *Walker) RecordOf(least int, fields func()) {
	if w.reading {
		inner := w.take(w.Len(0))
		rest := w.buf
		w.buf = inner
		fields()
		if w.Finish() == nil {
			w.buf = rest
		}
		return
	}
	start := len(w.buf)
	w.buf = binary.AppendUvarint(w.buf, uint64(least))
	room := len(w.buf) - start
	fields()
	size := len(w.buf) - start - room
	var prefix [binary.MaxVarintLen64]byte
	n := binary.PutUvarint(prefix[:], uint64(size))
	if n > room {
		w.buf = append(w.buf, prefix[room:n]...)
		copy(w.buf[start+n:], w.buf[start+room:start+room+size])
	}
	copy(w.buf[start:], prefix[:n])
}
