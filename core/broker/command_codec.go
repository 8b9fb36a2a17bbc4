package broker

import (
	"reflect"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/routing/selector"
)

// commandTypes is indexed by each command's stored number: add only at the end.
var commandTypes = [...]reflect.Type{
	reflect.TypeFor[Publish](),
	reflect.TypeFor[Settle](),
	reflect.TypeFor[Grant](),
	reflect.TypeFor[Credit](),
	reflect.TypeFor[Tick](),
	reflect.TypeFor[NodeUp](),
	reflect.TypeFor[NodeDown](),
	reflect.TypeFor[Restart](),
	reflect.TypeFor[Shutdown](),
	reflect.TypeFor[OpenConnection](),
	reflect.TypeFor[CloseConnection](),
	reflect.TypeFor[OpenChannel](),
	reflect.TypeFor[CloseChannel](),
	reflect.TypeFor[DeclareExchange](),
	reflect.TypeFor[DeleteExchange](),
	reflect.TypeFor[DeclareQueue](),
	reflect.TypeFor[DeleteQueue](),
	reflect.TypeFor[PurgeQueue](),
	reflect.TypeFor[Bind](),
	reflect.TypeFor[Target](),
	reflect.TypeFor[Consume](),
	reflect.TypeFor[Cancel](),
	reflect.TypeFor[Prefetch](),
	reflect.TypeFor[Pause](),
	reflect.TypeFor[Get](),
	reflect.TypeFor[Commit](),
	reflect.TypeFor[Rollback](),
	reflect.TypeFor[Attach](),
	reflect.TypeFor[ResumeDeliveries](),
	reflect.TypeFor[ResumePublishes](),
	reflect.TypeFor[Forget](),
	reflect.TypeFor[EndSession](),
	reflect.TypeFor[Describe](),
	reflect.TypeFor[Alarm](),
	reflect.TypeFor[RenewToken](),
	reflect.TypeFor[PutUser](),
	reflect.TypeFor[DeleteUser](),
	reflect.TypeFor[PutVHost](),
	reflect.TypeFor[DeleteVHost](),
	reflect.TypeFor[SetPermission](),
	reflect.TypeFor[SetTopicPermission](),
	reflect.TypeFor[SetLimit](),
	reflect.TypeFor[SetPolicy](),
	reflect.TypeFor[SetParameter](),
	reflect.TypeFor[Evict](),
	reflect.TypeFor[Import](),
	reflect.TypeFor[FindLink](),
	reflect.TypeFor[Move](),
	reflect.TypeFor[CancelDelayed](),
	reflect.TypeFor[Converted](),
}

// Walk encodes or decodes the batch.
func (b *Batch) Walk(w *codec.Walker) {
	codec.Uint(w, &b.Conn)
	var previous *Publish
	codec.List(w, &b.Commands, func(c *Command) {
		if !walkType(w, c) {
			return
		}
		if p, ok := (*c).(*Publish); ok && w.Reading() {
			if previous != nil { // lets equal names share one string
				p.Message.Exchange, p.Message.RoutingKey = previous.Message.Exchange, previous.Message.RoutingKey
			}
			previous = p
		}
		w.Record(func() { (*c).walk(w) })
	})
}

// walkType walks a command's number. When reading, it makes an empty command.
func walkType(w *codec.Walker, c *Command) bool {
	var number uint8
	if !w.Reading() {
		for t := reflect.TypeOf(*c).Elem(); commandTypes[number] != t; {
			number++
		}
	}
	if codec.Uint(w, &number); int(number) >= len(commandTypes) {
		w.Fail()
		return false
	}
	if w.Reading() {
		*c = reflect.New(commandTypes[number]).Interface().(Command)
	}
	return true
}

// commandOverhead stands for the memory that a command takes without its messages.
const commandOverhead = 160

// Cost is roughly the memory that the batch holds until it is applied.
func (b *Batch) Cost() int {
	cost := len(b.Commands) * commandOverhead
	for _, c := range b.Commands {
		switch c := c.(type) {
		case *Publish:
			cost += c.Message.Size()
		case *Import:
			cost += len(c.Steps) * commandOverhead
		case *Commit:
			for _, p := range c.Publishes {
				cost += commandOverhead + p.Message.Size()
			}
		}
	}
	return cost
}

func (o *On) walk(w *codec.Walker) {
	codec.Uint(w, &o.Channel)
	codec.Uint(w, &o.Ref)
	w.Flags(&o.Soft)
}

func (*Tick) walk(*codec.Walker)            {}
func (*Restart) walk(*codec.Walker)         {}
func (*Shutdown) walk(*codec.Walker)        {}
func (*CloseConnection) walk(*codec.Walker) {}
func (c *NodeUp) walk(w *codec.Walker)      { w.String(&c.Node) }
func (c *NodeDown) walk(w *codec.Walker)    { codec.Uint(w, &c.Incarnation) }
func (c *OpenChannel) walk(w *codec.Walker) { codec.Uint(w, &c.Channel) }

func (c *Alarm) walk(w *codec.Walker) {
	w.String(&c.Node)
	w.String(&c.Reason)
}

func (c *CloseChannel) walk(w *codec.Walker) {
	c.On.walk(w)
	w.Flags(&c.Suspend)
}

func (c *OpenConnection) walk(w *codec.Walker) {
	w.String(&c.VHost)
	w.String(&c.User)
	codec.Uint(w, &c.Protocol)
	w.String(&c.Peer)
	w.Table(&c.Client)
	w.Table(&c.Transport)
	codec.Uint(w, &c.MaxUnsettled)
	codec.Int(w, &c.ConsumerTimeout)
	w.Flags(&c.Trusted)
	codec.Optional(w, &c.Token, func(t *Token) { t.walk(w) })
}

func (c *DeclareExchange) walk(w *codec.Walker) {
	c.On.walk(w)
	w.String(&c.Name)
	w.String(&c.Type)
	w.Flags(&c.Passive, &c.Durable, &c.AutoDelete, &c.Internal)
	w.Table(&c.Args)
}

func (c *DeleteExchange) walk(w *codec.Walker) {
	c.On.walk(w)
	w.String(&c.Name)
	w.Flags(&c.IfUnused)
}

func (c *DeclareQueue) walk(w *codec.Walker) {
	c.On.walk(w)
	w.String(&c.Name)
	w.Flags(&c.Passive, &c.Durable, &c.Exclusive, &c.AutoDelete, &c.Generated, &c.IfMissing, &c.Temporary,
		&c.WhileLinked, &c.WhileFilled)
	w.Table(&c.Args)
}

func (c *DeleteQueue) walk(w *codec.Walker) {
	c.On.walk(w)
	w.String(&c.Name)
	w.Flags(&c.IfUnused, &c.IfEmpty)
}

func (c *PurgeQueue) walk(w *codec.Walker) {
	c.On.walk(w)
	w.String(&c.Name)
}

func (c *Bind) walk(w *codec.Walker) {
	c.On.walk(w)
	w.String(&c.Source)
	w.String(&c.Destination)
	w.String(&c.Key)
	w.Flags(&c.ToExchange, &c.Remove, &c.Only)
	w.Table(&c.Args)
}

func (c *Target) walk(w *codec.Walker) {
	c.On.walk(w)
	w.String(&c.Name)
	w.Flags(&c.IsExchange)
}

func (c *Publish) walk(w *codec.Walker) {
	c.On.walk(w)
	codec.Uint(w, &c.Tag)
	w.Flags(&c.Mandatory, &c.Insert)
	w.Message(&c.Message)
	codec.Optional(w, &c.Link, func(l *LinkPublish) { l.walk(w) })
}

func (c *Consume) walk(w *codec.Walker) {
	c.On.walk(w)
	w.String(&c.Queue)
	w.String(&c.Consumer)
	w.Flags(&c.NoAck, &c.Exclusive, &c.Credited, &c.Browse, &c.Discard)
	codec.Uint(w, &c.Prefetch)
	codec.Uint(w, &c.Abandon)
	w.Table(&c.Args)
	walkFilter(w, &c.Filter)
	codec.Uint(w, &c.NotFrom)
}

func walkFilter(w *codec.Walker, f *selector.Spec) {
	w.String(&f.JMS)
	w.String(&f.SQL)
	w.Table(&f.Properties)
	w.Table(&f.Headers)
}

func (c *Cancel) walk(w *codec.Walker) {
	c.On.walk(w)
	w.String(&c.Consumer)
}

func (c *Credit) walk(w *codec.Walker) {
	c.On.walk(w)
	w.String(&c.Consumer)
	codec.Uint(w, &c.Limit)
	w.Flags(&c.Drain, &c.Echo)
}

func (c *Grant) walk(w *codec.Walker) {
	codec.Uint(w, &c.Channel)
	codec.Uint(w, &c.Bytes)
}

func (c *Prefetch) walk(w *codec.Walker) {
	c.On.walk(w)
	codec.Uint(w, &c.Count)
}

func (c *Pause) walk(w *codec.Walker) {
	c.On.walk(w)
	w.Flags(&c.Paused)
}

func (c *Get) walk(w *codec.Walker) {
	c.On.walk(w)
	w.String(&c.Queue)
	w.Flags(&c.NoAck)
}

func (c *Settle) walk(w *codec.Walker) {
	c.On.walk(w)
	codec.Uint(w, &c.First)
	codec.Uint(w, &c.Last)
	codec.Uint(w, &c.Outcome)
	w.Flags(&c.Strict, &c.Answer, &c.Unsent)
	codec.Uint(w, &c.Txn)
	w.Table(&c.Annotations)
}

func (c *Commit) walk(w *codec.Walker) {
	c.On.walk(w)
	codec.Uint(w, &c.Txn)
	codec.Uint(w, &c.Outcomes)
	w.Flags(&c.NeedsQueues)
	codec.List(w, &c.Publishes, func(p **Publish) {
		if w.Reading() {
			*p = new(Publish)
		}
		w.Record(func() { (*p).walk(w) })
	})
}

func (c *Rollback) walk(w *codec.Walker) {
	c.On.walk(w)
	codec.Uint(w, &c.Txn)
}
