package amqp091

import (
	"encoding/binary"
	"io"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"testing"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
	"github.com/tandemq/tandemq/test/internal/harness"
	"github.com/tandemq/tandemq/test/internal/raw091"
)

// header091 encodes a content header without properties.
func header091(channel uint16, bodySize uint64) []byte {
	payload := append(binary.BigEndian.AppendUint64([]byte{0, 60, 0, 0}, bodySize), 0, 0)
	return codec091.AppendFrame(nil, codec091.FrameHeader, channel, payload)
}

func withHeaders091(headers codec091.RawTable) []byte {
	return raw091.Publish(codec091.BasicPublish{}, codec091.Properties{Flags: codec091.HasHeaders, Headers: headers}, "")
}

func Test091ConnectionErrors(t *testing.T) {
	t.Parallel()
	b := harness.Shared(t)
	bystander := b.Publisher.ConfirmChannel(t)
	q := harness.Queue(t, bystander, nil)
	harness.Publish(t, bystander, "", q, amqp091.Publishing{})

	frame := func(kind codec091.FrameType, channel uint16, payload string) []byte {
		return codec091.AppendFrame(nil, kind, channel, []byte(payload))
	}
	publish := raw091.On(1, &codec091.BasicPublish{RoutingKey: q})
	var deep message.Table
	for range codec091.MaxNesting + 2 {
		deep = message.Table{{Name: "a", Value: deep}}
	}
	consume := &codec091.BasicConsume{ConsumerTag: "c", NoWait: true}
	for _, c := range []struct {
		code codec091.ReplyCode
		text string
		wire []byte
	}{
		{501, "unknown frame type 9", frame(9, 1, "")},
		{501, "frame ends with 0x00", []byte("\x08\x00\x00\x00\x00\x00\x00\x00")},
		{501, "too large, frame_max is 4096", []byte("\x01\x00\x01\xff\xff\xff\xff")},
		{501, "too short", frame(codec091.FrameMethod, 1, "\x00")},
		{501, "cannot decode basic.qos", frame(codec091.FrameMethod, 1, "\x00\x3c\x00\x0a\x00")},
		{501, "cannot decode basic.publish", frame(codec091.FrameMethod, 1, "\x00\x3c\x00\x28\x00\x00\xff")},
		{501, "cannot decode basic.ack", frame(codec091.FrameMethod, 1, "\x00\x3c\x00\x50")},
		{501, "needs 4294967295 bytes", frame(codec091.FrameMethod, 1, "\x00\x32\x00\x0a\x00\x00\x00\x00\xff\xff\xff\xff")},
		{501, "nested more than 32 deep", raw091.On(1, &codec091.QueueDeclare{Arguments: deep})},
		{501, "malformed headers: tables and arrays are nested", withHeaders091(codec091.AppendFields(nil, deep))},
		{501, "unknown field type 'Z'", withHeaders091(codec091.RawTable("\x01aZ"))},
		{501, "malformed properties", codec091.AppendContent(slices.Clone(publish), 1, []byte{0x80, 0}, nil, 4096)},
		{501, "for class 50", slices.Concat(publish, frame(codec091.FrameHeader, 1, "\x00\x32"+strings.Repeat("\x00", 12)))},
		{501, "left room for 1", slices.Concat(publish, header091(1, 1), frame(codec091.FrameBody, 1, "xx"))},
		{501, "Malformed UTF-8", raw091.On(1, &codec091.QueueDeclare{Queue: "\xff"})},
		{503, "cannot send basic.qos-ok", raw091.On(1, &codec091.BasicQosOK{})},
		{503, "cannot send connection.open", raw091.On(1, &codec091.ConnectionOpen{})},
		{504, "CHANNEL_ERROR - second 'channel.open' seen", raw091.On(1, &codec091.ChannelOpen{})},
		{504, "CHANNEL_ERROR - expected 'channel.open'", raw091.On(2, &codec091.BasicQos{})},
		{504, "basic.qos on channel 0", raw091.On(0, &codec091.BasicQos{})},
		{505, "heartbeat on channel 1", frame(codec091.FrameHeartbeat, 1, "")},
		{505, "content frame on channel 0", header091(0, 1)},
		{505, "expected method frame", header091(1, 1)},
		{505, "expected content header", slices.Concat(publish, publish)},
		{505, "expected content body", slices.Concat(publish, header091(1, 1), publish)},
		{530, "NOT_ALLOWED - attempt to reuse consumer tag 'c'", raw091.On(1, &codec091.QueueDeclare{Exclusive: true, NoWait: true}, consume, consume)},
		{540, "method 99 of class 60", frame(codec091.FrameMethod, 1, "\x00\x3c\x00\x63")},
		{540, "NOT_IMPLEMENTED - immediate=true", raw091.On(1, &codec091.BasicPublish{Immediate: true})},
		{540, "NOT_IMPLEMENTED - prefetch_size!=0 (1)", raw091.On(1, &codec091.BasicQos{PrefetchSize: 1})},
		{540, "NOT_IMPLEMENTED - requeue=false", raw091.On(1, &codec091.BasicRecover{})},
	} {
		t.Run(c.text, func(t *testing.T) {
			r := raw091.Open(t, b.Consumer)
			r.Send(&codec091.BasicGet{Queue: q})
			raw091.Expect[*codec091.BasicGetOK](r)
			r.Content()
			r.Write(c.wire)
			r.ExpectEnd(c.code, c.text)
			harness.AwaitDepth(t, bystander, q, 1)
		})
	}
}

func Test091ChannelErrors(t *testing.T) {
	t.Parallel()
	b := harness.Shared(t)
	owner := b.Publisher.ConfirmChannel(t)
	q, x := harness.Queue(t, owner, amqp091.Table{"x-max-length": 5}), harness.Exchange(t, owner, "direct")
	harness.Check(t, owner.QueueBind(q, "", x, false, nil))
	harness.Publish(t, owner, "", q, amqp091.Publishing{})
	locked, err := owner.QueueDeclare("", false, false, true, false, nil)
	harness.Check(t, err)
	taken, internal := harness.Queue(t, owner, nil), harness.Name(t)
	_, err = owner.Consume(taken, "", false, true, false, false, nil)
	harness.Check(t, err)
	harness.Check(t, owner.ExchangeDeclare(internal, "fanout", true, false, true, false, nil))

	with := func(p codec091.Properties) []byte { return raw091.Publish(codec091.BasicPublish{}, p, "body") }
	to := func(exchange string) []byte {
		return raw091.Publish(codec091.BasicPublish{Exchange: exchange}, codec091.Properties{}, "body")
	}
	replies := &codec091.BasicConsume{Queue: replyTo091, NoAck: true, NoWait: true}
	r := raw091.Open(t, b.Consumer)
	for _, c := range []struct {
		code codec091.ReplyCode
		text string
		wire []byte
	}{
		{403, "queue name 'amq.q' contains reserved prefix", raw091.On(1, &codec091.QueueDeclare{Queue: "amq.q"})},
		{403, "exchange name 'amq.x' contains reserved prefix", raw091.On(1, &codec091.ExchangeDeclare{Exchange: "amq.x", Type: "direct"})},
		{403, "operation not permitted on the default exchange", raw091.On(1, &codec091.ExchangeDeclare{Type: "direct"})},
		{403, "operation not permitted on the default exchange", raw091.On(1, &codec091.QueueBind{Queue: q})},
		{403, "deletion of system exchange 'amq.direct'", raw091.On(1, &codec091.ExchangeDelete{Exchange: "amq.direct"})},
		{403, "queue '" + taken + "' in vhost '/' in exclusive use", raw091.On(1, &codec091.BasicConsume{Queue: taken})},
		{403, "cannot publish to internal exchange", to(internal)},
		{404, "no queue 'absent' in vhost '/'", raw091.On(1, &codec091.QueueDeclare{Queue: "absent", Passive: true})},
		{404, "no queue 'absent'", raw091.On(1, &codec091.BasicConsume{Queue: "absent"})},
		{404, "no queue 'absent'", raw091.On(1, &codec091.BasicGet{Queue: "absent"})},
		{404, "no queue 'absent'", raw091.On(1, &codec091.QueuePurge{Queue: "absent"})},
		{404, "no queue 'absent'", raw091.On(1, &codec091.QueueBind{Queue: "absent", Exchange: x})},
		{404, "no previously declared queue", raw091.On(1, &codec091.BasicGet{})},
		{404, "no exchange 'absent' in vhost '/'", raw091.On(1, &codec091.ExchangeDeclare{Exchange: "absent", Passive: true})},
		{404, "no exchange 'absent'", raw091.On(1, &codec091.ExchangeBind{Source: x, Destination: "absent"})},
		{404, "no exchange 'absent'", slices.Concat(to("absent"), raw091.Enqueue(q, "never"))},
		{405, "cannot obtain exclusive access to locked queue", raw091.On(1, &codec091.BasicGet{Queue: locked.Name})},
		{405, "cannot obtain exclusive access to locked queue", raw091.On(1, &codec091.QueueDelete{Queue: locked.Name})},
		{406, "inequivalent arg 'durable'", raw091.On(1, &codec091.QueueDeclare{Queue: taken})},
		{406, "inequivalent arg 'x-max-length'", raw091.On(1, &codec091.QueueDeclare{Queue: q, Durable: true})},
		{406, "inequivalent arg 'type'", raw091.On(1, &codec091.ExchangeDeclare{Exchange: x, Type: "topic", Durable: true})},
		{406, "unknown exchange type 'odd'", raw091.On(1, &codec091.ExchangeDeclare{Exchange: harness.Name(t), Type: "odd"})},
		{406, "queue '" + q + "' in vhost '/' not empty", raw091.On(1, &codec091.QueueDelete{Queue: q, IfEmpty: true})},
		{406, "queue '" + taken + "' in vhost '/' in use", raw091.On(1, &codec091.QueueDelete{Queue: taken, IfUnused: true})},
		{406, "exchange '" + x + "' in vhost '/' in use", raw091.On(1, &codec091.ExchangeDelete{Exchange: x, IfUnused: true})},
		{406, "unknown delivery tag 5", raw091.On(1, &codec091.BasicAck{DeliveryTag: 5, Multiple: true})},
		{406, "unknown delivery tag 0", raw091.On(1, &codec091.BasicReject{})},
		{406, "message size 16777217 is larger than configured max size 16777216", slices.Concat(raw091.On(1, &codec091.BasicPublish{}), header091(1, 16<<20+1))},
		{406, "message size 18446744073709551615", slices.Concat(raw091.On(1, &codec091.BasicPublish{}), header091(1, 1<<64-1))},
		{406, "invalid expiration '-1'", with(codec091.Properties{Flags: codec091.HasExpiration, Expiration: []byte("-1")})},
		{406, "invalid expiration ''", with(codec091.Properties{Flags: codec091.HasExpiration})},
		{406, "user_id property set to 'root' but authenticated user was 'guest'", with(codec091.Properties{Flags: codec091.HasUserID, UserID: []byte("root")})},
		{406, `invalid message: {unacceptable_type_in_header,"CC"`, withHeaders091(codec091.RawTable("\x02CCV"))},
		{406, "fast reply consumer does not exist", with(codec091.Properties{Flags: codec091.HasReplyTo, ReplyTo: []byte(replyTo091)})},
		{406, "reply consumer cannot acknowledge", raw091.On(1, &codec091.BasicConsume{Queue: replyTo091})},
		{406, "reply consumer already set", raw091.On(1, replies, replies)},
		{406, "channel is not transactional", raw091.On(1, &codec091.TxRollback{})},
		{406, "cannot switch from confirm to tx mode", raw091.On(1, &codec091.ConfirmSelect{NoWait: true}, &codec091.TxSelect{})},
	} {
		r.Write(c.wire)
		want := c.code.String() + " - " + c.text
		if m := raw091.Expect[*codec091.ChannelClose](r); m.Code != c.code || !strings.HasPrefix(m.Text, want) || m.Cause == 0 {
			t.Errorf("closed with %+v, want %d %q", m, c.code, want)
		}
		r.Send(&codec091.ChannelCloseOK{}, &codec091.ChannelOpen{})
		r.Expect(&codec091.ChannelOpenOK{})
	}
	harness.AwaitDepth(t, owner, q, 1)
}

func Test091ChannelLimit(t *testing.T) {
	t.Parallel()
	r := raw091.OpenTuned(t, harness.Shared(t).Publisher, codec091.ConnectionTuneOK{ChannelMax: 2})
	r.Write(raw091.On(2, &codec091.ChannelOpen{}), raw091.On(3, &codec091.ChannelOpen{}))
	r.Expect(&codec091.ChannelOpenOK{})
	r.ExpectEnd(530, "negotiated channel_max (2)")
}

func Test091HalfSentMessagesAreBounded(t *testing.T) {
	t.Parallel()
	r := raw091.OpenTuned(t, harness.Private(t).Publisher, codec091.ConnectionTuneOK{})
	for channel := uint16(2); channel < 10; channel++ {
		r.Write(raw091.On(channel, &codec091.ChannelOpen{}, &codec091.BasicPublish{}), header091(channel, 16<<20))
		r.Expect(&codec091.ChannelOpenOK{})
	}
	if m := raw091.Expect[*codec091.ChannelClose](r); !strings.Contains(m.Text, "half-sent messages would hold") {
		t.Fatalf("closed with %q", m.Text)
	}
	r.ExpectQuiet()
}

func Test091DamagedSessionsHarmNobodyElse(t *testing.T) {
	t.Parallel()
	b := harness.Private(t)
	bystander := b.Publisher.ConfirmChannel(t)
	q := harness.Queue(t, bystander, nil)
	harness.Publish(t, bystander, "", q, amqp091.Publishing{Body: []byte("kept")})

	args := message.Table{{Name: "x-max-length", Value: int32(2)}, {Name: "x-dead-letter-exchange", Value: "x"}}
	headers := codec091.AppendFields(nil, message.Table{{Name: "BCC", Value: message.Array{"q"}}})
	steps := [][]byte{
		raw091.Enqueue("q", "one"), raw091.Enqueue("q", "two"), withHeaders091(headers),
		raw091.Publish(codec091.BasicPublish{Exchange: "x", Mandatory: true}, codec091.Properties{}, "three"),
		raw091.On(1, &codec091.ChannelClose{}, &codec091.ChannelOpen{}),
	}
	for _, m := range []codec091.Method{
		&codec091.BasicConsume{Queue: "q"}, &codec091.BasicGet{Queue: "q"}, &codec091.BasicQos{PrefetchCount: 1},
		&codec091.BasicAck{Multiple: true}, &codec091.BasicNack{Multiple: true}, &codec091.BasicRecover{Requeue: true},
		&codec091.TxSelect{}, &codec091.TxCommit{}, &codec091.TxRollback{}, &codec091.ConfirmSelect{}, &codec091.ChannelFlow{},
		&codec091.QueueBind{Queue: "q", Exchange: "x"}, &codec091.QueuePurge{Queue: "q"}, &codec091.QueueDelete{Queue: "q"},
	} {
		steps = append(steps, raw091.On(1, m))
	}
	for seed := range uint64(300) {
		random := rand.New(rand.NewPCG(seed, 0))
		wire := raw091.On(1, &codec091.ExchangeDeclare{Exchange: "x", Type: "topic"}, &codec091.QueueDeclare{Queue: "q", Arguments: args})
		for range 30 {
			wire = append(wire, steps[random.IntN(len(steps))]...)
		}
		for range random.IntN(3) {
			wire[random.IntN(len(wire))] = byte(random.Uint32())
		}
		r := raw091.Open(t, b.Consumer)
		r.Write(wire, raw091.On(0, &codec091.ConnectionClose{}))
		if seed%2 == 0 { // the others vanish in mid-sentence
			harness.Check(t, r.Socket.(*net.TCPConn).CloseWrite())
			if _, err := io.Copy(io.Discard, r.Socket); err != nil {
				t.Fatalf("seed %d: %v", seed, err)
			}
		}
		harness.Check(t, r.Socket.Close())
	}
	if d := harness.Get(t, bystander, q); string(d.Body) != "kept" {
		t.Fatalf("got %q", d.Body)
	}
	b.Stop(t)
}
