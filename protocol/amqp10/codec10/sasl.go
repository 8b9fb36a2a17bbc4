package codec10

// The results of a SASL exchange.
const (
	SASLOK uint8 = iota
	SASLAuth
	SASLSystem
	SASLSystemPermanent
	SASLSystemTemporary
)

// SASLMechanisms lists what the server offers.
type SASLMechanisms struct{ Mechanisms []Symbol }

func (m *SASLMechanisms) walk(w *walker) {
	outer := w.begin(DescSASLMechanisms)
	w.require("sasl-server-mechanisms").symbols(&m.Mechanisms)
	w.end(outer)
}

// SASLInit picks a mechanism.
type SASLInit struct {
	Mechanism       Symbol
	InitialResponse []byte
	Hostname        string
}

func (i *SASLInit) walk(w *walker) {
	outer := w.begin(DescSASLInit)
	w.require("mechanism").symbol(&i.Mechanism, "")
	w.binary(&i.InitialResponse)
	w.string(&i.Hostname)
	w.end(outer)
}

// SASLChallenge asks the client for more.
type SASLChallenge struct{ Challenge []byte }

func (c *SASLChallenge) walk(w *walker) {
	outer := w.begin(DescSASLChallenge)
	w.require("challenge").binary(&c.Challenge)
	w.end(outer)
}

// SASLResponse answers a challenge.
type SASLResponse struct{ Response []byte }

func (r *SASLResponse) walk(w *walker) {
	outer := w.begin(DescSASLResponse)
	w.require("response").binary(&r.Response)
	w.end(outer)
}

// SASLOutcome ends the exchange.
type SASLOutcome struct {
	Code           uint8
	AdditionalData []byte
}

func (o *SASLOutcome) walk(w *walker) {
	outer := w.begin(DescSASLOutcome)
	w.require("code").ubyte(&o.Code, SASLOK, SASLSystemTemporary)
	w.binary(&o.AdditionalData)
	w.end(outer)
}
