//go:build record

package record

import (
	"net/url"

	amqp10 "github.com/Azure/go-amqp"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
	"github.com/tandemq/tandemq/test/internal/harness"
)

func links(r *rig) {
	resumeConsumer(r)
	resumePublisher(r)
	resumeReader(r)
	linkExpiry(r)
	defaultOutcomes(r)
	subscriptions(r)
	dynamicNodes(r)
	managementNode(r)
}

// unsettled is an entry of an attach's unsettled map. An outcome of 0 is none.
func unsettled(tag []byte, outcome codec10.Descriptor) codec10.Entry {
	if outcome == 0 {
		return codec10.Entry{Key: tag}
	}
	return codec10.Entry{Key: tag, Value: message.Opaque(codec10.Append(nil, &codec10.State{Kind: outcome}))}
}

func resumeConsumer(r *rig) {
	r.mortalQueue("resumed", nil)
	for range 4 {
		r.put("resumed", nil)
	}
	w, attach := r.wire("consumer"), kept(linkFrom("/queues/resumed"))
	w.attach(attach)
	held := w.fetch(6)
	w.close()
	r.step("a kept link holds deliveries")

	w = r.wire("consumer")
	attach.Unsettled = codec10.Map{unsettled(held[1].DeliveryTag, 0)}
	attach.IncompleteUnsettled = true
	w.attach(attach)
	w.fetch(1)
	r.step("it resumes with an incomplete map")

	w = r.wire("consumer")
	attach.IncompleteUnsettled = false
	attach.Unsettled = append(attach.Unsettled,
		unsettled(held[2].DeliveryTag, codec10.DescAccepted),
		unsettled(held[3].DeliveryTag, codec10.DescReleased),
		unsettled(held[4].DeliveryTag, codec10.DescRejected),
	)
	w.attach(attach)
	w.fetch(6)
	r.step("it is stolen, and resumes with outcomes")
	w.detach(inHandle, false)
	r.step("it is suspended")
	attach.Source, attach.Unsettled = nil, nil
	w.attach(attach)
	r.step("it is found by its name")
	w.detach(inHandle, true)
	r.step("it is closed")
}

func resumePublisher(r *rig) {
	r.queue("receipts", table{"x-max-length": 2, "x-overflow": "reject-publish"})
	w, attach := r.wire("publisher"), kept(linkTo("/queues/receipts"))
	w.attach(attach)
	for _, tag := range []string{"settled", "known", "refused", "forgotten"} {
		w.transfer(codec10.Transfer{Handle: outHandle, DeliveryTag: []byte(tag)}, w.data())
	}
	r.step("a kept link has receipts")
	w.send(&codec10.Disposition{Role: codec10.RoleSender, Settled: true})
	w.close()
	r.step("the publisher settles one, and leaves")

	w = r.wire("publisher")
	tags := []string{"known", "refused", "unknown"}
	for _, tag := range tags {
		attach.Unsettled = append(attach.Unsettled, unsettled([]byte(tag), 0))
	}
	w.attach(attach)
	for _, tag := range tags[:2] {
		w.transfer(codec10.Transfer{Handle: outHandle, DeliveryTag: []byte(tag), Resume: true}, w.data())
	}
	r.step("it resumes its publishes")
	r.api("DELETE queues/%2F/receipts", "")
	await[codec10.Detach](w)
	r.step("its queue is deleted")
}

func resumeReader(r *rig) {
	r.queue("history", table{"x-queue-type": "stream"})
	r.put("history", nil)
	r.put("history", nil)
	w, attach := r.wire("reader"), kept(linkFrom("/queues/history"))
	attach.Source.Filter = codec10.Map{filter("rabbitmq:stream-offset-spec", "first")}
	w.attach(attach)
	attach.Unsettled = codec10.Map{unsettled(w.fetch(2)[1].DeliveryTag, 0)}
	w.detach(inHandle, false)
	r.step("a kept link remembers its place in a stream")
	w.attach(attach)
	w.fetch(2)
	r.step("it reads on from there")
}

func linkExpiry(r *rig) {
	r.queue("expiring", nil)
	r.put("expiring", nil)
	r.put("expiring", nil)
	for _, policy := range []codec10.Symbol{codec10.ExpireOnLinkDetach, codec10.ExpireOnSessionEnd, codec10.ExpireOnConnectionClose} {
		w, attach := r.wire(string(policy)), linkFrom("/queues/expiring")
		attach.Source.ExpiryPolicy, attach.Source.Timeout = policy, 1
		w.attach(attach)
		w.fetch(1)
		w.detach(inHandle, false)
		r.step("a link that expires on %s detaches", policy)
		w.send(&codec10.End{})
		await[codec10.End](w)
		r.step("its session ends")
		w.close()
		r.step("its connection closes")
	}
	r.awaitDepth("expiring", 4)
	r.step("kept links expire")
}

func defaultOutcomes(r *rig) {
	r.mortalQueue("abandoned", nil)
	r.put("abandoned", nil)
	r.put("abandoned", nil)
	for i, outcome := range []codec10.Descriptor{codec10.DescReleased, codec10.DescRejected, codec10.DescAccepted} {
		w, attach := r.wire("abandons"), linkFrom("/queues/abandoned")
		attach.Source.DefaultOutcome.Kind = outcome
		w.attach(attach)
		w.fetch(1)
		w.close()
		r.step("default outcome %d", i+1)
	}
	w, attach := r.wire("browser"), linkFrom("/queues/abandoned")
	attach.Source.DistributionMode = "copy"
	w.attach(attach)
	w.settle(w.fetch(2)[0], codec10.State{Kind: codec10.DescAccepted})
	echo := w.flow(2)
	echo.Echo = true
	w.send(echo)
	await[codec10.Flow](w)
	r.step("a browser takes copies")
}

func subscriptions(r *rig) {
	subscription := func(selector string, capabilities ...codec10.Symbol) *codec10.Attach {
		attach := kept(linkFrom("/topic/news"))
		attach.Source.Capabilities = capabilities
		attach.Source.Filter = codec10.Map{jms(selector)}
		return attach
	}
	durable := r.wire("durable")
	durable.attach(subscription("n > 0"))
	durable.detach(inHandle, false)
	members := []*wire{r.wire("member-a"), r.wire("member-b")}
	for _, w := range members {
		w.attach(subscription("n < 2", "shared", "global"))
	}
	r.receive("/exchanges/amq.topic/news", filtered())
	for n := range 3 {
		r.route("amq.topic", "news", table{"n": n})
	}
	members[0].fetch(1)
	members[1].fetch(2)
	r.step("plain, durable and shared subscriptions")
	changed := subscription("n > 1")
	changed.Source.Address = codec10.Some("/topic/sport")
	durable.attach(changed)
	durable.fetch(2)
	r.step("a durable subscription changes its topic and selector")
	changed.Source.Capabilities = []codec10.Symbol{"shared", "global"}
	stranger := r.wire("member-c")
	stranger.attach(changed)
	await[codec10.Detach](stranger)
	r.step("a shared subscription refuses another topic")
	for _, w := range append(members, durable) {
		w.detach(inHandle, true)
		r.step("a subscriber closes its link")
	}

	w, attach := r.wire("local"), linkFrom("/topic/news")
	attach.Source.Filter = codec10.Map{filter("apache.org:no-local-filter:list", codec10.List{})}
	w.attach(attach)
	w.attach(linkTo("/topic/news"))
	w.transfer(codec10.Transfer{Handle: outHandle}, w.data())
	r.route("amq.topic", "news", nil)
	w.fetch(2)
	r.step("no-local leaves out a client's own messages")
}

func dynamicNodes(r *rig) {
	for _, policy := range []string{"close", "no-links", "no-messages", "no-links-or-messages"} {
		w, attach := r.wire("dynamic"), linkFrom("")
		lifetime := codec10.Described{Descriptor: codec10.Symbol("amqp:delete-on-" + policy + ":list"), Value: codec10.List{}}
		attach.Source.Terminus = codec10.Terminus{
			Dynamic:               true,
			DynamicNodeProperties: codec10.Map{{Key: codec10.Symbol("lifetime-policy"), Value: lifetime}},
		}
		address := w.attach(attach).Source.Address.Value
		w.attach(linkTo(address))
		w.transfer(codec10.Transfer{Handle: outHandle}, w.data())
		w.detach(inHandle, true)
		r.step("a node to delete on %s loses its own link", policy)
		w.close()
		r.step("it loses its other link")
		r.call("DELETE queues/%2F/"+address[len("/queues/"):]+"/contents", "") // it may have gone
		r.step("it loses its messages")
	}
	topic := r.receive("", amqp10.ReceiverOptions{DynamicAddress: true, SourceCapabilities: []string{"temporary-topic"}})
	r.step("a temporary topic")
	topic.close()
	r.linkRefused("/queues/missing", filtered())
	r.linkRefused("/exchanges/missing/key", filtered())
	r.step("links to what is missing")
}

func managementNode(r *rig) {
	ctx, pair := harness.Context(r.t), map[string]any{"paired": true}
	requests, err := r.session.NewSender(ctx, "/management", &amqp10.SenderOptions{
		Name: "pair", Properties: pair, SettlementMode: amqp10.SenderSettleModeSettled.Ptr(),
	})
	r.check(err)
	responses := r.receive("/management", amqp10.ReceiverOptions{
		Name: "pair", Properties: pair, Credit: 100, RequestedSenderSettleMode: amqp10.SenderSettleModeSettled.Ptr(),
	})
	request := func(method, path string, body any) {
		if body == nil {
			body = amqp10.Null{}
		}
		properties := &amqp10.MessageProperties{MessageID: "id", Subject: &method, To: &path, ReplyTo: new("$me")}
		r.check(requests.Send(ctx, &amqp10.Message{Properties: properties, Value: body}, nil))
		r.step("%s %s is answered with %s", method, path, *responses.take(1).Properties.Subject)
	}
	type fields = map[string]any
	request("PUT", "/queues/managed", fields{"arguments": fields{"x-max-length": uint32(5), "x-id": amqp10.UUID{1}}})
	request("PUT", "/queues/managed", fields{"arguments": fields{"x-max-length": 6}})
	request("PUT", "/exchanges/managed", fields{"type": "headers"})
	request("POST", "/bindings", fields{"source": "managed", "destination_queue": "managed", "arguments": fields{"id": amqp10.UUID{2}}})
	r.route("managed", "", table{"id": "urn:uuid:02000000-0000-0000-0000-000000000000"})
	request("GET", "/bindings?"+url.Values{"src": {"managed"}, "dstq": {"managed"}, "key": {""}}.Encode(), nil)
	request("GET", "/bindings?src=managed&dste=amq.direct&key=", nil)
	request("GET", "/queues/managed", nil)
	request("DELETE", "/queues/managed/messages", nil)
	request("DELETE", "/queues/managed", nil)
	request("GET", "/queues/managed", nil)
}
