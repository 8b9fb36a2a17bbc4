package migration

import (
	"strings"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/core/sighting"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

const declareAndBind = "a queue declared and bound through /management"

// advise returns the 1.0 address that does what a 0-9-1 client was seen to do,
// and what else there is to know. Queue is nil at an exchange.
func advise(seen *report.Sighting, queue *place) (address, advice string) {
	switch r := seen.Route; {
	case seen.Role == sighting.Login:
		return "", ""
	case seen.Role == sighting.Requester:
		return "", "a dynamic, pre-settled source with the capability rabbitmq:volatile-queue"
	case seen.Role == sighting.Subscriber && r.KeyVaries:
		return "", "a source " + keyedAddress(r.Exchange) + " for each key, or " + declareAndBind
	case seen.Role == sighting.Subscriber:
		return subscription(r.Exchange, r.Key)
	case seen.Role == sighting.Publisher && r.Known:
		return adviseSender(r)
	case queue == nil:
		return "", "/queues/NAME for each of its queues"
	case queue.Private && seen.Role != sighting.Publisher:
		return advisePrivate(queue.sources)
	case seen.Role == sighting.Getter:
		return codec10.QueueAddress(queue.Name), "with credit 1 and drain"
	}
	return codec10.QueueAddress(queue.Name), ""
}

func keyedAddress(exchange string) string { return codec10.ExchangeAddress(exchange, "KEY") }

func subscription(exchange, key string) (address, advice string) {
	return codec10.ExchangeAddress(exchange, key), "as a source: the broker declares and binds the queue"
}

func advisePrivate(sources []source) (address, advice string) {
	switch {
	case len(sources) == 0:
		return "", "a dynamic source"
	case len(sources) == 1 && !sources[0].HasArgs:
		return subscription(sources[0].Exchange, sources[0].Key)
	}
	return "", declareAndBind
}

func adviseSender(r sighting.Route) (address, advice string) {
	const nullTarget = "a null target, with to = "
	isReply := strings.HasPrefix(r.Key, command.ReplyQueuePrefix) || strings.HasPrefix(r.Key, "amq.gen-")
	switch {
	case r.ExchangeVaries:
		return "", nullTarget + "/exchanges/EXCHANGE/KEY or /queues/NAME"
	case r.Exchange == "" && isReply:
		return "", nullTarget + "the request's reply-to"
	case r.Exchange == "" && (r.KeyVaries || r.Key == ""):
		return "", nullTarget + "/queues/NAME"
	case r.Exchange == "":
		return codec10.QueueAddress(r.Key), ""
	case r.KeyVaries:
		return "", nullTarget + keyedAddress(r.Exchange)
	}
	return codec10.ExchangeAddress(r.Exchange, r.Key), ""
}
