package codec10

// A State is any delivery state, in one flat struct so that decoding it
// allocates nothing. The zero State is the absent one.
type State struct {
	// Kind is DescReceived, DescAccepted, DescRejected, DescReleased,
	// DescModified or DescDeclared. It is zero if there is no state, or if a
	// transactional state has no outcome.
	Kind Descriptor
	// Transactional wraps the outcome in a transactional state with TxnID.
	Transactional bool
	// DeliveryFailed, UndeliverableHere and Annotations belong to modified.
	DeliveryFailed    bool
	UndeliverableHere bool
	// SectionNumber and SectionOffset belong to received.
	SectionNumber uint32
	SectionOffset uint64
	Annotations   Map
	// Error belongs to rejected.
	Error *Error
	// TxnID belongs to declared and to transactional states.
	TxnID []byte
}

func (s *State) present() bool { return s.Kind != 0 || s.Transactional }

// StateOf reads a state out of a value tree, such as an entry of an unsettled map.
func StateOf(v any) (State, error) {
	var s State
	if v == nil {
		return s, nil
	}
	_, err := Decode(AppendValue(nil, v), &s)
	return s, err
}

func (w *walker) state(s *State) {
	if w.nested(s.present()) {
		s.walk(w)
		w.walked()
	}
}

func (s *State) walk(w *walker) {
	if !w.encoding {
		s.Transactional = w.in.peekDescriptor() == DescTransactionalState
	}
	if !s.Transactional {
		s.walkPlain(w)
		return
	}
	outer := w.begin(DescTransactionalState)
	w.require("txn-id").binary(&s.TxnID)
	if w.nested(s.Kind != 0) {
		s.walkPlain(w)
		w.walked()
	}
	w.end(outer)
}

func (s *State) walkPlain(w *walker) {
	if !w.encoding {
		s.Kind = w.in.peekDescriptor()
	}
	outer := w.begin(s.Kind)
	switch s.Kind {
	case DescAccepted, DescReleased:
	case DescReceived:
		w.require("section-number").uint(&s.SectionNumber)
		w.require("section-offset").ulong(&s.SectionOffset)
	case DescRejected:
		w.error(&s.Error)
	case DescModified:
		w.bool(&s.DeliveryFailed)
		w.bool(&s.UndeliverableHere)
		w.entries(&s.Annotations)
	case DescDeclared:
		w.require("txn-id").binary(&s.TxnID)
	default:
		w.in.fail("not a delivery state")
	}
	w.end(outer)
}
