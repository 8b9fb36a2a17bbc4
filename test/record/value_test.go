//go:build record

package record

import (
	"encoding/hex"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	amqp10 "github.com/Azure/go-amqp"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
	"github.com/tandemq/tandemq/protocol/bridge"
)

// A sample is a header's value, and the text that the first release takes for the same group.
type sample struct {
	value any
	text  string
}

func samples091() []sample {
	return []sample{
		{nil, "<nil>"}, {true, "true"}, {false, "false"}, {int8(-8), "-8"}, {byte(200), "200"}, {int16(-300), "-300"},
		{uint16(60000), "60000"}, {int32(-70000), "-70000"}, {uint32(4e9), "4000000000"}, {int64(math.MinInt64), "-9223372036854775808"},
		{float32(0.1), "0.1"}, {float32(16777216), "1.6777216e+07"}, {2.0, "2"}, {1e20, "1e+20"}, {1e21, "1e+21"}, {123456.5, "123456.5"},
		{1234567.5, "1.2345675e+06"}, {0.0001, "0.0001"}, {0.00001, "1e-05"}, {5e-324, "5e-324"}, {math.Copysign(0, -1), "-0"},
		{math.NaN(), "NaN"}, {math.Inf(1), "+Inf"}, {float32(math.Inf(-1)), "-Inf"},
		{"é\xff", "é\xff"}, {"", ""}, {[]byte{0, 255}, "\x00\xff"},
		{amqp091.Decimal{Scale: 2, Value: -1234}, "{2 -1234}"}, {time.Unix(1e9, 0), "1000000000000"},
		{[]any{}, "[]"}, {[]any{int32(1), "a b", nil, []byte{1, 2}, 1.5, []any{true}}, "[1 a b <nil> [1 2] 1.5 [true]]"},
		{[]any{amqp091.Decimal{Scale: 1, Value: 5}, time.Unix(1, 0), []byte{}}, "[{1 5} 1000 []]"},
		{table{"k": table{"n": nil}}, "[{k [{n <nil>}]}]"}, {table{}, "[]"},
	}
}

// encodings10 has a value of each AMQP 1.0 type, in hexadecimal.
func encodings10() map[string]string {
	return map[string]string{
		"null": "40", "boolean": "41", "ubyte": "50c9", "ushort": "60ea61", "uint": "70ee6b2801", "ulong": "80ffffffffffffffff",
		"byte": "51f7", "short": "61fed3", "int": "54f6", "long": "817fffffffffffffff",
		"float": "723e4ccccd", "double": "82444b1ae4d6e2ef51",
		"decimal32": "7432000019", "decimal64": "84b18000000000007b", "decimal128": "94303e0000000000000000000000000023",
		"infinite decimal": "7478000000", "char": "73000020ac", "timestamp": "83ffffffffffffff85",
		"uuid": "98000102030405060708090a0b0c0d0e0f", "binary": "a002ff01", "string": "a102c3a9", "symbol": "a30373796d",
		"described": "00a30164a10176", "list": "c00703a10161405402", "array": "e00402500102",
		"map with a string key": "c10602a1016b5403", "map with a float key": "c10702723fc0000041",
		"map with a list key": "c10802c0030154015402", "map with a null key": "c103024041",
	}
}

// values sends each type of value to all that turn one into text, or compare it.
func values(r *rig) {
	r.exchange("all", "fanout", nil)
	r.exchange("dedup", "x-message-deduplication", nil)
	r.exchange("hash", "x-consistent-hash", table{"hash-header": "x-group-id"})
	r.exchange("match", "headers", nil)
	r.bound("unique", "dedup", "", nil)
	for _, exchange := range []string{"dedup", "hash", "match"} {
		r.check(r.ch.ExchangeBind(exchange, "", "all", false, nil))
	}
	for i := range 5 {
		r.bound(fmt.Sprint("share", i), "hash", "1", nil)
	}
	r.queue("groups", table{"x-message-groups": true})
	r.check(r.ch.QueueBind("groups", "", "all", false, nil))

	// The holder is served first, and gets one message of each group.
	samples, encodings := samples091(), encodings10()
	holder := r.consume("groups", len(samples)+len(encodings), table{"x-priority": 1})
	var texts []string
	for i, s := range samples {
		r.bound(fmt.Sprint("equal", i), "match", "", table{"x-match": "all-with-x", "x-group-id": s.value})
		r.publish("all", "", publishing{Headers: table{"x-deduplication-header": s.value, "x-group-id": s.value}})
		texts = append(texts, s.text)
		r.step("the 0-9-1 %T %+q as a key", s.value, s.text)
	}
	w := r.wire("values")
	w.attach(linkTo("/exchanges/all"))
	for _, name := range slices.Sorted(maps.Keys(encodings)) {
		encoded, err := hex.DecodeString(encodings[name])
		r.check(err)
		annotations := codec10.AppendValue(codec10.AppendDescriptor(nil, codec10.DescMessageAnnotations), codec10.Map{
			{Key: codec10.Symbol("x-deduplication-header"), Value: message.Opaque(encoded)},
			{Key: codec10.Symbol("x-group-id"), Value: message.Opaque(encoded)},
		})
		if state := w.transfer(codec10.Transfer{Handle: outHandle}, slices.Concat(annotations, w.data())); state.Kind != codec10.DescAccepted {
			r.t.Fatalf("the %s was not accepted: %v", name, state.Error)
		}
		texts = append(texts, fmt.Sprint(bridge.Plain(message.Opaque(encoded))))
		r.step("the 1.0 %s as a key", name)
	}
	holder.take(len(texts))

	// A text that names a held group must wait, and any other reaches this consumer.
	r.consume("groups", 0, nil)
	for chunk := range slices.Chunk(texts, 8) {
		for _, text := range chunk {
			r.publish("", "groups", publishing{Headers: table{"x-group-id": text}})
		}
		r.step("groups named %+q", strings.Join(chunk, ", "))
	}

	for _, id := range []any{uint64(7), amqp10.UUID{7}, []byte{7}, "7"} {
		r.send("/exchanges/dedup", &amqp10.Message{Properties: &amqp10.MessageProperties{MessageID: id}})
		r.step("a message id that is a %T as a key", id)
	}
	r.publish("dedup", "", publishing{MessageId: "urn:uuid:07000000-0000-0000-0000-000000000000"})
	r.step("a uuid's text as a key")
	conversions(r)
}

// conversions makes connections report what they had to change for their consumers.
func conversions(r *rig) {
	link := r.receive("/queues/unique", stepwise())
	for range len(samples091()) - 1 {
		link.next()
	}
	r.step("values are converted for a 1.0 consumer")
	link.close()
	r.step("the link returns them")
}
