package bridge

import (
	"math"
	"strings"
	"testing"
	"time"

	amqp10 "github.com/Azure/go-amqp"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/test/internal/harness"
)

const sampleURN = "urn:uuid:550e8400-e29b-41d4-a716-446655440000"

func sampleUUID() amqp10.UUID {
	return amqp10.UUID{0x55, 0x0e, 0x84, 0, 0xe2, 0x9b, 0x41, 0xd4, 0xa7, 0x16, 0x44, 0x66, 0x55, 0x44, 0, 0}
}

// A crossing has a client of each protocol at each end.
type crossing struct {
	*harness.Broker
	t    *testing.T
	name string
}

func newCrossing(t *testing.T, args amqp091.Table) crossing {
	b := harness.Shared(t)
	return crossing{b, t, harness.Queue(t, b.Publisher.Channel(t), args)}
}

func (q crossing) publish091(m amqp091.Publishing) crossing {
	harness.Publish(q.t, q.Publisher.ConfirmChannel(q.t), "", q.name, m)
	return q
}

func (q crossing) send10(m *amqp10.Message) crossing {
	harness.Send(q.t, q.Publisher.Sender(q.t, "/queues/"+q.name, nil), m)
	return q
}

// get091 returns the next message in the form in which an application would publish it again.
func (q crossing) get091() amqp091.Publishing {
	d := harness.Get(q.t, q.Consumer.Channel(q.t), q.name)
	return amqp091.Publishing{
		Headers: d.Headers, ContentType: d.ContentType, ContentEncoding: d.ContentEncoding, DeliveryMode: d.DeliveryMode,
		Priority: d.Priority, CorrelationId: d.CorrelationId, ReplyTo: d.ReplyTo, Expiration: d.Expiration, MessageId: d.MessageId,
		Timestamp: d.Timestamp, Type: d.Type, UserId: d.UserId, AppId: d.AppId, Body: d.Body,
	}
}

func (q crossing) accept10() *amqp10.Message {
	return harness.Accept(q.t, q.Consumer.Receiver(q.t, "/queues/"+q.name, nil))
}

func TestBridge091To10AndBack(t *testing.T) {
	t.Parallel()
	at, long := time.Unix(1700000000, 0), strings.Repeat("é", 200)
	simple := map[string]any{
		"bool": true, "byte": int8(-1), "ubyte": uint8(200), "short": int16(-2), "int": int32(-3), "long": int64(-4),
		"float": float32(1.5), "double": 2.5, "text": long, "bytes": []byte{0, 255}, "time": at, "void": nil,
	}
	sent := amqp091.Publishing{
		Headers: amqp091.Table{
			"x-trace": amqp091.Table{"span": int32(1)}, "CC": []any{"nowhere"}, "x-exchange": "mine",
			"table": amqp091.Table{"k": "v"}, "array": []any{"a", int32(1)},
		},
		DeliveryMode: amqp091.Persistent, Priority: 7, Expiration: "600000", MessageId: sampleURN, CorrelationId: "c1",
		UserId: "guest", ReplyTo: "my replies/1%", ContentType: "text/plain", ContentEncoding: "gzip", Timestamp: at,
		AppId: "shop", Type: "order", Body: []byte("hello"),
	}
	for name, v := range simple {
		sent.Headers[name] = v
	}
	q := newCrossing(t, nil)
	got := q.publish091(sent).accept10()
	harness.Equal(t, *got.Header, amqp10.MessageHeader{Durable: true, Priority: 7, TTL: 10 * time.Minute, FirstAcquirer: true}, "header")
	harness.Equal(t, got.Properties, &amqp10.MessageProperties{
		MessageID: sampleUUID(), CorrelationID: "c1", UserID: []byte("guest"), ReplyTo: new("/queues/my%20replies%2F1%25"),
		ContentType: new("text/plain"), ContentEncoding: new("gzip"), CreationTime: &at, GroupID: new("shop"),
	}, "properties")
	harness.Equal(t, got.Annotations, amqp10.Annotations{
		"x-exchange": "", "x-routing-key": q.name, "x-basic-type": "order", "x-cc": []any{"nowhere"}, "x-trace": map[string]any{"span": int32(1)},
		"x-opt-amqp091-headers": map[string]any{"table": map[string]any{"k": "v"}, "array": []any{"a", int32(1)}, "x-exchange": "mine"},
	}, "annotations")
	harness.Equal(t, got.ApplicationProperties, simple, "application properties")
	harness.Equal(t, got.Data, [][]byte{sent.Body}, "body")
	harness.Equal(t, newCrossing(t, nil).send10(got).get091(), sent, "after crossing back")
}

func TestBridge10To091AndBack(t *testing.T) {
	t.Parallel()
	created, expires := time.UnixMilli(1700000000123), time.UnixMilli(4000000000456)
	sent := &amqp10.Message{
		Header:      &amqp10.MessageHeader{Durable: true, Priority: 7, TTL: 10 * time.Minute, FirstAcquirer: true},
		Annotations: amqp10.Annotations{"x-basic-type": "order", "x-cc": []any{"nowhere"}, "x-opt-trace": int64(5)},
		Properties: &amqp10.MessageProperties{
			MessageID: sampleUUID(), CorrelationID: "c1", UserID: []byte("guest"), To: new("/queues/elsewhere"), Subject: new("news"),
			ReplyTo: new("/queues/my%20replies"), ContentType: new("text/plain"), ContentEncoding: new("gzip"), AbsoluteExpiryTime: &expires,
			CreationTime: &created, GroupID: new("shop"), GroupSequence: new(uint32(3)), ReplyToGroupID: new("back"),
		},
		ApplicationProperties: map[string]any{"region": "eu", "n": int16(-2)},
		Data:                  [][]byte{[]byte("hello")},
		Footer:                amqp10.Annotations{"x-opt-sum": true},
	}
	got := newCrossing(t, nil).send10(sent).get091()
	harness.Equal(t, got, amqp091.Publishing{
		Headers: amqp091.Table{
			"region": "eu", "n": int16(-2), "CC": []any{"nowhere"}, "x-opt-trace": int64(5),
			"x-amqp10-to": "/queues/elsewhere", "x-amqp10-subject": "news", "x-amqp10-reply-to-group-id": "back", "x-amqp10-group-sequence": uint32(3),
			"x-amqp10-creation-time": created.UnixMilli(), "x-amqp10-absolute-expiry-time": expires.UnixMilli(),
			"x-amqp10-footer": got.Headers["x-amqp10-footer"], // checked once it is back
		},
		DeliveryMode: amqp091.Persistent, Priority: 7, Expiration: "600000", MessageId: sampleURN, CorrelationId: "c1",
		UserId: "guest", ReplyTo: "my replies", ContentType: "text/plain", ContentEncoding: "gzip", Timestamp: time.Unix(1700000000, 0),
		AppId: "shop", Type: "order", Body: []byte("hello"),
	}, "delivery")
	back := newCrossing(t, nil).publish091(got).accept10()
	delete(back.Annotations, "x-exchange")
	delete(back.Annotations, "x-routing-key")
	harness.Equal(t,
		[]any{back.Header, back.Annotations, back.Properties, back.ApplicationProperties, back.Data, back.Footer},
		[]any{sent.Header, sent.Annotations, sent.Properties, sent.ApplicationProperties, sent.Data, sent.Footer}, "after crossing back")
}

func TestBridgeIDs(t *testing.T) {
	t.Parallel()
	long := strings.Repeat("i", 256)
	for _, c := range []struct {
		sent, back any
		property   string
		header     any
	}{
		{sent: uint64(math.MaxUint64), property: "18446744073709551615", back: "18446744073709551615"},
		{sent: long[1:], property: long[1:], back: long[1:]},
		{sent: long, header: long, back: long},
		{sent: []byte{1, 2}, header: []byte{1, 2}, back: []byte{1, 2}},
	} {
		got := newCrossing(t, nil).send10(&amqp10.Message{Properties: &amqp10.MessageProperties{MessageID: c.sent, CorrelationID: c.sent}, Value: "x"}).get091()
		harness.Equal(t, []any{got.MessageId, got.CorrelationId, got.Headers["x-message-id"], got.Headers["x-correlation-id"]}, []any{c.property, c.property, c.header, c.header}, "ids")
		back := newCrossing(t, nil).publish091(got).accept10().Properties
		harness.Equal(t, []any{back.MessageID, back.CorrelationID}, []any{c.back, c.back}, "ids after crossing back")
	}
}

func TestBridgeBodies(t *testing.T) {
	t.Parallel()
	for plain, sent := range map[string]*amqp10.Message{
		"joined": {Data: [][]byte{[]byte("joi"), []byte("ned")}}, "string é": {Value: "string é"}, "binary\xff": {Value: []byte("binary\xff")},
	} {
		harness.Equal(t, newCrossing(t, nil).send10(sent).get091(), amqp091.Publishing{DeliveryMode: amqp091.Transient, Body: []byte(plain)}, "a plain body")
	}
	for _, sent := range []*amqp10.Message{
		{Value: map[string]any{"k": sampleUUID()}}, {Value: []any{"a", uint64(1)}}, {Sequence: [][]any{{"a"}, {int32(2)}}},
	} {
		sections, err := sent.MarshalBinary()
		harness.Check(t, err)
		got := newCrossing(t, nil).send10(sent).get091()
		harness.Equal(t, got, amqp091.Publishing{DeliveryMode: amqp091.Transient, Type: "amqp-1.0", Body: sections}, "an encoded body")
		back := newCrossing(t, nil).publish091(got).accept10()
		harness.Equal(t, []any{back.Value, back.Sequence, back.Annotations["x-basic-type"]}, []any{sent.Value, sent.Sequence, nil}, "after crossing back")
	}
	got := newCrossing(t, nil).publish091(amqp091.Publishing{Type: "amqp-1.0", Body: []byte("no sections")}).accept10()
	harness.Equal(t, []any{string(got.GetData()), got.Annotations["x-basic-type"]}, []any{"no sections", "amqp-1.0"}, "a body that only claims to be encoded")
}

func TestBridgeTypesWithoutATwin(t *testing.T) {
	t.Parallel()
	got091 := newCrossing(t, nil).send10(&amqp10.Message{Value: "x", ApplicationProperties: map[string]any{
		"uuid": sampleUUID(), "small": uint64(7), "huge": uint64(1 << 63), "symbol": amqp10.Symbol("s"), "time": time.UnixMilli(5999),
	}}).get091()
	harness.Equal(t, got091.Headers, amqp091.Table{
		"uuid": sampleURN, "small": int64(7), "huge": "9223372036854775808", "symbol": "s", "time": time.Unix(5, 0),
	}, "headers")
	got10 := newCrossing(t, nil).publish091(amqp091.Publishing{Headers: amqp091.Table{
		"decimal": amqp091.Decimal{Scale: 2, Value: 1250}, "latin1": "caf\xe9", "BCC": []any{"secret"},
	}}).accept10()
	harness.Equal(t, got10.ApplicationProperties, map[string]any{"decimal": "12.50", "latin1": []byte("caf\xe9")}, "application properties")
	harness.Equal(t, len(got10.Annotations), 2, "the number of annotations")
}

// A retry loop that changes protocol at each step must still count its deaths.
func TestBridgeDeathsCrossAndKeepCounting(t *testing.T) {
	t.Parallel()
	dead := newCrossing(t, nil)
	work := newCrossing(t, amqp091.Table{"x-dead-letter-exchange": "", "x-dead-letter-routing-key": dead.name})
	deliveries := harness.Consume(t, work.Consumer.Channel(t), work.name)
	reject := func() { harness.Check(t, harness.Next(t, deliveries).Reject(false)) }
	check10 := func(m *amqp10.Message, count uint64) {
		t.Helper()
		deaths, _ := m.Annotations["x-opt-deaths"].([]map[any]any)
		if len(deaths) != 1 || m.Annotations["x-death"] != nil {
			t.Fatalf("annotations: %#v", m.Annotations)
		}
		d := deaths[0]
		harness.Equal(t, []any{d["queue"], d["reason"], d["count"], d["exchange"], d["routing-keys"]}, []any{work.name, "rejected", count, "", []string{work.name}}, "x-opt-deaths")
	}

	work.send10(amqp10.NewMessage([]byte("job")))
	reject()
	as091 := dead.get091()
	deaths, _ := as091.Headers["x-death"].([]any)
	if len(deaths) != 1 {
		t.Fatalf("headers: %#v", as091.Headers)
	}
	d, _ := deaths[0].(amqp091.Table)
	harness.Equal(t, []any{d["queue"], d["reason"], d["count"], d["routing-keys"]}, []any{work.name, "rejected", int64(1), []any{work.name}}, "x-death")
	check10(newCrossing(t, nil).publish091(as091).accept10(), 1)

	work.publish091(as091)
	reject()
	check10(dead.accept10(), 2)
}

func TestBridgeModifiedAnnotationsReach091(t *testing.T) {
	t.Parallel()
	for _, q := range []crossing{newCrossing(t, nil).publish091(amqp091.Publishing{}), newCrossing(t, nil).send10(amqp10.NewMessage(nil))} {
		receiver := q.Consumer.Receiver(t, "/queues/"+q.name, &amqp10.ReceiverOptions{Credit: -1})
		harness.Check(t, receiver.IssueCredit(1))
		harness.Check(t, receiver.ModifyMessage(harness.Context(t), harness.Receive(t, receiver), &amqp10.ModifyMessageOptions{
			Annotations: amqp10.Annotations{"x-opt-why": amqp10.Symbol("busy"), "x-opt-tries": []any{int32(1)}},
		}))
		harness.Equal(t, q.get091().Headers, amqp091.Table{"x-opt-why": "busy", "x-opt-tries": []any{int32(1)}}, "headers")
	}
}
