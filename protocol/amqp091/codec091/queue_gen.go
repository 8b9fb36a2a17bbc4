// Code generated from internal/generate/methods.txt. DO NOT EDIT.

package codec091

import "github.com/tandemq/tandemq/core/message"

// The methods of class queue.
const (
	IDQueueDeclare   MethodID = classQueue<<16 | 10
	IDQueueDeclareOK MethodID = classQueue<<16 | 11
	IDQueueBind      MethodID = classQueue<<16 | 20
	IDQueueBindOK    MethodID = classQueue<<16 | 21
	IDQueuePurge     MethodID = classQueue<<16 | 30
	IDQueuePurgeOK   MethodID = classQueue<<16 | 31
	IDQueueDelete    MethodID = classQueue<<16 | 40
	IDQueueDeleteOK  MethodID = classQueue<<16 | 41
	IDQueueUnbind    MethodID = classQueue<<16 | 50
	IDQueueUnbindOK  MethodID = classQueue<<16 | 51
)

// QueueDeclare is queue.declare.
type QueueDeclare struct {
	Queue      string
	Passive    bool
	Durable    bool
	Exclusive  bool
	AutoDelete bool
	NoWait     bool
	Arguments  message.Table
}

// ID returns IDQueueDeclare.
func (*QueueDeclare) ID() MethodID { return IDQueueDeclare }

func (m *QueueDeclare) walk(w *walker) {
	w.u16(new(uint16))
	w.short(&m.Queue)
	w.bits(&m.Passive, &m.Durable, &m.Exclusive, &m.AutoDelete, &m.NoWait)
	w.table(&m.Arguments)
}

// QueueDeclareOK is queue.declare-ok.
type QueueDeclareOK struct {
	Queue     string
	Messages  uint32
	Consumers uint32
}

// ID returns IDQueueDeclareOK.
func (*QueueDeclareOK) ID() MethodID { return IDQueueDeclareOK }

func (m *QueueDeclareOK) walk(w *walker) {
	w.short(&m.Queue)
	w.u32(&m.Messages)
	w.u32(&m.Consumers)
}

// QueueBind is queue.bind.
type QueueBind struct {
	Queue      string
	Exchange   string
	RoutingKey string
	NoWait     bool
	Arguments  message.Table
}

// ID returns IDQueueBind.
func (*QueueBind) ID() MethodID { return IDQueueBind }

func (m *QueueBind) walk(w *walker) {
	w.u16(new(uint16))
	w.short(&m.Queue)
	w.short(&m.Exchange)
	w.short(&m.RoutingKey)
	w.bits(&m.NoWait)
	w.table(&m.Arguments)
}

// QueueBindOK is queue.bind-ok.
type QueueBindOK struct{}

// ID returns IDQueueBindOK.
func (*QueueBindOK) ID() MethodID { return IDQueueBindOK }

func (m *QueueBindOK) walk(w *walker) {}

// QueuePurge is queue.purge.
type QueuePurge struct {
	Queue  string
	NoWait bool
}

// ID returns IDQueuePurge.
func (*QueuePurge) ID() MethodID { return IDQueuePurge }

func (m *QueuePurge) walk(w *walker) {
	w.u16(new(uint16))
	w.short(&m.Queue)
	w.bits(&m.NoWait)
}

// QueuePurgeOK is queue.purge-ok.
type QueuePurgeOK struct {
	Messages uint32
}

// ID returns IDQueuePurgeOK.
func (*QueuePurgeOK) ID() MethodID { return IDQueuePurgeOK }

func (m *QueuePurgeOK) walk(w *walker) {
	w.u32(&m.Messages)
}

// QueueDelete is queue.delete.
type QueueDelete struct {
	Queue    string
	IfUnused bool
	IfEmpty  bool
	NoWait   bool
}

// ID returns IDQueueDelete.
func (*QueueDelete) ID() MethodID { return IDQueueDelete }

func (m *QueueDelete) walk(w *walker) {
	w.u16(new(uint16))
	w.short(&m.Queue)
	w.bits(&m.IfUnused, &m.IfEmpty, &m.NoWait)
}

// QueueDeleteOK is queue.delete-ok.
type QueueDeleteOK struct {
	Messages uint32
}

// ID returns IDQueueDeleteOK.
func (*QueueDeleteOK) ID() MethodID { return IDQueueDeleteOK }

func (m *QueueDeleteOK) walk(w *walker) {
	w.u32(&m.Messages)
}

// QueueUnbind is queue.unbind.
type QueueUnbind struct {
	Queue      string
	Exchange   string
	RoutingKey string
	Arguments  message.Table
}

// ID returns IDQueueUnbind.
func (*QueueUnbind) ID() MethodID { return IDQueueUnbind }

func (m *QueueUnbind) walk(w *walker) {
	w.u16(new(uint16))
	w.short(&m.Queue)
	w.short(&m.Exchange)
	w.short(&m.RoutingKey)
	w.table(&m.Arguments)
}

// QueueUnbindOK is queue.unbind-ok.
type QueueUnbindOK struct{}

// ID returns IDQueueUnbindOK.
func (*QueueUnbindOK) ID() MethodID { return IDQueueUnbindOK }

func (m *QueueUnbindOK) walk(w *walker) {}
