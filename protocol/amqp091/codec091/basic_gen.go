// Code generated from internal/generate/methods.txt. DO NOT EDIT.

package codec091

import "github.com/tandemq/tandemq/core/message"

// The methods of class basic.
const (
	IDBasicQos          MethodID = classBasic<<16 | 10
	IDBasicQosOK        MethodID = classBasic<<16 | 11
	IDBasicConsume      MethodID = classBasic<<16 | 20
	IDBasicConsumeOK    MethodID = classBasic<<16 | 21
	IDBasicCancel       MethodID = classBasic<<16 | 30
	IDBasicCancelOK     MethodID = classBasic<<16 | 31
	IDBasicPublish      MethodID = classBasic<<16 | 40
	IDBasicReturn       MethodID = classBasic<<16 | 50
	IDBasicDeliver      MethodID = classBasic<<16 | 60
	IDBasicGet          MethodID = classBasic<<16 | 70
	IDBasicGetOK        MethodID = classBasic<<16 | 71
	IDBasicGetEmpty     MethodID = classBasic<<16 | 72
	IDBasicAck          MethodID = classBasic<<16 | 80
	IDBasicReject       MethodID = classBasic<<16 | 90
	IDBasicRecoverAsync MethodID = classBasic<<16 | 100
	IDBasicRecover      MethodID = classBasic<<16 | 110
	IDBasicRecoverOK    MethodID = classBasic<<16 | 111
	IDBasicNack         MethodID = classBasic<<16 | 120
)

// BasicQos is basic.qos.
type BasicQos struct {
	PrefetchSize  uint32
	PrefetchCount uint16
	Global        bool
}

// ID returns IDBasicQos.
func (*BasicQos) ID() MethodID { return IDBasicQos }

func (m *BasicQos) walk(w *walker) {
	w.u32(&m.PrefetchSize)
	w.u16(&m.PrefetchCount)
	w.bits(&m.Global)
}

// BasicQosOK is basic.qos-ok.
type BasicQosOK struct{}

// ID returns IDBasicQosOK.
func (*BasicQosOK) ID() MethodID { return IDBasicQosOK }

func (m *BasicQosOK) walk(w *walker) {}

// BasicConsume is basic.consume.
type BasicConsume struct {
	Queue       string
	ConsumerTag string
	NoLocal     bool
	NoAck       bool
	Exclusive   bool
	NoWait      bool
	Arguments   message.Table
}

// ID returns IDBasicConsume.
func (*BasicConsume) ID() MethodID { return IDBasicConsume }

func (m *BasicConsume) walk(w *walker) {
	w.u16(new(uint16))
	w.short(&m.Queue)
	w.short(&m.ConsumerTag)
	w.bits(&m.NoLocal, &m.NoAck, &m.Exclusive, &m.NoWait)
	w.table(&m.Arguments)
}

// BasicConsumeOK is basic.consume-ok.
type BasicConsumeOK struct {
	ConsumerTag string
}

// ID returns IDBasicConsumeOK.
func (*BasicConsumeOK) ID() MethodID { return IDBasicConsumeOK }

func (m *BasicConsumeOK) walk(w *walker) {
	w.short(&m.ConsumerTag)
}

// BasicCancel is basic.cancel.
type BasicCancel struct {
	ConsumerTag string
	NoWait      bool
}

// ID returns IDBasicCancel.
func (*BasicCancel) ID() MethodID { return IDBasicCancel }

func (m *BasicCancel) walk(w *walker) {
	w.short(&m.ConsumerTag)
	w.bits(&m.NoWait)
}

// BasicCancelOK is basic.cancel-ok.
type BasicCancelOK struct {
	ConsumerTag string
}

// ID returns IDBasicCancelOK.
func (*BasicCancelOK) ID() MethodID { return IDBasicCancelOK }

func (m *BasicCancelOK) walk(w *walker) {
	w.short(&m.ConsumerTag)
}

// BasicPublish is basic.publish.
type BasicPublish struct {
	Exchange   string
	RoutingKey string
	Mandatory  bool
	Immediate  bool
}

// ID returns IDBasicPublish.
func (*BasicPublish) ID() MethodID { return IDBasicPublish }

func (m *BasicPublish) walk(w *walker) {
	w.u16(new(uint16))
	w.short(&m.Exchange)
	w.short(&m.RoutingKey)
	w.bits(&m.Mandatory, &m.Immediate)
}

// BasicReturn is basic.return.
type BasicReturn struct {
	Code       ReplyCode
	Text       string
	Exchange   string
	RoutingKey string
}

// ID returns IDBasicReturn.
func (*BasicReturn) ID() MethodID { return IDBasicReturn }

func (m *BasicReturn) walk(w *walker) {
	w.u16((*uint16)(&m.Code))
	w.short(&m.Text)
	w.short(&m.Exchange)
	w.short(&m.RoutingKey)
}

// BasicDeliver is basic.deliver.
type BasicDeliver struct {
	ConsumerTag string
	DeliveryTag uint64
	Redelivered bool
	Exchange    string
	RoutingKey  string
}

// ID returns IDBasicDeliver.
func (*BasicDeliver) ID() MethodID { return IDBasicDeliver }

func (m *BasicDeliver) walk(w *walker) {
	w.short(&m.ConsumerTag)
	w.u64(&m.DeliveryTag)
	w.bits(&m.Redelivered)
	w.short(&m.Exchange)
	w.short(&m.RoutingKey)
}

// BasicGet is basic.get.
type BasicGet struct {
	Queue string
	NoAck bool
}

// ID returns IDBasicGet.
func (*BasicGet) ID() MethodID { return IDBasicGet }

func (m *BasicGet) walk(w *walker) {
	w.u16(new(uint16))
	w.short(&m.Queue)
	w.bits(&m.NoAck)
}

// BasicGetOK is basic.get-ok.
type BasicGetOK struct {
	DeliveryTag uint64
	Redelivered bool
	Exchange    string
	RoutingKey  string
	Messages    uint32
}

// ID returns IDBasicGetOK.
func (*BasicGetOK) ID() MethodID { return IDBasicGetOK }

func (m *BasicGetOK) walk(w *walker) {
	w.u64(&m.DeliveryTag)
	w.bits(&m.Redelivered)
	w.short(&m.Exchange)
	w.short(&m.RoutingKey)
	w.u32(&m.Messages)
}

// BasicGetEmpty is basic.get-empty.
type BasicGetEmpty struct{}

// ID returns IDBasicGetEmpty.
func (*BasicGetEmpty) ID() MethodID { return IDBasicGetEmpty }

func (m *BasicGetEmpty) walk(w *walker) {
	w.short(new(string))
}

// BasicAck is basic.ack.
type BasicAck struct {
	DeliveryTag uint64
	Multiple    bool
}

// ID returns IDBasicAck.
func (*BasicAck) ID() MethodID { return IDBasicAck }

func (m *BasicAck) walk(w *walker) {
	w.u64(&m.DeliveryTag)
	w.bits(&m.Multiple)
}

// BasicReject is basic.reject.
type BasicReject struct {
	DeliveryTag uint64
	Requeue     bool
}

// ID returns IDBasicReject.
func (*BasicReject) ID() MethodID { return IDBasicReject }

func (m *BasicReject) walk(w *walker) {
	w.u64(&m.DeliveryTag)
	w.bits(&m.Requeue)
}

// BasicRecoverAsync is basic.recover-async.
type BasicRecoverAsync struct {
	Requeue bool
}

// ID returns IDBasicRecoverAsync.
func (*BasicRecoverAsync) ID() MethodID { return IDBasicRecoverAsync }

func (m *BasicRecoverAsync) walk(w *walker) {
	w.bits(&m.Requeue)
}

// BasicRecover is basic.recover.
type BasicRecover struct {
	Requeue bool
}

// ID returns IDBasicRecover.
func (*BasicRecover) ID() MethodID { return IDBasicRecover }

func (m *BasicRecover) walk(w *walker) {
	w.bits(&m.Requeue)
}

// BasicRecoverOK is basic.recover-ok.
type BasicRecoverOK struct{}

// ID returns IDBasicRecoverOK.
func (*BasicRecoverOK) ID() MethodID { return IDBasicRecoverOK }

func (m *BasicRecoverOK) walk(w *walker) {}

// BasicNack is basic.nack.
type BasicNack struct {
	DeliveryTag uint64
	Multiple    bool
	Requeue     bool
}

// ID returns IDBasicNack.
func (*BasicNack) ID() MethodID { return IDBasicNack }

func (m *BasicNack) walk(w *walker) {
	w.u64(&m.DeliveryTag)
	w.bits(&m.Multiple, &m.Requeue)
}
