package features

import (
	"fmt"
	"net/url"
	"reflect"
	"strconv"
	"strings"
	"testing"
	"time"

	amqp10 "github.com/Azure/go-amqp"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/test/internal/harness"
)

// A client declares over 0-9-1, and publishes and consumes over the protocol under test.
type client struct {
	*testing.T
	broker *harness.Broker
	over10 bool
	ch     *amqp091.Channel
	sender *amqp10.Sender
}

// eachProtocol runs a test over each protocol, on the shared broker.
func eachProtocol(t *testing.T, test func(r *client)) { eachProtocolOn(t, harness.Shared, test) }

func eachProtocolOn(t *testing.T, broker func(testing.TB) *harness.Broker, test func(r *client)) {
	t.Parallel()
	for _, protocol := range []string{"091", "10"} {
		t.Run(protocol, func(t *testing.T) {
			t.Parallel()
			r := &client{T: t, broker: broker(t), over10: protocol == "10"}
			r.dial()
			test(r)
		})
	}
}

func (r *client) dial() {
	r.ch = r.broker.Publisher.ConfirmChannel(r)
	if r.over10 {
		r.sender = r.broker.Publisher.Sender(r, "", nil)
	}
}

// notBefore allows for the broker's clock, which counts whole milliseconds.
func (r *client) notBefore(what string, start time.Time, wait time.Duration) {
	r.Helper()
	if took := time.Since(start); took < wait-time.Millisecond {
		r.Fatalf("%s took %v, want at least %v", what, took, wait)
	}
}

func (r *client) queue(args amqp091.Table) string { return harness.Queue(r, r.ch, args) }

// dyingQueue declares a queue, and another for its dead letters.
func (r *client) dyingQueue(args amqp091.Table) (queue, dead string) {
	dead = r.queue(nil)
	args["x-dead-letter-exchange"], args["x-dead-letter-routing-key"] = "", dead
	return r.queue(args), dead
}

func (r *client) exchange(kind string, args amqp091.Table) string {
	name := harness.Name(r)
	harness.Check(r, r.ch.ExchangeDeclare(name, kind, true, false, false, false, args))
	return name
}

// bound declares a queue and binds it.
func (r *client) bound(exchange, key string, args amqp091.Table) string {
	queue := r.queue(nil)
	harness.Check(r, r.ch.QueueBind(queue, key, exchange, false, args))
	return queue
}

// A message is persistent.
type message struct {
	exchange, key, body, id, group string
	priority                       uint8
	ttl                            time.Duration
	headers                        amqp091.Table
	cc                             []any
}

// offer publishes a message, and reports whether no queue refused it.
func (r *client) offer(m message) bool {
	r.Helper()
	if r.over10 {
		_, rejected := harness.Outcome(r, r.sender, m.in10()).(*amqp10.StateRejected)
		return !rejected
	}
	confirm, err := r.ch.PublishWithDeferredConfirm(m.exchange, m.key, false, false, m.in091())
	harness.Check(r, err)
	acked, err := confirm.WaitContext(harness.Context(r))
	harness.Check(r, err)
	return acked
}

// send publishes m once for each body.
func (r *client) send(m message, bodies ...string) {
	r.Helper()
	for _, m.body = range bodies {
		harness.Equal(r, r.offer(m), true, "the confirm of "+m.body)
	}
}

func (m message) in091() amqp091.Publishing {
	p := amqp091.Publishing{Body: []byte(m.body), MessageId: m.id, Priority: m.priority, DeliveryMode: amqp091.Persistent, Headers: amqp091.Table{}}
	for name, value := range m.headers {
		p.Headers[name] = value
	}
	if m.group != "" {
		p.Headers["x-group-id"] = m.group
	}
	if m.cc != nil {
		p.Headers["CC"] = m.cc
	}
	if m.ttl > 0 {
		p.Expiration = strconv.FormatInt(m.ttl.Milliseconds(), 10)
	}
	return p
}

func (m message) in10() *amqp10.Message {
	to := "/exchanges/" + m.exchange + "/" + url.PathEscape(m.key)
	if m.exchange == "" {
		to = "/queues/" + m.key
	}
	sent := amqp10.NewMessage([]byte(m.body))
	sent.Header = &amqp10.MessageHeader{Durable: true, Priority: m.priority, TTL: m.ttl}
	sent.Properties, sent.Annotations, sent.ApplicationProperties = &amqp10.MessageProperties{To: &to}, amqp10.Annotations{}, map[string]any{}
	for name, value := range m.headers {
		if strings.HasPrefix(name, "x-") {
			sent.Annotations[name] = value
		} else {
			sent.ApplicationProperties[name] = value
		}
	}
	if m.id != "" {
		sent.Properties.MessageID = m.id
	}
	if m.group != "" {
		sent.Properties.GroupID = &m.group
	}
	if m.cc != nil {
		sent.Annotations["x-cc"] = m.cc
	}
	return sent
}

// A delivery has a 1.0 message's annotations as its headers.
type delivery struct {
	body     string
	failures int
	headers  map[string]any
	// deaths are "queue reason count", newest first.
	deaths            []string
	ack, reject, fail func()
}

// A consumer has a connection of its own.
type consumer struct {
	*client
	next  func() delivery
	close func()
}

// consume starts a consumer. Over 1.0, its arguments become link properties and filters.
func (r *client) consume(queue string, prefetch int, args amqp091.Table) consumer {
	r.Helper()
	if r.over10 {
		return r.consume10(queue, prefetch, args)
	}
	ch := r.broker.Consumer.Channel(r)
	harness.Check(r, ch.Qos(prefetch, 0, false))
	deliveries, err := ch.Consume(queue, "", false, false, false, false, args)
	harness.Check(r, err)
	// An outcome has no answer, so each is followed by a method that has one.
	settled := func(err error) { harness.Check(r, err); harness.Depth(r, ch, queue) }
	return consumer{r, func() delivery {
		r.Helper()
		d := harness.Next(r, deliveries)
		failures, _ := d.Headers["x-delivery-count"].(int64)
		return delivery{
			body: string(d.Body), failures: int(failures), headers: d.Headers, deaths: deathsIn(d.Headers["x-death"]),
			ack:    func() { settled(d.Ack(false)) },
			reject: func() { settled(d.Reject(false)) },
			fail:   func() { settled(d.Reject(true)) },
		}
	}, func() { harness.Check(r, ch.Close()) }}
}

func (r *client) consume10(queue string, credit int, args amqp091.Table) consumer {
	options := &amqp10.ReceiverOptions{Credit: int32(credit), SettlementMode: amqp10.ReceiverSettleModeSecond.Ptr()}
	for name, value := range args {
		if name == "x-priority" {
			options.Properties = map[string]any{"rabbitmq:priority": value}
			continue
		}
		filter := strings.Replace(strings.Replace(name, "x-", "rabbitmq:", 1), "offset", "offset-spec", 1)
		options.Filters = append(options.Filters, amqp10.NewLinkFilter(filter, 0, value))
	}
	session, ctx := r.broker.Consumer.Session(r), harness.Context(r)
	receiver, err := session.NewReceiver(ctx, "/queues/"+queue, options)
	harness.Check(r, err)
	return consumer{r, func() delivery {
		r.Helper()
		m := harness.Receive(r, receiver)
		headers := map[string]any{}
		for name, value := range m.Annotations {
			headers[fmt.Sprint(name)] = value
		}
		return delivery{
			body: string(m.GetData()), failures: int(m.Header.DeliveryCount), headers: headers, deaths: deathsIn(headers["x-opt-deaths"]),
			ack:    func() { harness.Check(r, receiver.AcceptMessage(ctx, m)) },
			reject: func() { harness.Check(r, receiver.RejectMessage(ctx, m, nil)) },
			fail: func() {
				harness.Check(r, receiver.ModifyMessage(ctx, m, &amqp10.ModifyMessageOptions{DeliveryFailed: true}))
			},
		}
	}, func() { harness.Check(r, receiver.Close(ctx)) }}
}

// deathsIn reads a list of maps, whose Go types differ between the clients.
func deathsIn(history any) (deaths []string) {
	if history == nil {
		return nil
	}
	for _, entry := range reflect.ValueOf(history).Seq2() {
		fields := map[string]any{}
		for name, value := range reflect.ValueOf(entry.Interface()).Seq2() {
			fields[fmt.Sprint(name)] = value.Interface()
		}
		deaths = append(deaths, fmt.Sprintf("%v %v %v", fields["queue"], fields["reason"], fields["count"]))
	}
	return deaths
}

// gets requires the next delivery to have that body, and leaves it unsettled.
func (c consumer) gets(body string) delivery {
	c.Helper()
	d := c.next()
	harness.Equal(c, d.body, body, "the next delivery")
	return d
}

// acks requires those deliveries, and acknowledges each.
func (c consumer) acks(bodies ...string) {
	c.Helper()
	for _, body := range bodies {
		c.gets(body).ack()
	}
}

// holds waits until a queue has exactly those messages, and takes them.
func (r *client) holds(queue string, bodies ...string) {
	r.Helper()
	harness.AwaitDepth(r, r.ch, queue, len(bodies))
	if len(bodies) > 0 {
		c := r.consume(queue, len(bodies), nil)
		c.acks(bodies...)
		c.close()
	}
}
