package codec10

import (
	"encoding/binary"
	"math"
	"unicode/utf8"
)

// A Reader is a cursor over encoded values. After its first failure it is
// empty, every method returns zero, and Err says what went wrong.
type Reader struct {
	buf []byte
	err *Error
	// Counted against maxElements and maxEmptyElements.
	elements, emptyElements int
	// What Check has passed: the number of values, and the depth of the deepest.
	checked, deepest int
}

// NewReader returns a Reader at the start of b.
func NewReader(b []byte) Reader { return Reader{buf: b} }

// Err returns the first failure, an *Error, or nil.
func (r *Reader) Err() error {
	if r.err == nil {
		return nil
	}
	return r.err
}

// Rest returns the bytes that have not been read.
func (r *Reader) Rest() []byte { return r.buf }

func (r *Reader) fail(format string, args ...any) {
	if r.err == nil {
		r.err = Errorf(DecodeError, format, args...)
	}
	r.buf = nil
}

func (r *Reader) mismatch(want string, got Code) {
	r.fail("expected %s, found format code 0x%02x", want, uint8(got))
}

func (r *Reader) take(n uint64) []byte {
	if n > uint64(len(r.buf)) {
		r.fail("a value needs %d bytes, and only %d are left", n, len(r.buf))
		return nil
	}
	b := r.buf[:n:n]
	r.buf = r.buf[n:]
	return b
}

// unsigned reads a big-endian number of up to eight bytes.
func unsigned(b []byte) uint64 {
	switch len(b) {
	case 1:
		return uint64(b[0])
	case 2:
		return uint64(binary.BigEndian.Uint16(b))
	case 4:
		return uint64(binary.BigEndian.Uint32(b))
	case 8:
		return binary.BigEndian.Uint64(b)
	}
	return 0
}

func signed(b []byte) int64 {
	shift := 64 - 8*len(b)
	return int64(unsigned(b)<<shift) >> shift
}

func (r *Reader) code() Code {
	if len(r.buf) == 0 {
		r.fail("the data ends where a value should start")
		return CodeNull
	}
	c := Code(r.buf[0])
	r.buf = r.buf[1:]
	return c
}

// content reads what follows the code c, without any length field.
func (r *Reader) content(c Code) []byte {
	switch {
	case c.Type() == CodeDescribed:
		r.fail("unknown format code 0x%02x", uint8(c))
		return nil
	case c < CodeUbyte:
		return nil
	case c < CodeBinary8:
		return r.take(1 << (c>>4 - CodeUbyte>>4))
	}
	return r.take(unsigned(r.take(uint64(c.lengthWidth()))))
}

// Peek returns the code of the next value, or CodeNull if there is none.
func (r *Reader) Peek() Code {
	if len(r.buf) == 0 {
		return CodeNull
	}
	return Code(r.buf[0])
}

// Null skips the next value if it is null, and says whether it was.
func (r *Reader) Null() bool {
	if len(r.buf) > 0 && Code(r.buf[0]) == CodeNull {
		r.buf = r.buf[1:]
		return true
	}
	return false
}

// Bool reads a boolean.
func (r *Reader) Bool() bool {
	c := r.code()
	if c.Type() != CodeBool {
		r.mismatch("a boolean", c)
		return false
	}
	return r.boolean(c, r.content(c))
}

func (r *Reader) boolean(c Code, content []byte) bool {
	n := unsigned(content)
	if n > 1 {
		r.fail("a boolean is %d, not 0 or 1", n)
	}
	return c == CodeTrue || n == 1
}

// Ulong reads an unsigned integer of any width.
func (r *Reader) Ulong() uint64 {
	switch c := r.code(); c {
	case CodeUint0, CodeUlong0:
		return 0
	case CodeUbyte, CodeSmallUint, CodeSmallUlong:
		return unsigned(r.take(1))
	case CodeUshort:
		return unsigned(r.take(2))
	case CodeUint:
		return unsigned(r.take(4))
	case CodeUlong:
		return unsigned(r.take(8))
	default:
		r.mismatch("an unsigned integer", c)
		return 0
	}
}

func (r *Reader) upTo(limit uint64) uint64 {
	n := r.Ulong()
	if n > limit {
		r.fail("the number %d is over its field's limit of %d", n, limit)
		return 0
	}
	return n
}

// Uint reads an unsigned integer that fits 32 bits.
func (r *Reader) Uint() uint32 { return uint32(r.upTo(math.MaxUint32)) }

// Timestamp reads milliseconds since the Unix epoch.
func (r *Reader) Timestamp() int64 {
	if c := r.code(); c != CodeTimestamp {
		r.mismatch("a timestamp", c)
	}
	return int64(unsigned(r.take(8)))
}

// Binary reads a binary value. An empty one is not nil.
func (r *Reader) Binary() []byte {
	c := r.code()
	if c&^widen != CodeBinary8 {
		r.mismatch("binary data", c)
		return nil
	}
	return r.content(c)
}

// Text reads a string or a symbol.
func (r *Reader) Text() []byte {
	c := r.code()
	if !c.isText() {
		r.mismatch("a string or a symbol", c)
		return nil
	}
	return r.content(c)
}

func (r *Reader) validText() []byte {
	b := r.Text()
	if !utf8.Valid(b) {
		r.fail("a string or symbol is not valid UTF-8")
	}
	return b
}

func (c Code) isText() bool { return c&^widen == CodeString8 || c&^widen == CodeSymbol8 }

// Raw returns the whole encoding of the next value, without looking inside it.
func (r *Reader) Raw() []byte {
	start := r.buf
	// A described value is two more values, so a counter does for recursion.
	for pending := 1; pending > 0 && r.err == nil; pending-- {
		if c := r.code(); c == CodeDescribed {
			pending += 2
		} else {
			r.content(c)
		}
	}
	if r.err != nil {
		return nil
	}
	n := len(start) - len(r.buf)
	return start[:n:n]
}

// Descriptor reads the descriptor of a described value, and stops at the value.
// One that the standard does not define is returned as DescUnknown.
func (r *Reader) Descriptor() Descriptor {
	if b := r.buf; len(b) >= 3 && Code(b[0]) == CodeDescribed && Code(b[1]) == CodeSmallUlong {
		r.buf = b[3:]
		return Descriptor(b[2])
	}
	if c := r.code(); c != CodeDescribed {
		r.mismatch("a described value", c)
		return DescUnknown
	}
	if r.Peek().Type() == CodeSymbol {
		return descriptorNamed(r.Text())
	}
	if n := r.Ulong(); n < uint64(DescUnknown) && r.err == nil {
		return Descriptor(n)
	}
	return DescUnknown
}

func (r *Reader) peekDescriptor() Descriptor {
	start := r.buf
	d := r.Descriptor()
	if r.err == nil {
		r.buf = start
	}
	return d
}

// enter narrows the reader to the elements of the list, map or array whose code
// c was just read. It returns their count, and what leave needs.
func (r *Reader) enter(c Code) (count int, after []byte) {
	content := r.content(c)
	after, r.buf = r.buf, content
	if c == CodeList0 {
		return 0, after
	}
	n := unsigned(r.take(uint64(c.lengthWidth())))
	switch kind := c.Type(); {
	case kind != CodeArray && n > uint64(len(r.buf)) || n > math.MaxInt32:
		r.fail("%d elements cannot fit in %d bytes", n, len(r.buf))
	case kind == CodeMap && n%2 != 0:
		r.fail("a map has %d elements, so one key lacks a value", n)
	default:
		return int(n), after
	}
	return 0, after
}

func (r *Reader) leave(after []byte) {
	if len(r.buf) > 0 {
		r.fail("%d bytes follow the last element of a list, map or array", len(r.buf))
	}
	if r.err == nil {
		r.buf = after
	}
}

func (r *Reader) open(kind Code, name string) (count int, after []byte) {
	c := r.code()
	if c.Type() != kind {
		r.mismatch(name, c)
		return 0, nil
	}
	return r.enter(c)
}

// itemCode reads the rest of an array's constructor, and checks its count.
func (r *Reader) itemCode(count int) Code {
	c := r.code()
	switch {
	case c.Type() == CodeDescribed:
		r.fail("unknown format code 0x%02x in an array", uint8(c))
	case c < CodeUbyte && count > maxEmptyElements-r.emptyElements:
		r.fail("arrays hold more than %d elements of no width", maxEmptyElements)
	case c < CodeUbyte:
		r.emptyElements += count
	case count > len(r.buf):
		r.fail("%d array elements cannot fit in %d bytes", count, len(r.buf))
	}
	return c
}

func (r *Reader) tooDeep(depth int) bool {
	if depth > MaxDepth {
		r.fail("values are nested more than %d deep", MaxDepth)
	}
	return r.err != nil
}

// Check skips the next value, and fails unless it is well formed throughout.
func (r *Reader) Check() { r.check(r.code(), 0) }

func (r *Reader) check(c Code, depth int) {
	if r.tooDeep(depth) {
		return
	}
	r.checked, r.deepest = r.checked+1, max(r.deepest, depth)
	switch {
	case c == CodeDescribed:
		r.check(r.code(), depth+1)
		r.check(r.code(), depth+1)
	case c == CodeBool:
		r.boolean(c, r.content(c))
	case c < CodeList8:
		r.content(c)
	case c.Type() == CodeArray:
		n, after := r.enter(c)
		for ; r.Peek() == CodeDescribed; depth++ {
			r.code()
			r.check(r.code(), depth+1)
		}
		for item := r.itemCode(n); n > 0 && r.err == nil; n-- {
			r.check(item, depth+1)
		}
		r.leave(after)
	default:
		n, after := r.enter(c)
		for ; n > 0 && r.err == nil; n-- {
			r.check(r.code(), depth+1)
		}
		r.leave(after)
	}
}
