package codec10

// A Composite is a pointer to one of the standard's described lists: a
// performative, SASL frame, terminus, State, Error, Header, Properties,
// Declare or Discharge.
type Composite interface{ walk(*walker) }

// Append appends the encoding of c.
func Append(dst []byte, c Composite) []byte {
	w := walker{out: dst, encoding: true}
	w.composite(c)
	return w.out
}

// Decode fills c, which must be zero, from the start of b. It returns the rest of b.
func Decode(b []byte, c Composite) (rest []byte, err error) {
	w := walker{in: NewReader(b)}
	w.composite(c)
	return w.in.buf, w.in.Err()
}

// composite calls walk on the concrete type. A call through the interface would
// move both the walker and c to the heap.
func (w *walker) composite(c Composite) {
	switch c := c.(type) {
	case *Transfer:
		c.walk(w)
	case *Disposition:
		c.walk(w)
	case *Flow:
		c.walk(w)
	case *Header:
		c.walk(w)
	case *Properties:
		c.walk(w)
	case *Open:
		c.walk(w)
	case *Begin:
		c.walk(w)
	case *Attach:
		c.walk(w)
	case *Detach:
		c.walk(w)
	case *End:
		c.walk(w)
	case *Close:
		c.walk(w)
	case *SASLMechanisms:
		c.walk(w)
	case *SASLInit:
		c.walk(w)
	case *SASLChallenge:
		c.walk(w)
	case *SASLResponse:
		c.walk(w)
	case *SASLOutcome:
		c.walk(w)
	case *Source:
		c.walk(w)
	case *Target:
		c.walk(w)
	case *Coordinator:
		c.walk(w)
	case *Declare:
		c.walk(w)
	case *Discharge:
		c.walk(w)
	case *State:
		c.walk(w)
	case *Error:
		c.walk(w)
	default:
		panic("codec10: a composite type is missing from the walker")
	}
}

// A Decoder decodes frame bodies. Its zero value is ready.
type Decoder struct {
	transfer    Transfer
	flow        Flow
	disposition Disposition
}

// Decode returns the performative or SASL frame at the start of body, and the
// payload after it. A *Transfer, *Flow or *Disposition holds until the next call.
func (d *Decoder) Decode(body []byte) (c Composite, payload []byte, err error) {
	r := NewReader(body)
	switch kind := r.Descriptor(); kind {
	case DescTransfer:
		d.transfer, c = Transfer{}, &d.transfer
	case DescFlow:
		d.flow, c = Flow{}, &d.flow
	case DescDisposition:
		d.disposition, c = Disposition{}, &d.disposition
	case DescOpen:
		c = new(Open)
	case DescBegin:
		c = new(Begin)
	case DescAttach:
		c = new(Attach)
	case DescDetach:
		c = new(Detach)
	case DescEnd:
		c = new(End)
	case DescClose:
		c = new(Close)
	case DescSASLMechanisms:
		c = new(SASLMechanisms)
	case DescSASLInit:
		c = new(SASLInit)
	case DescSASLChallenge:
		c = new(SASLChallenge)
	case DescSASLResponse:
		c = new(SASLResponse)
	case DescSASLOutcome:
		c = new(SASLOutcome)
	default:
		r.fail("a frame holds %v, which is not a performative", kind)
		return nil, nil, r.Err()
	}
	payload, err = Decode(body, c)
	return c, payload, err
}
