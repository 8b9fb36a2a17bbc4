// Code generated from internal/generate/methods.txt. DO NOT EDIT.

package codec091

// The methods of class channel.
const (
	IDChannelOpen    MethodID = classChannel<<16 | 10
	IDChannelOpenOK  MethodID = classChannel<<16 | 11
	IDChannelFlow    MethodID = classChannel<<16 | 20
	IDChannelFlowOK  MethodID = classChannel<<16 | 21
	IDChannelClose   MethodID = classChannel<<16 | 40
	IDChannelCloseOK MethodID = classChannel<<16 | 41
)

// ChannelOpen is channel.open.
type ChannelOpen struct{}

// ID returns IDChannelOpen.
func (*ChannelOpen) ID() MethodID { return IDChannelOpen }

func (m *ChannelOpen) walk(w *walker) {
	w.short(new(string))
}

// ChannelOpenOK is channel.open-ok.
type ChannelOpenOK struct{}

// ID returns IDChannelOpenOK.
func (*ChannelOpenOK) ID() MethodID { return IDChannelOpenOK }

func (m *ChannelOpenOK) walk(w *walker) {
	w.long(new(string))
}

// ChannelFlow is channel.flow.
type ChannelFlow struct {
	Active bool
}

// ID returns IDChannelFlow.
func (*ChannelFlow) ID() MethodID { return IDChannelFlow }

func (m *ChannelFlow) walk(w *walker) {
	w.bits(&m.Active)
}

// ChannelFlowOK is channel.flow-ok.
type ChannelFlowOK struct {
	Active bool
}

// ID returns IDChannelFlowOK.
func (*ChannelFlowOK) ID() MethodID { return IDChannelFlowOK }

func (m *ChannelFlowOK) walk(w *walker) {
	w.bits(&m.Active)
}

// ChannelClose is channel.close.
type ChannelClose struct {
	Code  ReplyCode
	Text  string
	Cause MethodID
}

// ID returns IDChannelClose.
func (*ChannelClose) ID() MethodID { return IDChannelClose }

func (m *ChannelClose) walk(w *walker) {
	w.u16((*uint16)(&m.Code))
	w.short(&m.Text)
	w.u32((*uint32)(&m.Cause))
}

// ChannelCloseOK is channel.close-ok.
type ChannelCloseOK struct{}

// ID returns IDChannelCloseOK.
func (*ChannelCloseOK) ID() MethodID { return IDChannelCloseOK }

func (m *ChannelCloseOK) walk(w *walker) {}
