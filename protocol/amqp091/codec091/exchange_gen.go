// Code generated from internal/generate/methods.txt. DO NOT EDIT.

package codec091

import "github.com/tandemq/tandemq/core/message"

// The methods of class exchange.
const (
	IDExchangeDeclare   MethodID = classExchange<<16 | 10
	IDExchangeDeclareOK MethodID = classExchange<<16 | 11
	IDExchangeDelete    MethodID = classExchange<<16 | 20
	IDExchangeDeleteOK  MethodID = classExchange<<16 | 21
	IDExchangeBind      MethodID = classExchange<<16 | 30
	IDExchangeBindOK    MethodID = classExchange<<16 | 31
	IDExchangeUnbind    MethodID = classExchange<<16 | 40
	IDExchangeUnbindOK  MethodID = classExchange<<16 | 51
)

// ExchangeDeclare is exchange.declare.
type ExchangeDeclare struct {
	Exchange   string
	Type       string
	Passive    bool
	Durable    bool
	AutoDelete bool
	Internal   bool
	NoWait     bool
	Arguments  message.Table
}

// ID returns IDExchangeDeclare.
func (*ExchangeDeclare) ID() MethodID { return IDExchangeDeclare }

func (m *ExchangeDeclare) walk(w *walker) {
	w.u16(new(uint16))
	w.short(&m.Exchange)
	w.short(&m.Type)
	w.bits(&m.Passive, &m.Durable, &m.AutoDelete, &m.Internal, &m.NoWait)
	w.table(&m.Arguments)
}

// ExchangeDeclareOK is exchange.declare-ok.
type ExchangeDeclareOK struct{}

// ID returns IDExchangeDeclareOK.
func (*ExchangeDeclareOK) ID() MethodID { return IDExchangeDeclareOK }

func (m *ExchangeDeclareOK) walk(w *walker) {}

// ExchangeDelete is exchange.delete.
type ExchangeDelete struct {
	Exchange string
	IfUnused bool
	NoWait   bool
}

// ID returns IDExchangeDelete.
func (*ExchangeDelete) ID() MethodID { return IDExchangeDelete }

func (m *ExchangeDelete) walk(w *walker) {
	w.u16(new(uint16))
	w.short(&m.Exchange)
	w.bits(&m.IfUnused, &m.NoWait)
}

// ExchangeDeleteOK is exchange.delete-ok.
type ExchangeDeleteOK struct{}

// ID returns IDExchangeDeleteOK.
func (*ExchangeDeleteOK) ID() MethodID { return IDExchangeDeleteOK }

func (m *ExchangeDeleteOK) walk(w *walker) {}

// ExchangeBind is exchange.bind.
type ExchangeBind struct {
	Destination string
	Source      string
	RoutingKey  string
	NoWait      bool
	Arguments   message.Table
}

// ID returns IDExchangeBind.
func (*ExchangeBind) ID() MethodID { return IDExchangeBind }

func (m *ExchangeBind) walk(w *walker) {
	w.u16(new(uint16))
	w.short(&m.Destination)
	w.short(&m.Source)
	w.short(&m.RoutingKey)
	w.bits(&m.NoWait)
	w.table(&m.Arguments)
}

// ExchangeBindOK is exchange.bind-ok.
type ExchangeBindOK struct{}

// ID returns IDExchangeBindOK.
func (*ExchangeBindOK) ID() MethodID { return IDExchangeBindOK }

func (m *ExchangeBindOK) walk(w *walker) {}

// ExchangeUnbind is exchange.unbind.
type ExchangeUnbind struct {
	Destination string
	Source      string
	RoutingKey  string
	NoWait      bool
	Arguments   message.Table
}

// ID returns IDExchangeUnbind.
func (*ExchangeUnbind) ID() MethodID { return IDExchangeUnbind }

func (m *ExchangeUnbind) walk(w *walker) {
	w.u16(new(uint16))
	w.short(&m.Destination)
	w.short(&m.Source)
	w.short(&m.RoutingKey)
	w.bits(&m.NoWait)
	w.table(&m.Arguments)
}

// ExchangeUnbindOK is exchange.unbind-ok.
type ExchangeUnbindOK struct{}

// ID returns IDExchangeUnbindOK.
func (*ExchangeUnbindOK) ID() MethodID { return IDExchangeUnbindOK }

func (m *ExchangeUnbindOK) walk(w *walker) {}
