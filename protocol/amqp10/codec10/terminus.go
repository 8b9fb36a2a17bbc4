package codec10

// What a terminus keeps durably.
const (
	DurableNone uint32 = iota
	DurableConfiguration
	DurableUnsettledState
)

// When a terminus starts to expire.
const (
	ExpireOnLinkDetach      Symbol = "link-detach"
	ExpireOnSessionEnd      Symbol = "session-end"
	ExpireOnConnectionClose Symbol = "connection-close"
	ExpireNever             Symbol = "never"
)

// Whether a source hands over its messages or copies of them.
const (
	DistributeMove Symbol = "move"
	DistributeCopy Symbol = "copy"
)

// Terminus holds the fields that sources and targets share.
type Terminus struct {
	Address      Opt[string]
	Durable      uint32
	ExpiryPolicy Symbol
	// Timeout is in seconds.
	Timeout               uint32
	Dynamic               bool
	DynamicNodeProperties Map
	Capabilities          []Symbol
}

// walkHead leaves out the capabilities, which come last in both kinds.
func (t *Terminus) walkHead(w *walker) {
	w.optString(&t.Address)
	w.uint(&t.Durable)
	w.symbol(&t.ExpiryPolicy, ExpireOnSessionEnd)
	w.uint(&t.Timeout)
	w.bool(&t.Dynamic)
	w.entries(&t.DynamicNodeProperties)
}

// A Source is where a link's messages come from.
type Source struct {
	Terminus
	DistributionMode Symbol
	Filter           Map
	DefaultOutcome   State
	Outcomes         []Symbol
}

func (s *Source) walk(w *walker) {
	outer := w.begin(DescSource)
	s.walkHead(w)
	w.symbol(&s.DistributionMode, "")
	w.entries(&s.Filter)
	w.state(&s.DefaultOutcome)
	w.symbols(&s.Outcomes)
	w.symbols(&s.Capabilities)
	w.end(outer)
}

// A Target is where a link's messages go.
type Target struct{ Terminus }

func (t *Target) walk(w *walker) {
	outer := w.begin(DescTarget)
	t.walkHead(w)
	w.symbols(&t.Capabilities)
	w.end(outer)
}
