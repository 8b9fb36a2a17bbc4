package amqp10

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/protocol"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

// subscribe binds a queue for the link to an exchange.
func (out *outbound) subscribe(address codec10.Address, source *codec10.Source, plan *sourcePlan) {
	t, answer := source.Terminus, &out.answer.Source.Terminus
	shared, global := slices.Contains(t.Capabilities, capabilityShared), slices.Contains(t.Capabilities, capabilityGlobal)
	answer.Capabilities = among(t.Capabilities, capabilityTopic, capabilityTemporaryTopic, capabilityShared, capabilityGlobal)
	declare := &command.DeclareQueue{On: out.on(0), Generated: true, IfMissing: true}
	switch {
	case t.Durable != codec10.DurableNone && !t.Dynamic:
		if !shared {
			out.keepIfAsked(plan.attach, source, &t, answer)
		}
		declare.Name, declare.Durable = out.keepSubscription(answer, global), true
		plan.attach.Expiry, plan.consume.Exclusive = command.ExpireNever, !shared
	case shared:
		declare.Name, declare.AutoDelete = out.subscriptionQueue("amq.shared-", global), true
	default:
		declare.Name, declare.Temporary, declare.Exclusive = protocol.RandomName(generatedPrefix), true, true
	}
	// Checking the exchange first leaves no queue behind if it is missing, and
	// binding last leaves a subscription as it was if the consumer is refused.
	plan.before = append(plan.before, &command.DeclareExchange{On: out.on(0), Name: address.Name, Passive: true}, declare)
	plan.consume.On, plan.consume.Queue, plan.consume.Discard = out.on(0), declare.Name, true
	plan.after = append(plan.after, &command.Bind{On: out.on(refAttach), Source: address.Name, Destination: declare.Name, Key: address.Key, Only: true})
}

// lookUpSubscription attaches to a durable subscription by the link's name, as JMS does to end one.
func (out *outbound) lookUpSubscription(a *codec10.Attach, plan *sourcePlan) {
	answer := out.answer.Source
	plan.consume.Queue = out.keepSubscription(&answer.Terminus, slices.Contains(a.DesiredCapabilities, capabilityGlobal))
	answer.Address, answer.DistributionMode = codec10.Some(codec10.QueueAddress(plan.consume.Queue)), codec10.DistributeCopy
	out.lookedUp, plan.consume.Discard = true, true // which marks a subscriber, for the core's permissions
}

// keepSubscription marks the link as that of a durable subscription, and returns its queue.
func (out *outbound) keepSubscription(answer *codec10.Terminus, global bool) string {
	answer.Durable, answer.ExpiryPolicy, answer.Timeout = max(answer.Durable, codec10.DurableConfiguration), codec10.ExpireNever, 0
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

// unsubscribe deletes a durable subscription, unless it has other members.
func (out *outbound) unsubscribe() {
	out.c.submit(
		&command.Cancel{On: out.on(0), Consumer: consumerName},
		&command.DeleteQueue{On: out.soft(refUnsubscribe), Name: out.subscription, IfUnused: true},
	)
}

func (out *outbound) onUnsubscribeFailed(err *command.Error) {
	switch {
	case err.Code != command.PreconditionFailed:
		out.fail(refusal(err))
	case out.lookedUp:
		out.fail(codec10.Errorf(codec10.ResourceLocked, "subscription %q has consumers, and cannot be ended", out.name))
	}
}
