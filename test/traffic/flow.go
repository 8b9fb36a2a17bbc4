package traffic

import (
	"context"
	"math/rand/v2"
	"net"
	"testing"
	"time"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/test/internal/harness"
)

// window caps a publisher's unconfirmed messages, and a consumer's unsettled ones.
const window = 100

// How long the flows with a delay and with a time to live keep a message back.
const (
	delay      = 300 * time.Millisecond
	timeToLive = 200 * time.Millisecond
)

// A client works on one socket until that fails. It is not run twice at once.
type client func(ctx context.Context, socket net.Conn, f *flow) error

// inTurn takes the next of its clients for each connection.
func inTurn(clients ...client) client {
	turn := -1
	return func(ctx context.Context, socket net.Conn, f *flow) error {
		turn++
		return clients[turn%len(clients)](ctx, socket, f)
	}
}

// A flow is a way through the broker, with its clients.
type flow struct {
	ledger
	name string
	// A mover takes messages from the entrance to the exit. Most flows have none.
	publisher, mover, consumer client
	// Without entranceArgs, the entrance and the exit are one queue.
	entranceArgs, exitArgs amqp091.Table
	delayed                bool
	priorities             int
	// death is why each message must have been dead-lettered, exactly once.
	death string
	// shows are the events that prove the flow's feature was at work.
	shows []event
	// roaming are the rules for clients that reconnect while the broker runs.
	roaming rules

	rules                    rules
	exchange, entrance, exit string
	// pace is the time between a publisher's bursts.
	pace time.Duration
	// holding keeps the consumer from acknowledging.
	holding bool
}

// atLeastOnce is all that a plain queue and plain clients can promise across reconnections.
func atLeastOnce() rules { return rules{lateRequeues: true, stragglers: true} }

func plainFlows() []*flow {
	held := atLeastOnce()
	held.held = true
	return []*flow{
		{name: "0-9-1 to 0-9-1, held", publisher: publish091, consumer: consume091, roaming: held},
		{name: "1.0 to 1.0, held", publisher: publish10, consumer: consume10, roaming: held},
		{name: "0-9-1 to 1.0", publisher: publish091, consumer: consume10, roaming: atLeastOnce()},
		{name: "1.0 to 0-9-1", publisher: publish10, consumer: consume091, roaming: atLeastOnce()},
	}
}

func featureFlows() []*flow {
	// With one consumer at a time, a mover that reconnects keeps the order.
	single := func() amqp091.Table { return amqp091.Table{"x-single-active-consumer": true} }
	waiting := func(wait time.Duration) rules { return rules{lateRequeues: true, stragglers: true, wait: wait} }
	both := []event{sent091, sent10, got091, got10}
	stream := new(streamReader)
	return []*flow{
		{name: "single active consumer", publisher: publish091, consumer: inTurn(consume10, consume091), exitArgs: single(), roaming: rules{stragglers: true}},
		{
			name: "0-9-1 transactions", publisher: transact091, mover: relay091, consumer: consume10,
			entranceArgs: single(), roaming: atLeastOnce(), shows: []event{committed, rolledBack},
		},
		{
			name: "1.0 transactions", publisher: transact10, mover: relay10, consumer: consume091,
			entranceArgs: single(), roaming: atLeastOnce(), shows: []event{committed, rolledBack},
		},
		{
			name: "resumed links", publisher: new(resumingPublisher).run, consumer: new(resumingConsumer).run,
			roaming: rules{once: true}, shows: []event{resumedSend, resumedDelivery},
		},
		{
			name: "rejected dead letters", publisher: inTurn(publish10, publish091), mover: inTurn(reject091, reject10), consumer: consume091,
			entranceArgs: single(), death: "rejected", roaming: atLeastOnce(), shows: []event{rejected091, rejected10},
		},
		{
			name: "expired dead letters", publisher: inTurn(publish091, publish10), consumer: consume091,
			entranceArgs: amqp091.Table{"x-message-ttl": timeToLive.Milliseconds()}, death: "expired", roaming: waiting(timeToLive), shows: []event{sent091, sent10},
		},
		{
			name: "delays", publisher: inTurn(publish091, publish10), consumer: inTurn(consume10, consume091),
			delayed: true, roaming: waiting(delay), shows: both,
		},
		{
			name: "priorities", publisher: inTurn(publish091, publish10), consumer: inTurn(consume091, consume10),
			priorities: 3, exitArgs: amqp091.Table{"x-max-priority": 2}, roaming: atLeastOnce(), shows: append([]event{overtook}, both...),
		},
		{
			name: "stream", publisher: inTurn(publish10, publish091), consumer: inTurn(stream.read091, stream.read10),
			exitArgs: amqp091.Table{"x-queue-type": "stream"}, roaming: rules{stragglers: true, once: true}, shows: both,
		},
	}
}

func (f *flow) declare(t *testing.T, ch *amqp091.Channel) {
	t.Helper()
	f.exit = harness.Queue(t, ch, f.exitArgs)
	f.entrance = f.exit
	if f.entranceArgs != nil {
		f.entranceArgs["x-dead-letter-exchange"], f.entranceArgs["x-dead-letter-routing-key"] = "", f.exit
		f.entrance = harness.Queue(t, ch, f.entranceArgs)
	}
	if f.delayed {
		f.exchange = harness.Name(t)
		harness.Check(t, ch.ExchangeDeclare(f.exchange, "x-delayed-message", true, false, false, false, amqp091.Table{"x-delayed-type": "direct"}))
		harness.Check(t, ch.QueueBind(f.entrance, f.entrance, f.exchange, false, nil))
	}
	f.rules = rules{once: f.roaming.once, held: f.roaming.held, wait: f.roaming.wait}
	f.holding = f.rules.held
}

// burst waits for the publisher's turn, and says how many messages to send.
func (f *flow) burst() int {
	time.Sleep(f.pace)
	return 1 + rand.IntN(4)
}

// A confirmation waits, and reports whether the broker stored the message.
type confirmation func() bool

// keepPublishing sends without waiting for each confirm, and returns once none can come.
func (f *flow) keepPublishing(sent event, send func(n int, priority uint8) (confirmation, error)) (err error) {
	type unconfirmed struct {
		n    int
		wait confirmation
	}
	pending := make(chan unconfirmed, window)
	go func() {
		defer close(pending)
		for {
			for range f.burst() {
				priority := uint8(rand.IntN(max(f.priorities, 1)))
				p := unconfirmed{n: f.publish(message{priority: priority})}
				if p.wait, err = send(p.n, priority); err != nil {
					return
				}
				pending <- p
			}
		}
	}()
	for p := range pending {
		if p.wait() {
			f.learn(confirmed, p.n)
			f.note(sent)
		}
	}
	return err
}

// keepTransacting sends each burst in a transaction, and rolls some back.
func (f *flow) keepTransacting(post func(content []byte) error, end func(commit bool) error) error {
	for {
		var numbers []int
		for i := range 1 + f.burst() {
			numbers = append(numbers, f.publish(message{fate: withdrawn, joined: i > 0}))
			if err := post(body(numbers[i])); err != nil {
				return err
			}
		}
		commit := rand.IntN(5) > 0
		if commit {
			f.learn(inDoubt, numbers...)
		}
		if err := end(commit); err != nil {
			return err
		}
		if commit {
			f.learn(confirmed, numbers...)
			f.note(committed)
		} else {
			f.note(rolledBack)
		}
	}
}

// take records a delivery, and reports whether to acknowledge it.
func (f *flow) take(got event, content []byte, marked bool) bool {
	f.note(got)
	return f.deliver(content, marked) && !f.holding
}

// endsBatch says whether a relay commits after this message. It does after several,
// to keep up, and after the newest, which nothing may follow.
func (f *flow) endsBatch(content []byte) bool {
	n := number(content)
	return n%8 == 0 || n == uint64(f.position().published)
}
