package amqp10

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	"github.com/tandemq/tandemq/core/broker"
	"github.com/tandemq/tandemq/protocol"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

// The capabilities of a terminus that the broker acts on.
const (
	capabilityQueue          codec10.Symbol = "queue"
	capabilityTopic          codec10.Symbol = "topic"
	capabilityTemporaryQueue codec10.Symbol = "temporary-queue"
	capabilityTemporaryTopic codec10.Symbol = "temporary-topic"
	capabilityShared         codec10.Symbol = "shared"
	capabilityGlobal         codec10.Symbol = "global"
	capabilityVolatile       codec10.Symbol = "rabbitmq:volatile-queue"
)

const generatedPrefix = "amq.gen-"

// parseAddress parses the address of a terminus with those capabilities.
func parseAddress(s string, capabilities []codec10.Symbol) (codec10.Address, *codec10.Error) {
	a, err := codec10.ParseAddress(s)
	switch {
	case err != nil:
		return a, wireError(err)
	case len(a.Name) > maxName || len(a.Key) > maxName:
		return a, codec10.Errorf(codec10.InvalidField, "a name or key has at most %d bytes, unlike that in address %q", maxName, s)
	case a.Kind == codec10.AddressManagement:
		return a, codec10.Errorf(codec10.NotImplemented, "the node %s is not supported", s)
	case a.Kind == codec10.AddressName && slices.Contains(capabilities, capabilityTopic):
		return codec10.Address{Kind: codec10.AddressExchange, Name: codec10.TopicExchange, Key: a.Name}, nil
	}
	return a, nil
}

// honoured returns the broker's version of a terminus: its address, and those
// of the given capabilities that it asks for.
func honoured(t *codec10.Terminus, capabilities ...codec10.Symbol) codec10.Terminus {
	return codec10.Terminus{
		Address:      t.Address,
		ExpiryPolicy: codec10.ExpireOnLinkDetach,
		Capabilities: slices.DeleteFunc(capabilities, func(c codec10.Symbol) bool { return !slices.Contains(t.Capabilities, c) }),
	}
}

// declareIfMissing makes the queue of an address that asks for that. The queue
// is durable, or a message that was sent as durable would not be.
func (l *link) declareIfMissing(a codec10.Address) {
	if a.Kind == codec10.AddressDeclaredQueue || a.Kind == codec10.AddressName {
		l.c.submit(&broker.DeclareQueue{On: l.on(0), Name: a.Name, Durable: true, IfMissing: true})
	}
}

// declareDynamic makes a queue that lasts as long as the link, and puts its address in answer.
func (l *link) declareDynamic(t, answer *codec10.Terminus, volatile bool) (string, *codec10.Error) {
	policy, _ := t.DynamicNodeProperties.Get("lifetime-policy")
	described, _ := policy.(codec10.Described)
	switch {
	case t.Address.Value != "":
		return "", codec10.Errorf(codec10.InvalidField, "a dynamic terminus cannot name the address %q", t.Address.Value)
	case policy != nil && described.Standard() != codec10.DescDeleteOnClose:
		return "", codec10.Errorf(codec10.NotImplemented, "the only supported lifetime-policy is delete-on-close")
	case slices.Contains(t.Capabilities, capabilityTemporaryTopic):
		return "", codec10.Errorf(codec10.NotImplemented, "temporary topics are not supported")
	}
	prefix := generatedPrefix
	if volatile {
		prefix = broker.ReplyQueuePrefix
		answer.Capabilities = append(answer.Capabilities, capabilityVolatile)
	}
	name := protocol.RandomName(prefix)
	l.c.submit(&broker.DeclareQueue{On: l.on(0), Name: name, Generated: true, Temporary: true, AutoDelete: volatile})
	answer.Address, answer.Dynamic = codec10.Some(codec10.QueueAddress(name)), true
	answer.DynamicNodeProperties = codec10.Map{{
		Key:   codec10.Symbol("lifetime-policy"),
		Value: codec10.Described{Descriptor: uint64(codec10.DescDeleteOnClose), Value: codec10.List{}},
	}}
	return name, nil
}

func (in *inbound) attachTarget(a *codec10.Attach) (err *codec10.Error) {
	if a.Coordinator != nil {
		return codec10.Errorf(codec10.NotImplemented, "transactions are not supported over AMQP 1.0")
	}
	if a.Target == nil {
		return codec10.Errorf(codec10.InvalidField, "link %q sends, and has no target", a.Name)
	}
	t := &a.Target.Terminus
	in.answer.Target = &codec10.Target{Terminus: honoured(t, capabilityQueue, capabilityTopic, capabilityTemporaryQueue)}
	switch {
	case t.Dynamic:
		in.address.Kind = codec10.AddressQueue
		in.address.Name, err = in.declareDynamic(t, &in.answer.Target.Terminus, false)
	case t.Address.Value == "":
		in.anonymous = true
	default:
		in.address, err = parseAddress(t.Address.Value, t.Capabilities)
	}
	if err != nil {
		return err
	}
	// The default exchange is always there.
	if in.address.Name == "" {
		in.accept()
		return nil
	}
	in.declareIfMissing(in.address)
	kind := in.address.Kind
	in.c.submit(&broker.Target{
		On:         in.on(refAttach),
		Name:       in.address.Name,
		IsExchange: kind == codec10.AddressExchange || kind == codec10.AddressSubject,
	})
	return nil
}

// attachSource makes the answer's source, and sets the queue that consume reads.
func (out *outbound) attachSource(a *codec10.Attach, consume *broker.Consume) (err *codec10.Error) {
	answer := &codec10.Source{DistributionMode: codec10.DistributeMove}
	out.answer.Source = answer
	if a.Source == nil {
		// This looks up a durable subscription by the link's name, as JMS does to end one.
		global := slices.Contains(a.DesiredCapabilities, capabilityGlobal)
		consume.Queue = out.keepSubscription(&answer.Terminus, codec10.DurableConfiguration, global)
		answer.Address = codec10.Some(codec10.QueueAddress(consume.Queue))
		return nil
	}
	t := &a.Source.Terminus
	answer.Terminus = honoured(t, capabilityQueue, capabilityTopic, capabilityTemporaryQueue)
	if answer.Filter, err = applyFilters(a.Source.Filter, consume); err != nil {
		return err
	}
	var address codec10.Address
	if t.Dynamic {
		volatile := slices.Contains(t.Capabilities, capabilityVolatile)
		if volatile && a.SendSettleMode != codec10.SendSettled {
			return codec10.Errorf(codec10.InvalidField, "%s needs snd-settle-mode settled", capabilityVolatile)
		}
		address.Name, err = out.declareDynamic(t, &answer.Terminus, volatile)
	} else {
		address, err = parseAddress(t.Address.Value, t.Capabilities)
	}
	switch mode := a.Source.DistributionMode; {
	case err != nil:
		return err
	case address.Kind == codec10.AddressSubject:
		return codec10.Errorf(codec10.InvalidField, "address %q names no queue or binding key, so it cannot be a source", t.Address.Value)
	case address.Kind == codec10.AddressExchange:
		answer.DistributionMode = codec10.DistributeCopy
		out.subscribe(address, t, consume)
	case mode != "" && mode != codec10.DistributeMove && mode != codec10.DistributeCopy:
		return codec10.Errorf(codec10.NotImplemented, "distribution-mode %q is neither move nor copy", mode)
	default:
		if consume.Browse = mode == codec10.DistributeCopy; consume.Browse {
			answer.DistributionMode = mode
		}
		out.declareIfMissing(address)
		consume.Queue = address.Name
	}
	return nil
}

// subscribe binds a queue for the link to an exchange.
func (out *outbound) subscribe(address codec10.Address, t *codec10.Terminus, consume *broker.Consume) {
	answer := &out.answer.Source.Terminus
	answer.Capabilities = honoured(t, capabilityTopic, capabilityShared, capabilityGlobal).Capabilities
	shared, global := slices.Contains(t.Capabilities, capabilityShared), slices.Contains(t.Capabilities, capabilityGlobal)
	declare := &broker.DeclareQueue{On: out.on(0), Generated: true, IfMissing: true}
	switch {
	case t.Durable != codec10.DurableNone:
		declare.Name, declare.Durable = out.keepSubscription(answer, t.Durable, global), true
		consume.Exclusive = !shared
	case shared:
		declare.Name, declare.AutoDelete = out.subscriptionQueue("amq.shared-", global), true
	default:
		declare.Name, declare.Temporary, declare.Exclusive = protocol.RandomName(generatedPrefix), true, true
	}
	consume.Queue = declare.Name
	// Checking the exchange first leaves no queue behind if it is missing.
	out.c.submit(&broker.DeclareExchange{On: out.on(0), Name: address.Name, Passive: true})
	out.c.submit(declare)
	out.c.submit(&broker.Bind{On: out.on(0), Source: address.Name, Destination: declare.Name, Key: address.Key})
}

// keepSubscription marks the link as that of a durable subscription, and returns its queue.
func (out *outbound) keepSubscription(answer *codec10.Terminus, durable uint32, global bool) string {
	// The subscription lasts, but the state of its unsettled deliveries does not.
	answer.Durable, answer.ExpiryPolicy = min(durable, codec10.DurableConfiguration), codec10.ExpireNever
	out.subscription = out.subscriptionQueue("amq.durable-", global)
	return out.subscription
}

// subscriptionQueue names a subscription's queue after its container and link.
// JMS tells the links of a shared one apart by what follows a bar.
func (out *outbound) subscriptionQueue(prefix string, global bool) string {
	const readable, hashed = 128, 12
	name, _, _ := strings.Cut(out.name, "|")
	owner := out.c.container
	if global {
		owner = ""
	}
	sum := sha256.Sum256(fmt.Appendf(nil, "%t %q %q", global, owner, name))
	return fmt.Sprintf("%s%s-%x", prefix, clip(name, readable), sum[:hashed])
}
