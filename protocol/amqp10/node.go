package amqp10

import (
	"slices"

	"github.com/tandemq/tandemq/core/command"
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

const (
	generatedPrefix      = "amq.gen-"
	temporaryTopicPrefix = "temporary-topic-"
)

// parseAddress parses the address of a terminus with those capabilities.
func parseAddress(s string, capabilities []codec10.Symbol) (codec10.Address, *codec10.Error) {
	a, err := codec10.ParseAddress(s)
	switch {
	case err != nil:
		return a, wireError(err)
	case len(a.Name) > maxName || len(a.Key) > maxName:
		return a, codec10.Errorf(codec10.InvalidField, "a name or key has at most %d bytes, unlike that in address %q", maxName, s)
	case a.Kind == codec10.AddressManagement:
		return a, codec10.Errorf(codec10.InvalidField, "the node %s takes requests only on a link of its own", s)
	case a.Kind == codec10.AddressName && slices.Contains(capabilities, capabilityTopic):
		return codec10.Address{Kind: codec10.AddressExchange, Name: codec10.TopicExchange, Key: a.Name}, nil
	}
	return a, nil
}

// honoured returns the broker's version of a terminus, before any more is granted.
func honoured(t *codec10.Terminus) codec10.Terminus {
	return codec10.Terminus{
		Address:      t.Address,
		ExpiryPolicy: codec10.ExpireOnLinkDetach,
		Capabilities: among(t.Capabilities, capabilityQueue, capabilityTopic, capabilityTemporaryQueue, capabilityTemporaryTopic),
	}
}

// among returns the offered capabilities that are asked for.
func among(asked []codec10.Symbol, offered ...codec10.Symbol) []codec10.Symbol {
	return slices.DeleteFunc(offered, func(c codec10.Symbol) bool { return !slices.Contains(asked, c) })
}

// declareIfMissing makes the queue of an address that asks for that. The queue
// is durable, or a message that was sent as durable would not be.
func (l *link) declareIfMissing(a codec10.Address) []command.Command {
	if a.Kind != codec10.AddressDeclaredQueue && a.Kind != codec10.AddressName {
		return nil
	}
	return []command.Command{&command.DeclareQueue{On: l.on(0), Name: a.Name, Durable: true, IfMissing: true}}
}

// declareDynamic returns the commands that make a node for the link, and describes that in answer.
func (l *link) declareDynamic(t, answer *codec10.Terminus, volatile bool) (a codec10.Address, _ []command.Command, _ *codec10.Error) {
	policy := codec10.DescDeleteOnClose
	if asked, _ := t.DynamicNodeProperties.Get("lifetime-policy"); asked != nil {
		described, _ := asked.(codec10.Described)
		policy = described.Standard()
	}
	switch {
	case t.Address.Value != "":
		return a, nil, codec10.Errorf(codec10.InvalidField, "a dynamic terminus cannot name the address %q", t.Address.Value)
	case policy < codec10.DescDeleteOnClose || policy > codec10.DescDeleteOnNoLinksOrMessages:
		return a, nil, codec10.Errorf(codec10.NotImplemented, "the lifetime-policy is none of the standard's four")
	}
	queue := &command.DeclareQueue{On: l.on(0), Name: protocol.RandomName(generatedPrefix), Generated: true, Temporary: true}
	commands := []command.Command{queue}
	switch {
	case volatile:
		queue.Name, queue.AutoDelete, policy = protocol.RandomName(command.ReplyQueuePrefix), true, codec10.DescDeleteOnClose
		answer.Capabilities = append(answer.Capabilities, capabilityVolatile)
	case slices.Contains(t.Capabilities, capabilityTemporaryTopic):
		// The topic is an exchange that goes with its last binding. The queue gets
		// no message: its binding only keeps the exchange for as long as the link.
		a, policy = codec10.Address{Kind: codec10.AddressExchange, Name: protocol.RandomName(temporaryTopicPrefix)}, codec10.DescDeleteOnClose
		answer.Address, queue.Exclusive = codec10.Some(codec10.ExchangeAddress(a.Name, "")), true
		commands = append(commands,
			&command.DeclareExchange{On: l.on(0), Name: a.Name, Type: "direct", AutoDelete: true},
			&command.Bind{On: l.soft(0), Source: a.Name, Destination: queue.Name, Key: queue.Name},
			// If the binding was refused, nothing else would ever delete the exchange.
			&command.DeleteExchange{On: l.soft(refUnheeded), Name: a.Name, IfUnused: true})
	default:
		either := policy == codec10.DescDeleteOnNoLinksOrMessages
		queue.WhileLinked, queue.WhileFilled = either || policy == codec10.DescDeleteOnNoLinks, either || policy == codec10.DescDeleteOnNoMessages
	}
	if a.Kind == 0 {
		a, answer.Address = codec10.Address{Kind: codec10.AddressQueue, Name: queue.Name}, codec10.Some(codec10.QueueAddress(queue.Name))
	}
	answer.Dynamic, answer.DynamicNodeProperties = true, codec10.Map{{
		Key:   codec10.Symbol("lifetime-policy"),
		Value: codec10.Described{Descriptor: uint64(policy), Value: codec10.List{}},
	}}
	return a, commands, nil
}

// A sourcePlan is the commands that start an outbound link, in order. None is
// submitted until the whole source is found good.
type sourcePlan struct {
	attach  *command.Attach
	before  []command.Command
	consume *command.Consume
	after   []command.Command
}

// planSource makes the answer's source, and completes the plan.
func (out *outbound) planSource(a *codec10.Attach, plan *sourcePlan) (err *codec10.Error) {
	answer := &codec10.Source{DistributionMode: codec10.DistributeMove}
	out.answer.Source = answer
	if a.Source == nil {
		out.lookUpSubscription(a, plan)
		return nil
	}
	t := &a.Source.Terminus
	answer.Terminus = honoured(t)
	if answer.Filter, err = out.c.applyFilters(a.Source.Filter, plan.consume); err != nil {
		return err
	}
	var address codec10.Address
	if t.Dynamic {
		volatile := slices.Contains(t.Capabilities, capabilityVolatile)
		if volatile && a.SendSettleMode != codec10.SendSettled {
			return codec10.Errorf(codec10.InvalidField, "%s needs snd-settle-mode settled", capabilityVolatile)
		}
		address, plan.before, err = out.declareDynamic(t, &answer.Terminus, volatile)
	} else {
		address, err = parseAddress(t.Address.Value, t.Capabilities)
		plan.before = out.declareIfMissing(address)
	}
	switch mode := a.Source.DistributionMode; {
	case err != nil:
		return err
	case address.Kind == codec10.AddressSubject:
		return codec10.Errorf(codec10.InvalidField, "address %q names no queue or binding key, so it cannot be a source", t.Address.Value)
	case address.Kind == codec10.AddressExchange:
		answer.DistributionMode = codec10.DistributeCopy
		out.subscribe(address, a.Source, plan)
	case mode != "" && mode != codec10.DistributeMove && mode != codec10.DistributeCopy:
		return codec10.Errorf(codec10.NotImplemented, "distribution-mode %q is neither move nor copy", mode)
	default:
		plan.consume.Browse = mode == codec10.DistributeCopy
		if plan.consume.Browse {
			answer.DistributionMode = mode
		}
		plan.consume.Queue = address.Name
		if !t.Dynamic {
			out.keepIfAsked(plan.attach, a.Source, t, &answer.Terminus)
		}
	}
	return nil
}
