package amqp091

import (
	"strings"
	"testing"
	"time"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
	"github.com/tandemq/tandemq/test/internal/harness"
	"github.com/tandemq/tandemq/test/internal/raw091"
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
	r, _ := raw091.Greet(t, e)
	r.Write(raw091.On(0, &codec091.ConnectionStartOK{Mechanism: "AMQPLAIN", Response: amqplain("guest")}))
	raw091.Expect[*codec091.ConnectionTune](r)

	for _, login := range []codec091.ConnectionStartOK{
		{Mechanism: "PLAIN", Response: "\x00guest\x00wrong"},
		{Mechanism: "PLAIN", Response: "guest"},
		{Mechanism: "AMQPLAIN", Response: amqplain("wrong")},
		{Mechanism: "AMQPLAIN", Response: "\xff"},
		{Mechanism: "EXTERNAL"},
	} {
		r, _ := raw091.Greet(t, e)
		r.Write(raw091.On(0, &login, &codec091.ConnectionTuneOK{}, &codec091.ConnectionOpen{VirtualHost: "/"}))
		r.ExpectEnd(codec091.AccessRefused, "ACCESS_REFUSED - Login was refused using authentication mechanism "+login.Mechanism)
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
		{raw091.On(0, &codec091.ConnectionTuneOK{FrameMax: 4095}), 530, "frame_max = 4095 is lower"},
		{raw091.On(0, &codec091.ConnectionTuneOK{FrameMax: 128<<10 + 1}), 530, "frame_max = 131073 is higher"},
		{raw091.On(0, &codec091.ConnectionTuneOK{ChannelMax: 2048}), 530, "channel_max = 2048 is higher"},
		{raw091.On(0, &codec091.ConnectionTuneOK{}, &codec091.ConnectionOpen{VirtualHost: "nowhere"}), 530, "NOT_ALLOWED - vhost nowhere not found"},
		{raw091.On(0, &codec091.ConnectionOpen{VirtualHost: "/"}), 503, "expected 'connection.tune-ok'"},
		{raw091.On(1, &codec091.ChannelOpen{}), 504, "before 'connection.open'"},
	} {
		r, _ := raw091.Greet(t, e)
		r.Write(raw091.Login(nil), c.wire)
		raw091.Expect[*codec091.ConnectionTune](r)
		r.ExpectEnd(c.code, c.text)
	}
}

func Test091Heartbeats(t *testing.T) {
	t.Parallel()
	r := raw091.OpenTuned(t, harness.Shared(t).Publisher, codec091.ConnectionTuneOK{Heartbeat: 1})
	for start := time.Now(); time.Since(start) < 3*time.Second; { // longer than silence is borne
		if f := r.Frame(); f.Type != codec091.FrameHeartbeat {
			t.Fatalf("got %+v", f)
		}
		r.Write(codec091.AppendFrame(nil, codec091.FrameHeartbeat, 0, nil))
	}
	r.ExpectQuiet()
	if m := raw091.Expect[*codec091.ConnectionClose](r); !strings.Contains(m.Text, "nothing was received") {
		t.Fatalf("closed with %q", m.Text)
	}
	r.ExpectEOF()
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
	r, q := raw091.Open(t, harness.Shared(t).Publisher), harness.Name(t)
	r.Write(
		raw091.On(1, &codec091.QueueDeclare{Queue: q, Durable: true}, &codec091.BasicQos{PrefetchCount: 1}, &codec091.ConfirmSelect{}),
		raw091.Publish(codec091.BasicPublish{RoutingKey: q}, codec091.Properties{Flags: codec091.HasDeliveryMode, DeliveryMode: 2}, "m"),
		raw091.On(1, &codec091.TxCommit{}, &codec091.QueuePurge{Queue: q}, &codec091.ChannelClose{}, &codec091.ChannelOpen{}, &codec091.QueueDelete{Queue: q}),
		raw091.On(0, &codec091.ConnectionClose{}))
	r.Expect(
		&codec091.QueueDeclareOK{Queue: q}, &codec091.BasicQosOK{}, &codec091.ConfirmSelectOK{}, &codec091.BasicAck{DeliveryTag: 1},
		&codec091.ChannelClose{Code: 406, Text: "PRECONDITION_FAILED - channel is not transactional", Cause: codec091.IDTxCommit},
		&codec091.ChannelCloseOK{}, &codec091.ChannelOpenOK{}, &codec091.QueueDeleteOK{Messages: 1}, &codec091.ConnectionCloseOK{})
	r.ExpectEOF()
}

func Test091BothSidesCloseAChannelAtOnce(t *testing.T) {
	t.Parallel()
	r := raw091.Open(t, harness.Shared(t).Publisher)
	r.Send(&codec091.BasicAck{DeliveryTag: 7})
	raw091.Expect[*codec091.ChannelClose](r)
	r.Send(&codec091.ChannelClose{}, &codec091.ChannelCloseOK{}, &codec091.ChannelOpen{})
	r.Expect(&codec091.ChannelCloseOK{}, &codec091.ChannelOpenOK{})
	r.ExpectQuiet()
}

func Test091NoWaitMethodsAreNotAnswered(t *testing.T) {
	t.Parallel()
	r, name := raw091.Open(t, harness.Shared(t).Publisher), harness.Name(t)
	r.Send(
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
	r.ExpectQuiet()
}

func Test091InputMayArriveByteByByte(t *testing.T) {
	t.Parallel()
	r := raw091.Open(t, harness.Shared(t).Publisher)
	q := r.Queue()
	for _, b := range append(raw091.Enqueue(q, "slow"), raw091.On(1, &codec091.BasicGet{})...) {
		r.Write([]byte{b})
	}
	raw091.Expect[*codec091.BasicGetOK](r)
	if _, body := r.Content(); body != "slow" {
		t.Fatalf("got %q", body)
	}
}

func Test091ChannelsMayInterleaveTheirContent(t *testing.T) {
	t.Parallel()
	r := raw091.Open(t, harness.Shared(t).Publisher)
	q := r.Queue()
	body := func(channel uint16, text string) []byte {
		return codec091.AppendFrame(nil, codec091.FrameBody, channel, []byte(text))
	}
	publish := &codec091.BasicPublish{RoutingKey: q}
	r.Write(raw091.On(2, &codec091.ChannelOpen{}), raw091.On(1, publish), raw091.On(2, publish), header091(2, 2), header091(1, 2),
		body(1, "a"), body(2, "c"), codec091.AppendFrame(nil, codec091.FrameHeartbeat, 0, nil), body(1, ""), body(1, "b"), body(2, "d"))
	r.Expect(&codec091.ChannelOpenOK{})
	for _, want := range []string{"ab", "cd"} {
		r.Send(&codec091.BasicGet{})
		raw091.Expect[*codec091.BasicGetOK](r)
		if _, got := r.Content(); got != want {
			t.Fatalf("got %q, want %q", got, want)
		}
	}
}
