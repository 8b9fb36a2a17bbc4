package codec091

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/tandemq/tandemq/core/message"
)

//go:generate go run ./internal/generate

// A MethodID is a class id in the high half and a method id in the low half.
type MethodID uint32

const (
	classConnection = 10
	classChannel    = 20
	classAccess     = 30
	classExchange   = 40
	classQueue      = 50
	classBasic      = 60
	classConfirm    = 85
	classTx         = 90
)

// String returns a name such as "basic.publish".
func (id MethodID) String() string {
	if name, m := lookup(id); m != nil {
		return name
	}
	return fmt.Sprintf("method %d of class %d", uint16(id), uint16(id>>16))
}

// A Method is a pointer to one of this package's method structs.
type Method interface {
	ID() MethodID
	// walk visits the fields in their order on the wire.
	walk(w *walker)
}

// ErrUnknownMethod is wrapped by ParseMethod for an id that the protocol lacks.
var ErrUnknownMethod = errors.New("unknown method")

// PeekMethod returns the id in a method frame's payload, or 0 if it is too short.
func PeekMethod(payload []byte) MethodID {
	if len(payload) < 4 {
		return 0
	}
	return MethodID(binary.BigEndian.Uint32(payload))
}

// ParseMethod decodes a method frame's payload, and keeps no reference to it.
func ParseMethod(payload []byte) (Method, error) {
	if len(payload) < 4 {
		return nil, fmt.Errorf("method frame of %d bytes is too short", len(payload))
	}
	id := PeekMethod(payload)
	_, m := lookup(id)
	if m == nil {
		return nil, fmt.Errorf("%w: %v", ErrUnknownMethod, id)
	}
	w := decoding(payload)
	m.walk(&w)
	if err := w.decoded(id); err != nil {
		return nil, err
	}
	return m, nil
}

// AppendMethod appends a method frame. A string above MaxShortString is cut.
func AppendMethod(dst []byte, channel uint16, m Method) []byte {
	w := encoding(dst, channel, m.ID())
	m.walk(&w)
	return endFrame(w.out, len(dst))
}

// The methods of every message get entry points of their own, because a call
// through the Method interface moves the walker to the heap.

// Parse is ParseMethod without allocating: m keeps each string that is unchanged.
func (m *BasicPublish) Parse(payload []byte) error {
	w := decoding(payload)
	m.walk(&w)
	return w.decoded(IDBasicPublish)
}

// Parse is ParseMethod without allocating.
func (m *BasicAck) Parse(payload []byte) error {
	w := decoding(payload)
	m.walk(&w)
	return w.decoded(IDBasicAck)
}

// Append is AppendMethod without allocating.
func (m *BasicAck) Append(dst []byte, channel uint16) []byte {
	w := encoding(dst, channel, IDBasicAck)
	m.walk(&w)
	return endFrame(w.out, len(dst))
}

// Append is AppendMethod without allocating.
func (m *BasicDeliver) Append(dst []byte, channel uint16) []byte {
	w := encoding(dst, channel, IDBasicDeliver)
	m.walk(&w)
	return endFrame(w.out, len(dst))
}

// A walker either fills the fields that it is shown or writes them out, so that
// each method states its layout once.
type walker struct {
	in       reader
	out      []byte
	encoding bool
}

func decoding(payload []byte) walker {
	w := walker{in: reader{rest: payload}}
	w.in.take(4)
	return w
}

func (w *walker) decoded(id MethodID) error {
	if err := w.in.end(); err != nil {
		return fmt.Errorf("cannot decode %v: %w", id, err)
	}
	return nil
}

func encoding(dst []byte, channel uint16, id MethodID) walker {
	return walker{out: binary.BigEndian.AppendUint32(beginFrame(dst, FrameMethod, channel), uint32(id)), encoding: true}
}

func (w *walker) u8(v *uint8) {
	if w.encoding {
		w.out = append(w.out, *v)
	} else {
		*v = w.in.u8()
	}
}

func (w *walker) u16(v *uint16) {
	if w.encoding {
		w.out = binary.BigEndian.AppendUint16(w.out, *v)
	} else {
		*v = w.in.u16()
	}
}

func (w *walker) u32(v *uint32) {
	if w.encoding {
		w.out = binary.BigEndian.AppendUint32(w.out, *v)
	} else {
		*v = w.in.u32()
	}
}

func (w *walker) u64(v *uint64) {
	if w.encoding {
		w.out = binary.BigEndian.AppendUint64(w.out, *v)
	} else {
		*v = w.in.u64()
	}
}

// bits packs neighbouring flags into one byte, from the lowest bit up.
func (w *walker) bits(flags ...*bool) {
	var packed uint8
	for i, flag := range flags {
		if *flag {
			packed |= 1 << i
		}
	}
	w.u8(&packed)
	if w.encoding {
		return
	}
	for i, flag := range flags {
		*flag = packed&(1<<i) != 0
	}
}

func (w *walker) short(v *string) {
	if w.encoding {
		w.out = appendShort(w.out, *v)
	} else if b := w.in.short(); *v != string(b) {
		*v = string(b)
	}
}

func (w *walker) long(v *string) {
	if w.encoding {
		w.out = appendLong(w.out, *v)
	} else {
		*v = string(w.in.long())
	}
}

func (w *walker) table(v *message.Table) {
	if w.encoding {
		w.out = appendTable(w.out, *v)
		return
	}
	var err error
	if *v, err = RawTable(w.in.long()).Decode(); err != nil {
		w.in.fail("%w", err)
	}
}
