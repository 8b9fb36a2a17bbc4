package test

import (
	"strings"
	"testing"
	"time"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
	"github.com/tandemq/tandemq/test/internal/harness"
)

func Test091Identity(t *testing.T) {
	t.Parallel()
	conn := harness.Shared(t).Publisher.Dial091(t)
	p := conn.Properties
	if p["product"] != "TandemQ" || p["version"] != "4.2.0" || p["tandemq_version"] == nil {
		t.Errorf("server properties: %v", p)
	}
	for _, name := range []string{"publisher_confirms", "basic.nack", "consumer_cancel_notify", "exchange_exchange_bindings", "direct_reply_to"} {
		if p["capabilities"].(amqp091.Table)[name] != true {
			t.Errorf("no capability %s", name)
		}
	}
	if conn.Config.FrameSize != 128<<10 {
		t.Errorf("frame_max is %d", conn.Config.FrameSize)
	}
	harness.Check(t, conn.UpdateSecret("guest", "renewal"))
	harness.Check(t, conn.Close())
}

func Test091Login(t *testing.T) {
	t.Parallel()
	e := harness.Shared(t).Publisher
	amqplain := func(password string) string {
		return string(codec091.AppendFields(nil, message.Table{{Name: "LOGIN", Value: "guest"}, {Name: "PASSWORD", Value: password}}))
	}
	r, _ := greet091(t, e)
	r.write(on091(0, &codec091.ConnectionStartOK{Mechanism: "AMQPLAIN", Response: amqplain("guest")}))
	expect091[*codec091.ConnectionTune](r)

	for _, login := range []codec091.ConnectionStartOK{
		{Mechanism: "PLAIN", Response: "\x00guest\x00wrong"},
		{Mechanism: "PLAIN", Response: "guest"},
		{Mechanism: "AMQPLAIN", Response: amqplain("wrong")},
		{Mechanism: "AMQPLAIN", Response: "\xff"},
		{Mechanism: "EXTERNAL"},
	} {
		r, _ := greet091(t, e)
		r.write(on091(0, &login, &codec091.ConnectionTuneOK{}, &codec091.ConnectionOpen{VirtualHost: "/"}))
		r.expectEnd(codec091.AccessRefused, "ACCESS_REFUSED - Login was refused using authentication mechanism "+login.Mechanism)
	}
}

func Test091RefusedHandshakes(t *testing.T) {
	t.Parallel()
	e := harness.Shared(t).Publisher
	for _, c := range []struct {
		wire []byte
		code codec091.ReplyCode
		text string
	}{
		{on091(0, &codec091.ConnectionTuneOK{FrameMax: 4095}), 530, "frame_max = 4095 is lower"},
		{on091(0, &codec091.ConnectionTuneOK{FrameMax: 128<<10 + 1}), 530, "frame_max = 131073 is higher"},
		{on091(0, &codec091.ConnectionTuneOK{ChannelMax: 2048}), 530, "channel_max = 2048 is higher"},
		{on091(0, &codec091.ConnectionTuneOK{}, &codec091.ConnectionOpen{VirtualHost: "nowhere"}), 530, "NOT_ALLOWED - vhost nowhere not found"},
		{on091(0, &codec091.ConnectionOpen{VirtualHost: "/"}), 503, "expected 'connection.tune-ok'"},
		{on091(1, &codec091.ChannelOpen{}), 504, "before 'connection.open'"},
	} {
		r, _ := greet091(t, e)
		r.write(login091(nil), c.wire)
		expect091[*codec091.ConnectionTune](r)
		r.expectEnd(c.code, c.text)
	}
}

func Test091Heartbeats(t *testing.T) {
	t.Parallel()
	r := tuned091(t, harness.Shared(t).Publisher, codec091.ConnectionTuneOK{Heartbeat: 1})
	for start := time.Now(); time.Since(start) < 3*time.Second; { // longer than silence is borne
		if f := r.frame(); f.Type != codec091.FrameHeartbeat {
			t.Fatalf("got %+v", f)
		}
		r.write(codec091.AppendFrame(nil, codec091.FrameHeartbeat, 0, nil))
	}
	r.expectQuiet()
	if m := expect091[*codec091.ConnectionClose](r); !strings.Contains(m.Text, "nothing was received") {
		t.Fatalf("closed with %q", m.Text)
	}
	r.expectEOF()
}

func Test091ShutdownClosesClients(t *testing.T) {
	t.Parallel()
	b := harness.Private(t)
	ch := b.Publisher.ConfirmChannel(t)
	closed := ch.NotifyClose(make(chan *amqp091.Error, 1))
	q := harness.Queue(t, ch, nil)
	harness.Publish(t, ch, "", q, amqp091.Publishing{DeliveryMode: amqp091.Persistent, Body: []byte("held")})
	harness.Next(t, harness.Consume(t, ch, q))
	b.Stop(t)
	refused091(t, harness.Next(t, closed), 320, "CONNECTION_FORCED - ")
	b.Start(t)
	if d := harness.Get(t, b.Consumer.Channel(t), q); string(d.Body) != "held" || !d.Redelivered {
		t.Fatalf("got %q, redelivered %v", d.Body, d.Redelivered)
	}
}

func Test091PipelinedMethodsAreAnsweredInOrder(t *testing.T) {
	t.Parallel()
	r, q := open091(t, harness.Shared(t).Publisher), harness.Name(t)
	r.write(
		on091(1, &codec091.QueueDeclare{Queue: q, Durable: true}, &codec091.BasicQos{PrefetchCount: 1}, &codec091.ConfirmSelect{}),
		publish091(codec091.BasicPublish{RoutingKey: q}, codec091.Properties{Flags: codec091.HasDeliveryMode, DeliveryMode: 2}, "m"),
		on091(1, &codec091.TxCommit{}, &codec091.QueuePurge{Queue: q}, &codec091.ChannelClose{}, &codec091.ChannelOpen{}, &codec091.QueueDelete{Queue: q}),
		on091(0, &codec091.ConnectionClose{}))
	r.expect(
		&codec091.QueueDeclareOK{Queue: q}, &codec091.BasicQosOK{}, &codec091.ConfirmSelectOK{}, &codec091.BasicAck{DeliveryTag: 1},
		&codec091.ChannelClose{Code: 406, Text: "PRECONDITION_FAILED - channel is not transactional", Cause: codec091.IDTxCommit},
		&codec091.ChannelCloseOK{}, &codec091.ChannelOpenOK{}, &codec091.QueueDeleteOK{Messages: 1}, &codec091.ConnectionCloseOK{})
	r.expectEOF()
}

func Test091BothSidesCloseAChannelAtOnce(t *testing.T) {
	t.Parallel()
	r := open091(t, harness.Shared(t).Publisher)
	r.send(&codec091.BasicAck{DeliveryTag: 7})
	expect091[*codec091.ChannelClose](r)
	r.send(&codec091.ChannelClose{}, &codec091.ChannelCloseOK{}, &codec091.ChannelOpen{})
	r.expect(&codec091.ChannelCloseOK{}, &codec091.ChannelOpenOK{})
	r.expectQuiet()
}

func Test091NoWaitMethodsAreNotAnswered(t *testing.T) {
	t.Parallel()
	r, name := open091(t, harness.Shared(t).Publisher), harness.Name(t)
	r.send(
		&codec091.ConfirmSelect{NoWait: true},
		&codec091.ExchangeDeclare{Exchange: name, Type: "direct", NoWait: true},
		&codec091.ExchangeBind{Source: "amq.direct", Destination: name, NoWait: true},
		&codec091.ExchangeUnbind{Source: "amq.direct", Destination: name, NoWait: true},
		&codec091.QueueDeclare{Queue: name, NoWait: true},
		&codec091.QueueBind{Exchange: name, NoWait: true},
		&codec091.BasicConsume{ConsumerTag: "c", NoWait: true},
		&codec091.BasicCancel{ConsumerTag: "c", NoWait: true},
		&codec091.QueuePurge{NoWait: true},
		&codec091.BasicRecoverAsync{Requeue: true},
		&codec091.QueueDelete{NoWait: true},
		&codec091.ExchangeDelete{Exchange: name, NoWait: true})
	r.expectQuiet()
}

func Test091InputMayArriveByteByByte(t *testing.T) {
	t.Parallel()
	r := open091(t, harness.Shared(t).Publisher)
	q := r.queue()
	for _, b := range append(enqueue091(q, "slow"), on091(1, &codec091.BasicGet{})...) {
		r.write([]byte{b})
	}
	expect091[*codec091.BasicGetOK](r)
	if _, body := r.content(); body != "slow" {
		t.Fatalf("got %q", body)
	}
}

func Test091ChannelsMayInterleaveTheirContent(t *testing.T) {
	t.Parallel()
	r := open091(t, harness.Shared(t).Publisher)
	q := r.queue()
	body := func(channel uint16, text string) []byte {
		return codec091.AppendFrame(nil, codec091.FrameBody, channel, []byte(text))
	}
	publish := &codec091.BasicPublish{RoutingKey: q}
	r.write(on091(2, &codec091.ChannelOpen{}), on091(1, publish), on091(2, publish), header091(2, 2), header091(1, 2),
		body(1, "a"), body(2, "c"), codec091.AppendFrame(nil, codec091.FrameHeartbeat, 0, nil), body(1, ""), body(1, "b"), body(2, "d"))
	r.expect(&codec091.ChannelOpenOK{})
	for _, want := range []string{"ab", "cd"} {
		r.send(&codec091.BasicGet{})
		expect091[*codec091.BasicGetOK](r)
		if _, got := r.content(); got != want {
			t.Fatalf("got %q, want %q", got, want)
		}
	}
}
