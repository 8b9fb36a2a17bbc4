package test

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
)

// header091 encodes a content header without properties.
func header091(channel uint16, bodySize uint64) []byte {
	payload := append(binary.BigEndian.AppendUint64([]byte{0, 60, 0, 0}, bodySize), 0, 0)
	return codec091.AppendFrame(nil, codec091.FrameHeader, channel, payload)
}

func withHeaders091(headers codec091.RawTable) []byte {
	return publish091(codec091.BasicPublish{}, codec091.Properties{Flags: codec091.HasHeaders, Headers: headers}, "")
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
	publish := on091(1, &codec091.BasicPublish{RoutingKey: q})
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
		{501, "nested more than 32 deep", on091(1, &codec091.QueueDeclare{Arguments: deep})},
		{501, "malformed headers: tables and arrays are nested", withHeaders091(codec091.AppendFields(nil, deep))},
		{501, "unknown field type 'Z'", withHeaders091(codec091.RawTable("\x01aZ"))},
		{501, "malformed properties", codec091.AppendContent(slices.Clone(publish), 1, []byte{0x80, 0}, nil, 4096)},
		{501, "for class 50", slices.Concat(publish, frame(codec091.FrameHeader, 1, "\x00\x32"+strings.Repeat("\x00", 12)))},
		{501, "left room for 1", slices.Concat(publish, header091(1, 1), frame(codec091.FrameBody, 1, "xx"))},
		{501, "Malformed UTF-8", on091(1, &codec091.QueueDeclare{Queue: "\xff"})},
		{503, "cannot send basic.qos-ok", on091(1, &codec091.BasicQosOK{})},
		{503, "cannot send connection.open", on091(1, &codec091.ConnectionOpen{})},
		{504, "CHANNEL_ERROR - second 'channel.open' seen", on091(1, &codec091.ChannelOpen{})},
		{504, "CHANNEL_ERROR - expected 'channel.open'", on091(2, &codec091.BasicQos{})},
		{504, "basic.qos on channel 0", on091(0, &codec091.BasicQos{})},
		{505, "heartbeat on channel 1", frame(codec091.FrameHeartbeat, 1, "")},
		{505, "content frame on channel 0", header091(0, 1)},
		{505, "expected method frame", header091(1, 1)},
		{505, "expected content header", slices.Concat(publish, publish)},
		{505, "expected content body", slices.Concat(publish, header091(1, 1), publish)},
		{530, "NOT_ALLOWED - attempt to reuse consumer tag 'c'", on091(1, &codec091.QueueDeclare{Exclusive: true, NoWait: true}, consume, consume)},
		{540, "method 99 of class 60", frame(codec091.FrameMethod, 1, "\x00\x3c\x00\x63")},
		{540, "NOT_IMPLEMENTED - immediate=true", on091(1, &codec091.BasicPublish{Immediate: true})},
		{540, "NOT_IMPLEMENTED - prefetch_size!=0 (1)", on091(1, &codec091.BasicQos{PrefetchSize: 1})},
		{540, "NOT_IMPLEMENTED - requeue=false", on091(1, &codec091.BasicRecover{})},
	} {
		t.Run(c.text, func(t *testing.T) {
			r := open091(t, b.Consumer)
			r.send(&codec091.BasicGet{Queue: q})
			expect091[*codec091.BasicGetOK](r)
			r.content()
			r.write(c.wire)
			r.expectEnd(c.code, c.text)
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

	with := func(p codec091.Properties) []byte { return publish091(codec091.BasicPublish{}, p, "body") }
	to := func(exchange string) []byte {
		return publish091(codec091.BasicPublish{Exchange: exchange}, codec091.Properties{}, "body")
	}
	replies := &codec091.BasicConsume{Queue: replyTo091, NoAck: true, NoWait: true}
	r := open091(t, b.Consumer)
	for _, c := range []struct {
		code codec091.ReplyCode
		text string
		wire []byte
	}{
		{403, "queue name 'amq.q' contains reserved prefix", on091(1, &codec091.QueueDeclare{Queue: "amq.q"})},
		{403, "exchange name 'amq.x' contains reserved prefix", on091(1, &codec091.ExchangeDeclare{Exchange: "amq.x", Type: "direct"})},
		{403, "operation not permitted on the default exchange", on091(1, &codec091.ExchangeDeclare{Type: "direct"})},
		{403, "operation not permitted on the default exchange", on091(1, &codec091.QueueBind{Queue: q})},
		{403, "deletion of system exchange 'amq.direct'", on091(1, &codec091.ExchangeDelete{Exchange: "amq.direct"})},
		{403, "queue '" + taken + "' in vhost '/' in exclusive use", on091(1, &codec091.BasicConsume{Queue: taken})},
		{403, "cannot publish to internal exchange", to(internal)},
		{404, "no queue 'absent' in vhost '/'", on091(1, &codec091.QueueDeclare{Queue: "absent", Passive: true})},
		{404, "no queue 'absent'", on091(1, &codec091.BasicConsume{Queue: "absent"})},
		{404, "no queue 'absent'", on091(1, &codec091.BasicGet{Queue: "absent"})},
		{404, "no queue 'absent'", on091(1, &codec091.QueuePurge{Queue: "absent"})},
		{404, "no queue 'absent'", on091(1, &codec091.QueueBind{Queue: "absent", Exchange: x})},
		{404, "no previously declared queue", on091(1, &codec091.BasicGet{})},
		{404, "no exchange 'absent' in vhost '/'", on091(1, &codec091.ExchangeDeclare{Exchange: "absent", Passive: true})},
		{404, "no exchange 'absent'", on091(1, &codec091.ExchangeBind{Source: x, Destination: "absent"})},
		{404, "no exchange 'absent'", slices.Concat(to("absent"), enqueue091(q, "never"))},
		{405, "cannot obtain exclusive access to locked queue", on091(1, &codec091.BasicGet{Queue: locked.Name})},
		{405, "cannot obtain exclusive access to locked queue", on091(1, &codec091.QueueDelete{Queue: locked.Name})},
		{406, "inequivalent arg 'durable'", on091(1, &codec091.QueueDeclare{Queue: taken})},
		{406, "inequivalent arg 'x-max-length'", on091(1, &codec091.QueueDeclare{Queue: q, Durable: true})},
		{406, "inequivalent arg 'type'", on091(1, &codec091.ExchangeDeclare{Exchange: x, Type: "topic", Durable: true})},
		{406, "unknown exchange type 'odd'", on091(1, &codec091.ExchangeDeclare{Exchange: harness.Name(t), Type: "odd"})},
		{406, "queue '" + q + "' in vhost '/' not empty", on091(1, &codec091.QueueDelete{Queue: q, IfEmpty: true})},
		{406, "queue '" + taken + "' in vhost '/' in use", on091(1, &codec091.QueueDelete{Queue: taken, IfUnused: true})},
		{406, "exchange '" + x + "' in vhost '/' in use", on091(1, &codec091.ExchangeDelete{Exchange: x, IfUnused: true})},
		{406, "unknown delivery tag 5", on091(1, &codec091.BasicAck{DeliveryTag: 5, Multiple: true})},
		{406, "unknown delivery tag 0", on091(1, &codec091.BasicReject{})},
		{406, "message size 16777217 is larger than configured max size 16777216", slices.Concat(on091(1, &codec091.BasicPublish{}), header091(1, 16<<20+1))},
		{406, "message size 18446744073709551615", slices.Concat(on091(1, &codec091.BasicPublish{}), header091(1, 1<<64-1))},
		{406, "invalid expiration '-1'", with(codec091.Properties{Flags: codec091.HasExpiration, Expiration: []byte("-1")})},
		{406, "invalid expiration ''", with(codec091.Properties{Flags: codec091.HasExpiration})},
		{406, "user_id property set to 'root' but authenticated user was 'guest'", with(codec091.Properties{Flags: codec091.HasUserID, UserID: []byte("root")})},
		{406, `invalid message: {unacceptable_type_in_header,"CC"`, withHeaders091(codec091.RawTable("\x02CCV"))},
		{406, "fast reply consumer does not exist", with(codec091.Properties{Flags: codec091.HasReplyTo, ReplyTo: []byte(replyTo091)})},
		{406, "reply consumer cannot acknowledge", on091(1, &codec091.BasicConsume{Queue: replyTo091})},
		{406, "reply consumer already set", on091(1, replies, replies)},
		{406, "channel is not transactional", on091(1, &codec091.TxRollback{})},
		{406, "cannot switch from confirm to tx mode", on091(1, &codec091.ConfirmSelect{NoWait: true}, &codec091.TxSelect{})},
	} {
		r.write(c.wire)
		want := c.code.String() + " - " + c.text
		if m := expect091[*codec091.ChannelClose](r); m.Code != c.code || !strings.HasPrefix(m.Text, want) || m.Cause == 0 {
			t.Errorf("closed with %+v, want %d %q", m, c.code, want)
		}
		r.send(&codec091.ChannelCloseOK{}, &codec091.ChannelOpen{})
		r.expect(&codec091.ChannelOpenOK{})
	}
	harness.AwaitDepth(t, owner, q, 1)
}

func Test091ChannelLimit(t *testing.T) {
	t.Parallel()
	r := tuned091(t, harness.Shared(t).Publisher, codec091.ConnectionTuneOK{ChannelMax: 2})
	r.write(on091(2, &codec091.ChannelOpen{}), on091(3, &codec091.ChannelOpen{}))
	r.expect(&codec091.ChannelOpenOK{})
	r.expectEnd(530, "negotiated channel_max (2)")
}

func Test091HalfSentMessagesAreBounded(t *testing.T) {
	t.Parallel()
	r := tuned091(t, harness.Private(t).Publisher, codec091.ConnectionTuneOK{})
	for channel := uint16(2); channel < 10; channel++ {
		r.write(on091(channel, &codec091.ChannelOpen{}, &codec091.BasicPublish{}), header091(channel, 16<<20))
		r.expect(&codec091.ChannelOpenOK{})
	}
	if m := expect091[*codec091.ChannelClose](r); !strings.Contains(m.Text, "half-sent messages would hold") {
		t.Fatalf("closed with %q", m.Text)
	}
	r.expectQuiet()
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
		enqueue091("q", "one"), enqueue091("q", "two"), withHeaders091(headers),
		publish091(codec091.BasicPublish{Exchange: "x", Mandatory: true}, codec091.Properties{}, "three"),
		on091(1, &codec091.ChannelClose{}, &codec091.ChannelOpen{}),
	}
	for _, m := range []codec091.Method{
		&codec091.BasicConsume{Queue: "q"}, &codec091.BasicGet{Queue: "q"}, &codec091.BasicQos{PrefetchCount: 1},
		&codec091.BasicAck{Multiple: true}, &codec091.BasicNack{Multiple: true}, &codec091.BasicRecover{Requeue: true},
		&codec091.TxSelect{}, &codec091.TxCommit{}, &codec091.TxRollback{}, &codec091.ConfirmSelect{}, &codec091.ChannelFlow{},
		&codec091.QueueBind{Queue: "q", Exchange: "x"}, &codec091.QueuePurge{Queue: "q"}, &codec091.QueueDelete{Queue: "q"},
	} {
		steps = append(steps, on091(1, m))
	}
	for seed := range uint64(300) {
		random := rand.New(rand.NewPCG(seed, 0))
		wire := on091(1, &codec091.ExchangeDeclare{Exchange: "x", Type: "topic"}, &codec091.QueueDeclare{Queue: "q", Arguments: args})
		for range 30 {
			wire = append(wire, steps[random.IntN(len(steps))]...)
		}
		for range random.IntN(3) {
			wire[random.IntN(len(wire))] = byte(random.Uint32())
		}
		r := open091(t, b.Consumer)
		r.write(wire, on091(0, &codec091.ConnectionClose{}))
		if seed%2 == 0 { // the others vanish in mid-sentence
			harness.Check(t, r.socket.(*net.TCPConn).CloseWrite())
			if _, err := io.Copy(io.Discard, r.socket); err != nil {
				t.Fatalf("seed %d: %v", seed, err)
			}
		}
		harness.Check(t, r.socket.Close())
	}
	if d := harness.Get(t, bystander, q); string(d.Body) != "kept" {
		t.Fatalf("got %q", d.Body)
	}
	b.Stop(t)
}
