package codec10

import (
	"math"

	"github.com/tandemq/tandemq/core/message"
)

// A walker visits the fields of a composite type in order, and either encodes
// or decodes each, so one walk method describes a type for both directions.
// A field at its default is encoded as null, and trailing nulls are left out.
// Decoding expects a zeroed struct.
type walker struct {
	in       Reader
	out      []byte
	encoding bool
	// required is set while the next field is mandatory.
	required bool
	list     fieldList
}

// A fieldList is the position inside one composite value.
type fieldList struct {
	kind Descriptor
	// count is the number of fields written, or left to read.
	count int
	// mark is where the list starts in out.
	mark int
	// kept and keptEnd are count and len(out) at the last field that was not null.
	kept, keptEnd int
	// after is the input that follows the list.
	after []byte
}

// begin enters a composite value, and returns the enclosing position for end.
func (w *walker) begin(kind Descriptor) fieldList {
	outer := w.list
	w.list = fieldList{kind: kind}
	if w.encoding {
		w.out, w.list.mark = BeginList(AppendDescriptor(w.out, kind))
		return outer
	}
	if found := w.in.Descriptor(); found != kind {
		w.in.fail("expected %v, found %v", kind, found)
	}
	w.list.count, w.list.after = w.in.open(CodeList, "a list")
	return outer
}

func (w *walker) end(outer fieldList) {
	if l := &w.list; w.encoding {
		w.out = EndList(w.out[:max(l.keptEnd, l.mark)], l.mark, l.kept)
	} else {
		// A later revision of the standard may add fields.
		for ; l.count > 0 && w.in.err == nil; l.count-- {
			w.in.Check()
		}
		w.in.leave(l.after)
		if w.in.err != nil {
			w.in.err.Description = l.kind.String() + ": " + w.in.err.Description
		}
	}
	w.list = outer
}

// require makes the next field mandatory.
func (w *walker) require(name string) *walker {
	if w.encoding {
		w.required = true
	} else if w.in.err == nil && (w.list.count == 0 || len(w.in.buf) > 0 && w.in.Peek() == CodeNull) {
		w.in.fail("the mandatory field %s is missing", name)
		w.in.err.Condition = InvalidField
	}
	return w
}

// put says whether the field's value is to be written now. If so, wrote follows.
func (w *walker) put(present bool) bool {
	if !w.encoding {
		return false
	}
	w.list.count++
	if present || w.required {
		return true
	}
	w.out = AppendNull(w.out)
	return false
}

func (w *walker) wrote(out []byte) {
	w.out, w.required = out, false
	w.list.kept, w.list.keptEnd = w.list.count, len(out)
}

// get says whether the field has a value to be read now.
func (w *walker) get() bool {
	if w.encoding || w.list.count == 0 {
		return false
	}
	w.list.count--
	return !w.in.Null() && w.in.err == nil
}

// continues says whether any of the remaining fields is to be written or read.
func (w *walker) continues(anyPresent bool) bool {
	return anyPresent || !w.encoding && w.list.count > 0
}

// nested says whether the field holds a composite value to walk. If so, walked follows.
func (w *walker) nested(present bool) bool { return w.put(present) || w.get() }

func (w *walker) walked() {
	if w.encoding {
		w.wrote(w.out)
	}
}

// fallback gives a field its default before it is decoded.
func fallback[T any](w *walker, p *T, v T) {
	if !w.encoding {
		*p = v
	}
}

func (w *walker) bool(p *bool) {
	if w.put(*p) {
		w.wrote(AppendBool(w.out, *p))
	} else if w.get() {
		*p = w.in.Bool()
	}
}

func (w *walker) optUbyte(p *Opt[uint8], limit uint8) {
	if w.put(p.Set) {
		w.wrote(append(w.out, byte(CodeUbyte), p.Value))
	} else if w.get() {
		*p = Some(uint8(w.in.upTo(uint64(limit))))
	}
}

// ubyte is always written, because some clients treat a null settle mode as their own choice.
func (w *walker) ubyte(p *uint8, absent, limit uint8) {
	o := Opt[uint8]{*p, w.encoding}
	w.optUbyte(&o, limit)
	fallback(w, p, o.Or(absent))
}

func (w *walker) optUshort(p *Opt[uint16]) {
	if w.put(p.Set) {
		w.wrote(append(w.out, byte(CodeUshort), byte(p.Value>>8), byte(p.Value)))
	} else if w.get() {
		*p = Some(uint16(w.in.upTo(math.MaxUint16)))
	}
}

func (w *walker) uint(p *uint32) {
	if w.put(*p != 0) {
		w.wrote(AppendUint(w.out, *p))
	} else if w.get() {
		*p = w.in.Uint()
	}
}

func (w *walker) optUint(p *Opt[uint32]) {
	if w.put(p.Set) {
		w.wrote(AppendUint(w.out, p.Value))
	} else if w.get() {
		*p = Some(w.in.Uint())
	}
}

func (w *walker) ulong(p *uint64) {
	if w.put(*p != 0) {
		w.wrote(appendUlong(w.out, *p))
	} else if w.get() {
		*p = w.in.Ulong()
	}
}

func (w *walker) optTimestamp(p *Opt[message.Timestamp]) {
	if w.put(p.Set) {
		w.wrote(AppendTimestamp(w.out, int64(p.Value)))
	} else if w.get() {
		*p = Some(message.Timestamp(w.in.Timestamp()))
	}
}

func (w *walker) binary(p *[]byte) {
	if w.put(*p != nil) {
		w.wrote(AppendBinary(w.out, *p))
	} else if w.get() {
		*p = w.in.Binary()
	}
}

func (w *walker) optString(p *Opt[string]) {
	if w.put(p.Set) {
		w.wrote(AppendString(w.out, p.Value))
	} else if w.get() {
		*p = Some(string(w.in.validText()))
	}
}

func (w *walker) string(p *string) {
	o := Opt[string]{*p, *p != ""}
	w.optString(&o)
	fallback(w, p, o.Value)
}

func (w *walker) optSymbol(p *Opt[Symbol]) {
	if w.put(p.Set) {
		w.wrote(AppendSymbol(w.out, p.Value))
	} else if w.get() {
		*p = Some(Symbol(w.in.validText()))
	}
}

func (w *walker) symbol(p *Symbol, absent Symbol) {
	o := Opt[Symbol]{*p, *p != absent && *p != ""}
	w.optSymbol(&o)
	fallback(w, p, o.Or(absent))
}

// symbols is a field that holds one symbol or an array of them.
func (w *walker) symbols(p *[]Symbol) {
	if w.put(len(*p) > 0) {
		a := Array{Type: CodeSymbol}
		for _, s := range *p {
			a.Items = append(a.Items, s)
		}
		w.wrote(AppendValue(w.out, a))
	} else if w.get() {
		items := []any{w.in.Value()}
		switch v := items[0].(type) {
		case Array:
			items = v.Items
		case List:
			items = v
		}
		for _, item := range items {
			s, ok := Text(item)
			if !ok {
				w.in.fail("expected symbols, found a value of another type")
				return
			}
			*p = append(*p, Symbol(s))
		}
	}
}

func (w *walker) entries(p *Map) {
	if w.put(*p != nil) {
		w.wrote(AppendValue(w.out, *p))
	} else if w.get() {
		if c := w.in.Peek(); c.Type() != CodeMap {
			w.in.mismatch("a map", c)
		}
		*p, _ = w.in.Value().(Map)
	}
}

func (w *walker) value(p *any) {
	if w.put(*p != nil) {
		w.wrote(AppendValue(w.out, *p))
	} else if w.get() {
		*p = w.in.Value()
	}
}

func (w *walker) error(p **Error) {
	if w.nested(*p != nil) {
		allocate(p).walk(w)
		w.walked()
	}
}

// allocate returns *p, after pointing it at a new value if it was nil.
func allocate[T any](p **T) *T {
	if *p == nil {
		*p = new(T)
	}
	return *p
}
