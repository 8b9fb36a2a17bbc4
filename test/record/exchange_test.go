//go:build record

package record

import (
	"encoding/json"
	"fmt"
	"strconv"
	"time"

	amqp10 "github.com/Azure/go-amqp"
	amqp091 "github.com/rabbitmq/amqp091-go"
)

func routing(r *rig) {
	byKey(r)
	byHeaders(r)
	byHash(r)
	atRandom(r)
	throughExchanges(r)
}

func byKey(r *rig) {
	r.exchange("direct", "direct", nil)
	r.exchange("fanout", "fanout", nil)
	for _, key := range []string{"a", "b", "c"} {
		r.bound(key, "direct", key, nil)
		r.bound(key, "fanout", key, nil)
	}
	r.route("direct", "a", nil)
	r.route("direct", "A", nil)
	r.route("fanout", "any", nil)
	r.publish("", "nowhere", publishing{})
	r.step("direct and fanout")
	r.publish("direct", "a", publishing{Headers: table{"CC": []any{"b", "a"}, "BCC": []any{"c"}}})
	r.publish("", "a", publishing{Headers: table{"CC": []any{"b"}}})
	r.send("/exchanges/direct/a", &amqp10.Message{Annotations: amqp10.Annotations{"x-cc": []any{"c"}}})
	r.step("further routing keys")
	r.send("", &amqp10.Message{Properties: &amqp10.MessageProperties{To: new("/exchanges/direct/b")}})
	r.send("", &amqp10.Message{Properties: &amqp10.MessageProperties{To: new("/exchanges/missing/b")}})
	r.send("/exchange/direct", &amqp10.Message{Properties: &amqp10.MessageProperties{Subject: new("c")}})
	r.send("/queue/made", &amqp10.Message{})
	r.step("messages that name their own way")

	r.exchange("topic", "topic", nil)
	for i, pattern := range []string{"#", "*", "", "a.*", "a.#", "#.c", "*.b.*", "a.#.c.#", "a.", "é.*", "a*", "#.#.c"} {
		r.bound("topic"+strconv.Itoa(i), "topic", pattern, nil)
	}
	for _, key := range []string{"", "a", "a.", "a.b", "a.b.c", "a..c.d", "c", "é.x", "É.x", "ab"} {
		r.route("topic", key, nil)
		r.step("the topic %q", key)
	}
}

func byHeaders(r *rig) {
	r.exchange("headers", "headers", nil)
	for _, match := range []string{"all", "any", "all-with-x", "any-with-x"} {
		r.bound(match, "headers", "", table{"x-match": match, "n": int16(1), "s": "text", "x-kind": "k"})
		r.bound(match+"-empty", "headers", "", table{"x-match": match})
	}
	r.bound("present", "headers", "", table{"n": nil})
	for i, headers := range []table{
		nil, {"n": int64(1)}, {"n": 1.0}, {"n": int32(1), "s": []byte("text")}, {"x-kind": "k"}, {"n": int8(1), "s": "text", "x-kind": "k"},
	} {
		r.route("headers", "", headers)
		r.step("header set %d", i+1)
	}
	r.send("/exchanges/headers", &amqp10.Message{Annotations: amqp10.Annotations{"x-kind": "k"}})
	r.send("/exchanges/headers", &amqp10.Message{Annotations: amqp10.Annotations{"x-kind": "k"}, ApplicationProperties: table{"x-kind": "other"}})
	r.step("an annotation is a header, after application properties")
}

func byHash(r *rig) {
	for name, args := range map[string]table{
		"by-key": nil, "by-header": {"hash-header": "h"}, "by-id": {"hash-property": "message_id"},
		"by-correlation": {"hash-property": "correlation_id"}, "by-time": {"hash-property": "timestamp"},
	} {
		r.exchange(name, "x-consistent-hash", args)
		for _, weight := range []string{"1", "2", "3"} {
			r.bound("weight"+weight, name, weight, nil)
		}
		for i := range 6 {
			id, correlation, at := fmt.Sprint("id", i), fmt.Sprint("c", i), time.Unix(int64(1e9+i), 0)
			headers := table{"h": id}
			r.publish(name, id, publishing{Headers: headers, MessageId: id, CorrelationId: correlation, Timestamp: at})
			r.send("/exchange/"+name, &amqp10.Message{
				ApplicationProperties: headers,
				Properties:            &amqp10.MessageProperties{Subject: &id, MessageID: id, CorrelationID: uint64(i), CreationTime: &at},
			})
		}
		r.route(name, "", nil)
		r.step("consistent hash %s", name)
	}
	r.refused(func(ch *amqp091.Channel) error { return ch.QueueBind("a", "0", "by-key", false, nil) })
	r.check(r.ch.QueueUnbind("weight3", "3", "by-key", nil))
	for i := range 6 {
		r.publish("by-key", fmt.Sprint("id", i), publishing{})
	}
	r.step("a hash loses a binding")
	r.publish("by-key", "id0", publishing{Headers: table{"CC": []any{"id1", "id2", "id3"}}})
	r.step("a hash meets further keys")
}

func atRandom(r *rig) {
	r.exchange("random", "x-local-random", nil)
	for _, queue := range []string{"r1", "r2", "r3"} {
		r.bound(queue, "random", "", nil)
	}
	r.refused(func(ch *amqp091.Channel) error { return ch.QueueBind("r1", "key", "random", false, nil) })
	r.publishMany("random", "", 12, publishing{})
	r.step("local random without consumers")
	r.consume("r2", 1, nil)
	r.route("random", "", nil)
	r.publishMany("random", "", 6, publishing{})
	r.step("local random prefers a consumer")
}

func throughExchanges(r *rig) {
	r.exchange("front", "direct", table{"alternate-exchange": "spare"})
	r.route("front", "x", nil)
	r.exchange("spare", "direct", table{"alternate-exchange": "fanout"})
	r.bound("spared", "spare", "x", nil)
	r.route("front", "x", nil)
	r.route("front", "y", nil)
	r.step("alternate exchanges")
	r.check(r.ch.ExchangeBind("direct", "a", "front", false, nil))
	r.check(r.ch.ExchangeBind("fanout", "a", "direct", false, nil))
	r.check(r.ch.ExchangeBind("front", "", "fanout", false, nil))
	r.route("front", "a", nil)
	r.step("exchanges in a cycle")
	r.check(r.ch.ExchangeUnbind("fanout", "a", "direct", false, nil))
	r.check(r.ch.ExchangeDelete("fanout", false, false))
	r.route("front", "a", nil)
	r.step("the cycle is taken apart")
}

func delays(r *rig) {
	for _, kind := range []string{"direct", "fanout", "topic", "headers", "x-consistent-hash", "x-local-random"} {
		key := "1"
		if kind == "x-local-random" {
			key = ""
		}
		r.exchange(kind, "x-delayed-message", table{"x-delayed-type": kind})
		r.bound(kind, kind, key, nil)
		r.route(kind, key, table{"x-delay": 100})
		r.step("a delayed %s exchange holds messages", kind)
		r.awaitDepth(kind, 2)
	}
	r.route("direct", "unbound", table{"x-delay": 1})
	for _, delay := range []any{"80", int16(40), 60.5, 0, -5, "soon", int64(1) << 62, 3600_000} {
		r.route("direct", "1", table{"x-delay": delay})
		r.step("the delay %v", delay)
	}

	r.mortalQueue("later", nil)
	for _, annotations := range []amqp10.Annotations{
		{"x-opt-delivery-delay": int64(100)},
		{"x-opt-delivery-time": time.Now().Add(200 * time.Millisecond).UnixMilli(), "x-opt-delivery-delay": int64(1)},
		{"x-opt-delivery-delay": int64(3600_000)},
		{"x-opt-delivery-delay": int64(7200_000)},
	} {
		r.send("/queues/later", &amqp10.Message{Annotations: annotations})
	}
	r.send("/queues/later", &amqp10.Message{
		Header:      &amqp10.MessageHeader{TTL: 20 * time.Millisecond},
		Annotations: amqp10.Annotations{"x-opt-delivery-delay": int64(80)},
	})
	r.step("a queue holds delayed messages")
	r.awaitDepth("later", 2)
	r.step("their time comes")

	for _, owner := range []string{"queues/%2F/later", "exchanges/%2F/direct"} {
		var page struct {
			Items []struct{ ID json.RawMessage }
		}
		r.check(r.node.Call("/api/"+owner+"/delayed", nil, &page))
		r.api("POST "+owner+"/delayed/cancel", fmt.Sprintf(`{"ids": [%s]}`, page.Items[0].ID))
		r.step("a delayed message of %s is cancelled", owner)
	}
	r.api("POST queues/%2F/later/delayed/cancel", `{"all": true}`)
	r.check(r.ch.ExchangeDelete("direct", false, false))
	r.step("the other delayed messages are deleted")
}
