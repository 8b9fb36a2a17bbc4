package amqp091

import (
	"bytes"
	"crypto/rand"
	"errors"
	"reflect"
	"strconv"
	"strings"
	"testing"
	"time"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
	"github.com/tandemq/tandemq/test/internal/harness"
	"github.com/tandemq/tandemq/test/internal/raw091"
)

const replyTo091 = "amq.rabbitmq.reply-to"

func Test091PropertiesAndEveryFieldTypeSurvive(t *testing.T) {
	t.Parallel()
	b := harness.Shared(t)
	ch, now := b.Publisher.ConfirmChannel(t), time.Unix(1_700_000_000, 0)
	fields := amqp091.Table{
		"t": true, "b": int8(-1), "B": byte(200), "s": int16(-2), "u": uint16(2), "I": int32(-3), "i": uint32(3), "l": int64(-4),
		"f": float32(1.5), "d": 2.5, "D": amqp091.Decimal{Scale: 2, Value: 314}, "S": "text", "x": []byte{0, 255}, "T": now, "V": nil,
		"A": []any{int32(1), "two", []any{nil}}, "F": amqp091.Table{"inner": amqp091.Table{}},
	}
	q := harness.Queue(t, ch, fields)
	_, err := ch.QueueDeclare(q, true, false, false, false, fields)
	harness.Check(t, err)
	sent := amqp091.Publishing{
		Headers: fields, ContentType: "text/plain", ContentEncoding: "gzip", DeliveryMode: amqp091.Persistent, Priority: 3,
		CorrelationId: "c", ReplyTo: "r", Expiration: "600000", MessageId: "m", Timestamp: now, Type: "t", UserId: "guest", AppId: "a",
		Body: []byte("body"),
	}
	harness.Publish(t, ch, "", q, sent)
	d := reflect.ValueOf(harness.Next(t, harness.Consume(t, b.Consumer.Channel(t), q)))
	for field, want := range reflect.ValueOf(sent).Fields() {
		if got := d.FieldByName(field.Name).Interface(); !reflect.DeepEqual(got, want.Interface()) {
			t.Errorf("%s is %#v, want %#v", field.Name, got, want)
		}
	}
}

func Test091PropertiesStayByteIdentical(t *testing.T) {
	t.Parallel()
	r := raw091.Open(t, harness.Shared(t).Publisher)
	p := codec091.Properties{
		Flags:   codec091.HasHeaders | codec091.HasContentType | codec091.HasClusterID,
		Headers: codec091.RawTable("\x01zL\x00\x00\x00\x00\x00\x00\x00\x01\x01aS\x00\x00\x00\x01\xff\x01zt\x07"),
	}
	sent := strings.Repeat("0123456789", 1000)
	r.Write(raw091.Publish(codec091.BasicPublish{RoutingKey: r.Queue()}, p, sent), raw091.On(1, &codec091.BasicGet{}))
	raw091.Expect[*codec091.BasicGetOK](r)
	if properties, body := r.Content(); !bytes.Equal(properties, p.Append(nil)) || body != sent {
		t.Fatalf("got properties %q and %d bytes", properties, len(body))
	}
}

func Test091BodiesOfEverySize(t *testing.T) {
	t.Parallel()
	b := harness.Shared(t)
	ch := b.Publisher.ConfirmChannel(t)
	q := harness.Queue(t, ch, nil)
	deliveries := harness.Consume(t, b.Consumer.Channel(t), q)
	for _, size := range []int{0, 1, 128<<10 - 8, 128<<10 - 7, 16 << 20, 1} {
		body := make([]byte, size)
		_, _ = rand.Read(body)
		harness.Publish(t, ch, "", q, amqp091.Publishing{Body: body})
		d := harness.Next(t, deliveries)
		if !bytes.Equal(d.Body, body) {
			t.Fatalf("a body of %d bytes arrived changed, with %d", size, len(d.Body))
		}
		harness.Check(t, d.Ack(false))
	}
}

func Test091EveryPublishIsConfirmedAndArrivesInOrder(t *testing.T) {
	t.Parallel()
	const n = 5000
	b := harness.Shared(t)
	ch := b.Publisher.ConfirmChannel(t)
	q := harness.Queue(t, ch, nil)
	confirms := ch.NotifyPublish(make(chan amqp091.Confirmation, n))
	deliveries := harness.Consume(t, b.Consumer.Channel(t), q)
	for i := range n {
		harness.Check(t, ch.Publish("", q, false, false, amqp091.Publishing{DeliveryMode: uint8(1 + i%7/6), Body: []byte(strconv.Itoa(i))}))
	}
	for i := range n {
		if c := harness.Next(t, confirms); !c.Ack || c.DeliveryTag != uint64(i+1) {
			t.Fatalf("confirm %d is %+v", i+1, c)
		}
		if d := harness.Next(t, deliveries); string(d.Body) != strconv.Itoa(i) || d.DeliveryTag != uint64(i+1) || d.Redelivered {
			t.Fatalf("delivery %d is %+v", i+1, d)
		}
	}
}

func Test091AReturnComesBeforeItsConfirm(t *testing.T) {
	t.Parallel()
	r, key := raw091.Open(t, harness.Shared(t).Publisher), harness.Name(t)
	r.Write(raw091.On(1, &codec091.ConfirmSelect{NoWait: true}), raw091.Enqueue(key, "dropped"))
	r.Expect(&codec091.BasicAck{DeliveryTag: 1})
	r.Write(raw091.Publish(codec091.BasicPublish{Exchange: "amq.direct", RoutingKey: key, Mandatory: true}, codec091.Properties{}, "back"))
	returned := raw091.Expect[*codec091.BasicReturn](r)
	if _, body := r.Content(); body != "back" || *returned != (codec091.BasicReturn{Code: 312, Text: "NO_ROUTE", Exchange: "amq.direct", RoutingKey: key}) {
		t.Fatalf("got %+v with %q", returned, body)
	}
	r.Expect(&codec091.BasicAck{DeliveryTag: 2})
}

func Test091AFullQueueNacksWhatOthersKeep(t *testing.T) {
	t.Parallel()
	b := harness.Shared(t)
	ch := b.Publisher.ConfirmChannel(t)
	full, roomy := harness.Queue(t, ch, amqp091.Table{"x-max-length": 1, "x-overflow": "reject-publish"}), harness.Queue(t, ch, nil)
	confirms := ch.NotifyPublish(make(chan amqp091.Confirmation, 4))
	for i, key := range []string{full, full, full, roomy} {
		harness.Check(t, ch.Publish("", key, false, false, amqp091.Publishing{Headers: amqp091.Table{"CC": []any{roomy}}, Body: []byte(strconv.Itoa(i))}))
	}
	for _, want := range []bool{true, false, false, true} {
		if c := harness.Next(t, confirms); c.Ack != want {
			t.Fatalf("got %+v", c)
		}
	}
	holds091(t, ch, full, "0")
	holds091(t, ch, roomy, "0", "1", "2", "3")
}

func Test091ConsumersSeeCCButNotBCC(t *testing.T) {
	t.Parallel()
	b := harness.Shared(t)
	ch, reader := b.Publisher.ConfirmChannel(t), b.Consumer.Channel(t)
	to, cc, bcc := harness.Queue(t, ch, nil), harness.Queue(t, ch, nil), harness.Queue(t, ch, nil)
	harness.Publish(t, ch, "", to, amqp091.Publishing{Headers: amqp091.Table{"CC": []any{cc, to}, "BCC": []any{bcc}}})
	for _, q := range []string{to, cc, bcc} {
		d := harness.Get(t, reader, q)
		if d.RoutingKey != to || d.MessageCount != 0 || !reflect.DeepEqual(d.Headers, amqp091.Table{"CC": []any{cc, to}}) {
			t.Fatalf("got %+v", d)
		}
	}
}

func Test091DirectReplyTo(t *testing.T) {
	t.Parallel()
	b := harness.Shared(t)
	asker, responder := b.Publisher.Channel(t), b.Consumer.ConfirmChannel(t)
	q := harness.Queue(t, responder, nil)
	_, err := asker.QueueDeclare(replyTo091, false, false, false, false, nil)
	harness.Check(t, err)
	for range 2 { // a channel may cancel and start again
		replies, err := asker.Consume(replyTo091, "replies", true, false, false, false, nil)
		harness.Check(t, err)
		harness.Publish(t, asker, "", q, amqp091.Publishing{ReplyTo: replyTo091})
		address := harness.Get(t, responder, q).ReplyTo
		if state, err := responder.QueueDeclarePassive(address, false, false, false, false, nil); err != nil || state.Consumers != 1 {
			t.Fatalf("the address %q is %+v, %v", address, state, err)
		}
		harness.Publish(t, responder, "", address, amqp091.Publishing{Body: []byte("pong")})
		if d := harness.Next(t, replies); string(d.Body) != "pong" {
			t.Fatalf("got %q", d.Body)
		}
		harness.Check(t, asker.Cancel("replies", false))
		_, err = b.Consumer.Channel(t).QueueDeclarePassive(address, false, false, false, false, nil)
		refused091(t, err, 404, "NOT_FOUND - no queue")
	}
}

func Test091Transactions(t *testing.T) {
	t.Parallel()
	b := harness.Shared(t)
	ch, observer := b.Consumer.Channel(t), b.Publisher.ConfirmChannel(t)
	in, out := harness.Queue(t, ch, nil), harness.Queue(t, ch, nil)
	harness.Publish(t, observer, "", in, amqp091.Publishing{})
	d := harness.Next(t, harness.Consume(t, ch, in))
	returns := ch.NotifyReturn(make(chan amqp091.Return, 2))
	harness.Check(t, ch.Tx())
	work := func(body string) {
		m := amqp091.Publishing{Body: []byte(body)}
		harness.Check(t, errors.Join(d.Ack(false), ch.Publish("", out, false, false, m), ch.Publish("amq.direct", out, true, false, m)))
		if harness.Depth(t, ch, out) != 0 || len(returns) != 0 {
			t.Fatal("a publish took effect before the commit")
		}
	}
	work("rolled back")
	harness.Check(t, ch.TxRollback())
	work("committed")
	harness.Check(t, ch.TxCommit())
	if returned := harness.Next(t, returns); string(returned.Body) != "committed" {
		t.Fatalf("%q was returned", returned.Body)
	}
	harness.Check(t, ch.Publish("", out, false, false, amqp091.Publishing{Body: []byte("abandoned")}))
	refused091(t, ch.Confirm(false), 406, "PRECONDITION_FAILED - cannot switch from tx to confirm mode")
	holds091(t, observer, in)
	holds091(t, observer, out, "committed")
}

func Test091ATransactionHearsOfAMissingExchangeAtOnce(t *testing.T) {
	t.Parallel()
	r := raw091.Open(t, harness.Shared(t).Publisher)
	r.Write(raw091.On(1, &codec091.TxSelect{}), raw091.Publish(codec091.BasicPublish{Exchange: "absent"}, codec091.Properties{}, ""))
	r.Expect(&codec091.TxSelectOK{},
		&codec091.ChannelClose{Code: 404, Text: "NOT_FOUND - no exchange 'absent' in vhost '/'", Cause: codec091.IDBasicPublish})
}
