package convert

import (
	"cmp"
	"crypto/sha256"
	"encoding/base64"
	"net/url"
	"strings"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/exchange"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/queue"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/refusal"
)

// Channel is the only one that a request of the API opens.
const Channel command.ChannelID = 1

// On addresses a command to that channel, which its refusal leaves open.
func On() command.On { return command.On{Channel: Channel, Soft: true} }

// ShowQueueSettings adds the type to the arguments, unless it is classic and that goes without saying.
func ShowQueueSettings(q *report.QueueInfo, classicByDefault bool) api.QueueSettings {
	args := q.Args
	if q.Type != queue.Classic.String() || !classicByDefault {
		args = args.With(queue.TypeArgument, q.Type)
	}
	return api.QueueSettings{
		Name: q.Name, VHost: q.VHost, Type: q.Type, Durable: api.Bool(q.Durable), AutoDelete: api.Bool(q.AutoDelete), Arguments: ShowTable(args),
	}
}

// DeclareQueue returns a command even with an error.
func DeclareQueue(q api.QueueSettings) (*command.DeclareQueue, error) {
	args, err := toSettings(q.Arguments)
	if _, typed := args.Get(queue.TypeArgument); !typed && q.Type != "" {
		args = args.With(queue.TypeArgument, q.Type)
	}
	if q.Name == "" {
		err = refusal.Invalid("a queue needs a name")
	}
	return &command.DeclareQueue{On: On(), Name: q.Name, Durable: bool(q.Durable), AutoDelete: bool(q.AutoDelete), Args: args},
		cmp.Or(err, CheckShort("queue's name", q.Name))
}

// ShowExchangeSettings also fills in those of a default exchange.
func ShowExchangeSettings(x report.ExchangeInfo) api.ExchangeSettings {
	return api.ExchangeSettings{
		Name: x.Name, VHost: x.VHost, Type: cmp.Or(x.Type, exchange.Direct), Durable: api.Bool(x.Durable || x.Name == ""),
		AutoDelete: api.Bool(x.AutoDelete), Internal: api.Bool(x.Internal), Arguments: ShowTable(x.Args),
	}
}

// DeclareExchange takes a missing type for direct.
func DeclareExchange(x api.ExchangeSettings) (*command.DeclareExchange, error) {
	args, err := toSettings(x.Arguments)
	return &command.DeclareExchange{
		On: On(), Name: x.Name, Type: cmp.Or(x.Type, exchange.Direct),
		Durable: bool(x.Durable), AutoDelete: bool(x.AutoDelete), Internal: bool(x.Internal), Args: args,
	}, cmp.Or(err, CheckShort("exchange's name", x.Name, "exchange's type", x.Type))
}

// PropertiesKey is RabbitMQ's for a binding without arguments. With them, the hash differs.
func PropertiesKey(key string, args message.Table) string {
	escaped := strings.ReplaceAll(url.QueryEscape(key), "~", "%7E")
	if len(args) == 0 {
		return cmp.Or(escaped, "~")
	}
	sorted := args.Sorted()
	sum := sha256.Sum256(codec.Encode(func(w *codec.Walker) { w.Table(&sorted) }))
	return escaped + "~" + base64.RawURLEncoding.EncodeToString(sum[:9])
}

// ShowBinding shows one binding.
func ShowBinding(b report.BindingInfo) api.Binding {
	shown := api.Binding{
		VHost: b.VHost, Source: b.Source, Destination: b.Destination, DestinationType: api.ToQueue,
		RoutingKey: b.Key, Arguments: ShowTable(b.Args), PropertiesKey: PropertiesKey(b.Key, b.Args),
	}
	if b.ToExchange {
		shown.DestinationType = api.ToExchange
	}
	return shown
}

// Bind returns the command that adds a binding.
func Bind(b api.Binding) (*command.Bind, error) {
	args, err := ToTable(b.Arguments)
	if b.DestinationType != api.ToQueue && b.DestinationType != api.ToExchange {
		err = refusal.Invalid("destination_type must be queue or exchange, not '%s'", b.DestinationType)
	}
	return &command.Bind{On: On(), Source: b.Source, Destination: b.Destination, ToExchange: b.DestinationType == api.ToExchange, Key: b.RoutingKey, Args: args},
		cmp.Or(err, CheckShort("routing key", b.RoutingKey))
}

// ProtocolName is RabbitMQ's name for a protocol.
func ProtocolName(f message.Format) string {
	if f == message.AMQP10 {
		return "AMQP 1-0"
	}
	return "AMQP 0-9-1"
}
