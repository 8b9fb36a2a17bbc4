//go:build record

package record

import (
	"fmt"
	"strings"
	"time"

	amqp10 "github.com/Azure/go-amqp"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
	"github.com/tandemq/tandemq/test/internal/harness"
)

// filter is an entry of a source's filters.
func filter(name string, value any) codec10.Entry {
	return codec10.Entry{Key: codec10.Symbol(name), Value: codec10.Described{Descriptor: codec10.Symbol(name), Value: value}}
}

func jms(text string) codec10.Entry { return filter("apache.org:selector-filter:string", text) }
func sql(text string) codec10.Entry { return filter("amqp:sql-filter", text) }

func byProperty(name string, reference any) codec10.Entry {
	return filter("amqp:properties-filter", codec10.Map{{Key: codec10.Symbol(name), Value: reference}})
}

func byHeader(name string, reference any) codec10.Entry {
	return filter("amqp:application-properties-filter", codec10.Map{{Key: name, Value: reference}})
}

// try reads a stream through each filter in turn, and says for a step's name what each got.
func (w *wire) try(stream string, filters ...codec10.Entry) string {
	w.r.t.Helper()
	var results []string
	for _, f := range filters {
		attach := linkFrom("/queues/" + stream)
		attach.Source.Filter = codec10.Map{f, filter("rabbitmq:stream-offset-spec", "first")}
		if w.attach(attach).Source == nil {
			results = append(results, "is refused")
		} else {
			before, drain := w.nextIn, w.flow(100)
			drain.Drain = true
			w.send(drain)
			await[codec10.Flow](w)
			results = append(results, fmt.Sprint("gets ", w.nextIn-before))
		}
		w.detach(inHandle, true)
	}
	return strings.Join(results, ", ")
}

func selecting(text string) amqp10.ReceiverOptions { return filtered(amqp10.NewSelectorFilter(text)) }

func selectors(r *rig) {
	fillSamples(r)
	w := r.wire("selects")
	for _, text := range []string{
		`n = 7`, `n <> 7`, `n != '7'`, `n < 7`, `n <= 7`, `n > 7.0`, `n >= 7`, `n / 2 = 3`, `n % 4 = 3`, `n / 0 = 1`, `-n * 2 + 1 = -13`,
		`n - 1 BETWEEN 6 AND 6.5`, `n NOT BETWEEN 0 AND 7`, `n = 0x7`, `n = 010`, `n = 7L`, `n = 7.5f`, `n = 75e-1`, `n + 9223372036854775807 > 0`,
		`s IN ('a_c', 'x')`, `s NOT IN ('x')`, `s LIKE 'a_c'`, `s LIKE 'a\_%' ESCAPE '\'`, `s NOT LIKE '%c'`, `s = 'it''s'`, `s > 'a'`, `s = "s"`,
		`[odd-name] = 1`, `"odd-name" = 1`, `flag`, `NOT flag OR missing = 1`, `missing IS NULL AND s IS NOT NULL`, `n is null`, `n =`, ` `,
		`(flag = TRUE) OR +n < -1`, `s LIKE '%b%c'`, `s LIKE 'abc'`, `s LIKE '_%c'`, `n < 1e999`, `s = 'open`, `1 AND 2`, `n NOT 1`, `n ? 1`,
	} {
		r.step("in JMS and in SQL, %q %s", text, w.try("samples", jms(text), sql(text)))
	}
	for _, text := range []string{
		`JMSDeliveryMode = 'PERSISTENT'`, `JMSPriority = 4`, `JMSPriority = 9`, `JMSMessageID = 'id'`, `JMSCorrelationID = 'correlation'`,
		`JMSTimestamp = 1000000000000`, `JMSType = 'kind'`, `JMSDestination IS NULL`, `JMSReplyTo LIKE '%back'`, `JMSExpiration > 0`,
		`JMSDeliveryTime = 0`, `NOT JMSRedelivered AND JMSXDeliveryCount = 1`, `JMSXUserID = 'guest'`, `JMSXGroupID = 'app'`,
		`JMSXGroupSeq = 2`, `amqp.content_type = 'text/plain'`, `nested IS NOT NULL`, `"x-basic-type" = 'kind'`,
		`"x-cc" IS NOT NULL`, `CC IS NOT NULL`, `"x-group-id" = 'app'`, `"x-correlation-id" IS NOT NULL`, `"x-message-id" IS NOT NULL`,
	} {
		r.step("in JMS, %q %s", text, w.try("samples", jms(text)))
	}
	for _, text := range []string{
		`p.subject = 'kind'`, `properties.content_encoding = 'gzip'`, `p.reply_to_group_id = 'replies'`, `h.priority > 4`,
		`p.creation_time < UTC()`, `UTC(1) > 0`, `s = 0x616263`, `p.missing = 1`, `a.n = 7`, `m.[x-cc] IS NULL`, `h.ttl = 1`,
	} {
		r.step("in SQL, %q %s", text, w.try("samples", sql(text)))
	}
	for _, reference := range []any{"abc", "&p:a", "&s:_c", "&&x", "&x", nil, int64(7), 7.5, codec10.List{true}} {
		r.step("the reference value %v %s", reference, w.try("samples", byHeader("s", reference), byHeader("n", reference)))
	}
	r.step("a filter on properties %s", w.try("samples", byProperty("message-id", "&p:i"), byProperty("subject", nil), byProperty("colour", "red")))

	r.queue("picked", nil)
	for n := range 4 {
		r.put("picked", table{"n": n})
	}
	l := r.receive("/queues/picked", selecting("n % 2 = 1 AND JMSXDeliveryCount < 2"))
	r.check(l.ModifyMessage(harness.Context(r.t), l.take(4), &amqp10.ModifyMessageOptions{DeliveryFailed: true}))
	r.consume("picked", 1, nil).take(1)
	r.step("a selector picks from a queue")
	l = r.receive("/queues/picked", selecting("n = 2"))
	annotations := amqp10.Annotations{"x-mark": amqp10.UUID{3}}
	r.check(l.ModifyMessage(harness.Context(r.t), l.take(1), &amqp10.ModifyMessageOptions{Annotations: annotations}))
	l.close()
	r.receive("/queues/picked", selecting(`"x-mark" LIKE 'urn:uuid:03%'`)).take(1)
	r.step("a selector reads what a consumer has annotated")
}

func fillSamples(r *rig) {
	r.queue("samples", table{"x-queue-type": "stream"})
	for _, headers := range []table{
		{"n": int32(7), "s": "abc", "flag": true, "odd-name": 1},
		{"n": 7.5, "s": "a_c", "flag": false},
		{"n": int8(8), "s": []byte("it's")},
		{"n": "7", "s": "&x"},
		{"n": int64(-3)},
	} {
		r.put("samples", headers)
	}
	r.publish("", "samples", publishing{Headers: table{"n": amqp091.Decimal{Scale: 1, Value: 70}}})
	r.send("/queues/samples", &amqp10.Message{
		ApplicationProperties: table{"n": uint64(1) << 63},
		Properties:            &amqp10.MessageProperties{MessageID: uint64(5), CorrelationID: []byte{0xff}},
	})
	at := time.Unix(1e9, 0)
	r.publish("", "samples", publishing{
		DeliveryMode: 2, Priority: 200, MessageId: "id", CorrelationId: "correlation", Timestamp: at, Type: "kind", ReplyTo: "back",
		Expiration: "3600000", UserId: "guest", AppId: "app", ContentType: "text/plain", ContentEncoding: "gzip",
		Headers: table{"CC": []any{"other"}},
	})
	r.send("/queues/samples", &amqp10.Message{
		Header:      &amqp10.MessageHeader{Durable: true, Priority: 9},
		Annotations: amqp10.Annotations{"x-cc": []any{"other"}},
		Properties: &amqp10.MessageProperties{
			MessageID: "id", CorrelationID: "correlation", CreationTime: &at, Subject: new("kind"), ReplyTo: new("/queues/back"),
			To: new("/queues/samples"), UserID: []byte("guest"), GroupID: new("app"), GroupSequence: new(uint32(2)),
			ReplyToGroupID: new("replies"), ContentType: new("text/plain"), ContentEncoding: new("gzip"),
		},
	})
	// A message that has crossed to 0-9-1 carries its other fields in headers.
	c := r.consume("samples", 1, table{"x-stream-offset": "last"})
	r.publish("", "samples", publishing{Headers: c.take(1).Headers})
	r.check(c.Close())
	// One that has crossed to 1.0 carries them in annotations.
	r.queue("crossing", nil)
	r.publish("", "crossing", publishing{Type: "kind", AppId: "app", Headers: table{"nested": table{"k": 1}, "é": 1}})
	r.send("/queues/samples", r.receive("/queues/crossing", stepwise()).next())
	r.step("messages to select from")
}
