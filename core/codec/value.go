package codec

import (
	"fmt"
	"math"

	"github.com/tandemq/tandemq/core/message"
)

// maxDepth is far above what the protocols let in. It only stops damaged input
// from exhausting the stack.
const maxDepth = 1000

// The stored tag of each type of value.
const (
	tagNil uint8 = iota
	tagBool
	tagInt8
	tagUint8
	tagInt16
	tagUint16
	tagInt32
	tagUint32
	tagInt64
	tagUint64
	tagFloat32
	tagFloat64
	tagString
	tagBytes
	tagTimestamp
	tagDecimal
	tagArray
	tagTable
	tagOpaque
)

// Table walks a table.
func (w *Walker) Table(t *message.Table) { w.table(t, 0) }

func (w *Walker) table(t *message.Table, depth int) {
	List(w, t, func(f *message.Field) {
		w.String(&f.Name)
		w.value(&f.Value, depth+1)
	})
}

func (w *Walker) value(v *message.Value, depth int) {
	tag := tagOf(*v)
	Uint(w, &tag)
	if w.reading && depth > maxDepth {
		w.Fail()
		return
	}
	switch tag {
	case tagNil:
	case tagBool:
		typed(w, v, func(w *Walker, b *bool) { w.Flags(b) })
	case tagInt8:
		typed(w, v, Int[int8])
	case tagUint8:
		typed(w, v, Uint[uint8])
	case tagInt16:
		typed(w, v, Int[int16])
	case tagUint16:
		typed(w, v, Uint[uint16])
	case tagInt32:
		typed(w, v, Int[int32])
	case tagUint32:
		typed(w, v, Uint[uint32])
	case tagInt64:
		typed(w, v, Int[int64])
	case tagUint64:
		typed(w, v, Uint[uint64])
	case tagFloat32:
		typed(w, v, func(w *Walker, f *float32) {
			bits := math.Float32bits(*f)
			Uint(w, &bits)
			*f = math.Float32frombits(bits)
		})
	case tagFloat64:
		typed(w, v, func(w *Walker, f *float64) {
			bits := math.Float64bits(*f)
			Uint(w, &bits)
			*f = math.Float64frombits(bits)
		})
	case tagString:
		typed(w, v, (*Walker).String)
	case tagBytes:
		typed(w, v, (*Walker).Bytes)
	case tagTimestamp:
		typed(w, v, Int[message.Timestamp])
	case tagDecimal:
		typed(w, v, func(w *Walker, d *message.Decimal) {
			Uint(w, &d.Scale)
			Int(w, &d.Digits)
		})
	case tagArray:
		typed(w, v, func(w *Walker, a *message.Array) {
			List(w, a, func(item *message.Value) { w.value(item, depth+1) })
		})
	case tagTable:
		typed(w, v, func(w *Walker, t *message.Table) { w.table(t, depth) })
	case tagOpaque:
		typed(w, v, func(w *Walker, o *message.Opaque) { w.Bytes((*[]byte)(o)) })
	default:
		w.Fail()
	}
}

// typed walks the T in v. Encoding leaves v alone: other goroutines may be reading it.
func typed[T any](w *Walker, v *message.Value, walk func(*Walker, *T)) {
	inner, _ := (*v).(T)
	walk(w, &inner)
	if w.reading {
		*v = inner
	}
}

func tagOf(v message.Value) uint8 {
	switch v.(type) {
	case nil:
		return tagNil
	case bool:
		return tagBool
	case int8:
		return tagInt8
	case uint8:
		return tagUint8
	case int16:
		return tagInt16
	case uint16:
		return tagUint16
	case int32:
		return tagInt32
	case uint32:
		return tagUint32
	case int64:
		return tagInt64
	case uint64:
		return tagUint64
	case float32:
		return tagFloat32
	case float64:
		return tagFloat64
	case string:
		return tagString
	case []byte:
		return tagBytes
	case message.Timestamp:
		return tagTimestamp
	case message.Decimal:
		return tagDecimal
	case message.Array:
		return tagArray
	case message.Table:
		return tagTable
	case message.Opaque:
		return tagOpaque
	}
	panic(fmt.Sprintf("codec: %T is not a message.Value", v))
}
