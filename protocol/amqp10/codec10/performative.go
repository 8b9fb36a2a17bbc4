package codec10

// The roles of a link's two ends.
const (
	RoleSender   = false
	RoleReceiver = true
)

// How a sender settles.
const (
	SendUnsettled uint8 = iota
	SendSettled
	SendMixed
)

// When a receiver settles.
const (
	ReceiveFirst uint8 = iota
	ReceiveSecond
)

// MaxTagSize is the longest delivery tag that the standard allows.
const MaxTagSize = 32

// Open starts a connection.
type Open struct {
	ContainerID  string
	Hostname     string
	MaxFrameSize Opt[uint32]
	ChannelMax   Opt[uint16]
	// IdleTimeout is in milliseconds. Zero means none.
	IdleTimeout         uint32
	OutgoingLocales     []Symbol
	IncomingLocales     []Symbol
	OfferedCapabilities []Symbol
	DesiredCapabilities []Symbol
	Properties          Map
}

func (o *Open) walk(w *walker) {
	outer := w.begin(DescOpen)
	w.require("container-id").string(&o.ContainerID)
	w.string(&o.Hostname)
	w.optUint(&o.MaxFrameSize)
	w.optUshort(&o.ChannelMax)
	w.uint(&o.IdleTimeout)
	w.symbols(&o.OutgoingLocales)
	w.symbols(&o.IncomingLocales)
	w.symbols(&o.OfferedCapabilities)
	w.symbols(&o.DesiredCapabilities)
	w.entries(&o.Properties)
	w.end(outer)
}

// Begin starts a session.
type Begin struct {
	RemoteChannel       Opt[uint16]
	NextOutgoingID      uint32
	IncomingWindow      uint32
	OutgoingWindow      uint32
	HandleMax           Opt[uint32]
	OfferedCapabilities []Symbol
	DesiredCapabilities []Symbol
	Properties          Map
}

func (b *Begin) walk(w *walker) {
	outer := w.begin(DescBegin)
	w.optUshort(&b.RemoteChannel)
	w.require("next-outgoing-id").uint(&b.NextOutgoingID)
	w.require("incoming-window").uint(&b.IncomingWindow)
	w.require("outgoing-window").uint(&b.OutgoingWindow)
	w.optUint(&b.HandleMax)
	w.symbols(&b.OfferedCapabilities)
	w.symbols(&b.DesiredCapabilities)
	w.entries(&b.Properties)
	w.end(outer)
}

// Attach starts or resumes a link.
type Attach struct {
	Name              string
	Handle            uint32
	Role              bool
	SendSettleMode    uint8
	ReceiveSettleMode uint8
	Source            *Source
	// At most one of Target and Coordinator is set.
	Target      *Target
	Coordinator *Coordinator
	// Unsettled maps delivery tags to states. See StateOf.
	Unsettled            Map
	IncompleteUnsettled  bool
	InitialDeliveryCount Opt[uint32]
	// MaxMessageSize is zero if there is no limit.
	MaxMessageSize      uint64
	OfferedCapabilities []Symbol
	DesiredCapabilities []Symbol
	Properties          Map
}

func (a *Attach) walk(w *walker) {
	outer := w.begin(DescAttach)
	w.require("name").string(&a.Name)
	w.require("handle").uint(&a.Handle)
	w.require("role").bool(&a.Role)
	w.ubyte(&a.SendSettleMode, SendMixed, SendMixed)
	w.ubyte(&a.ReceiveSettleMode, ReceiveFirst, ReceiveSecond)
	if w.nested(a.Source != nil) {
		allocate(&a.Source).walk(w)
		w.walked()
	}
	if w.nested(a.Target != nil || a.Coordinator != nil) {
		if a.Coordinator != nil || !w.encoding && w.in.peekDescriptor() == DescCoordinator {
			allocate(&a.Coordinator).walk(w)
		} else {
			allocate(&a.Target).walk(w)
		}
		w.walked()
	}
	w.entries(&a.Unsettled)
	w.bool(&a.IncompleteUnsettled)
	w.optUint(&a.InitialDeliveryCount)
	w.ulong(&a.MaxMessageSize)
	w.symbols(&a.OfferedCapabilities)
	w.symbols(&a.DesiredCapabilities)
	w.entries(&a.Properties)
	w.end(outer)
}

// Flow updates a session's windows and, if it has a handle, a link's credit.
type Flow struct {
	NextIncomingID Opt[uint32]
	IncomingWindow uint32
	NextOutgoingID uint32
	OutgoingWindow uint32
	Handle         Opt[uint32]
	DeliveryCount  Opt[uint32]
	LinkCredit     Opt[uint32]
	Available      Opt[uint32]
	Drain          bool
	Echo           bool
	Properties     Map
}

func (f *Flow) walk(w *walker) {
	outer := w.begin(DescFlow)
	w.optUint(&f.NextIncomingID)
	w.require("incoming-window").uint(&f.IncomingWindow)
	w.require("next-outgoing-id").uint(&f.NextOutgoingID)
	w.require("outgoing-window").uint(&f.OutgoingWindow)
	w.optUint(&f.Handle)
	w.optUint(&f.DeliveryCount)
	w.optUint(&f.LinkCredit)
	w.optUint(&f.Available)
	w.bool(&f.Drain)
	w.bool(&f.Echo)
	w.entries(&f.Properties)
	w.end(outer)
}

// Transfer carries a message, or part of one, in the rest of its frame.
type Transfer struct {
	Handle            uint32
	DeliveryID        Opt[uint32]
	DeliveryTag       []byte
	MessageFormat     Opt[uint32]
	Settled           bool
	More              bool
	ReceiveSettleMode Opt[uint8]
	State             State
	Resume            bool
	Aborted           bool
	Batchable         bool
}

func (t *Transfer) walk(w *walker) {
	outer := w.begin(DescTransfer)
	w.require("handle").uint(&t.Handle)
	w.optUint(&t.DeliveryID)
	w.binary(&t.DeliveryTag)
	w.optUint(&t.MessageFormat)
	w.bool(&t.Settled)
	// Most transfers end here, and there is one for every message.
	if w.continues(t.More || t.ReceiveSettleMode.Set || t.State.present() || t.Resume || t.Aborted || t.Batchable) {
		w.bool(&t.More)
		w.optUbyte(&t.ReceiveSettleMode, ReceiveSecond)
		w.state(&t.State)
		w.bool(&t.Resume)
		w.bool(&t.Aborted)
		w.bool(&t.Batchable)
	}
	w.end(outer)
}

// Disposition changes the state of a range of deliveries.
type Disposition struct {
	Role      bool
	First     uint32
	Last      Opt[uint32]
	Settled   bool
	State     State
	Batchable bool
}

func (d *Disposition) walk(w *walker) {
	outer := w.begin(DescDisposition)
	w.require("role").bool(&d.Role)
	w.require("first").uint(&d.First)
	w.optUint(&d.Last)
	w.bool(&d.Settled)
	w.state(&d.State)
	w.bool(&d.Batchable)
	w.end(outer)
}

// Detach suspends a link, or ends it if Closed is set.
type Detach struct {
	Handle uint32
	Closed bool
	Error  *Error
}

func (d *Detach) walk(w *walker) {
	outer := w.begin(DescDetach)
	w.require("handle").uint(&d.Handle)
	w.bool(&d.Closed)
	w.error(&d.Error)
	w.end(outer)
}

// End ends a session.
type End struct{ Error *Error }

func (e *End) walk(w *walker) {
	outer := w.begin(DescEnd)
	w.error(&e.Error)
	w.end(outer)
}

// Close ends a connection.
type Close struct{ Error *Error }

func (c *Close) walk(w *walker) {
	outer := w.begin(DescClose)
	w.error(&c.Error)
	w.end(outer)
}
