package broker_test

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
)

// A modelRun does the same random things to a standalone machine and to the model.
// Topic exchange "t" leads to the queues, and to "last" if nothing matches.
// Exchange "later" delays messages, and then passes them to "t". Dead letters go
// to queue "dead". Each consumer has a channel of its own.
type modelRun struct {
	*testing.T
	dice
	model
	node      *rig
	queues    []*modelQueue
	patterns  map[*modelQueue]string
	consumers []*modelConsumer
	delayed   []modelPublish
	effects   []command.Effect
	conn      command.ConnID
	channels  command.ChannelID
	serial    int
}

type modelPublish struct {
	modelMessage
	keys       []string
	ttl, delay message.Millis
	at         message.Millis
}

var modelOn = command.On{Channel: 1, Soft: true}

func (r *modelRun) send(commands ...command.Command) []command.Effect {
	effects := r.node.apply(r.now, command.Batch{Conn: r.conn, Commands: commands})
	r.effects = append(r.effects, effects...)
	return effects
}

func (r *modelRun) must(cmd command.Command) *command.Reply {
	r.Helper()
	reply := r.send(cmd)[0].Reply
	if reply.Err != nil {
		r.Fatalf("%+v: %v", cmd, reply.Err)
	}
	return reply
}

func (r *modelRun) start() {
	r.send(&command.Restart{}, &command.NodeUp{})
	r.conn, r.channels = r.node.Incarnation("").Conn(1), 1
	r.send(&command.OpenConnection{VHost: "/", User: "guest"}, &command.OpenChannel{Channel: 1})
}

func (r *modelRun) declare() {
	r.must(&command.DeclareExchange{On: modelOn, Name: "later", Type: "x-delayed-message", Durable: true, Args: message.Table{{Name: "x-delayed-type", Value: "fanout"}}})
	r.must(&command.DeclareExchange{On: modelOn, Name: "t", Type: "topic", Durable: true, Args: message.Table{{Name: "alternate-exchange", Value: "amq.fanout"}}})
	r.must(&command.Bind{On: modelOn, Source: "later", Destination: "t", ToExchange: true})
	r.must(&command.DeclareQueue{On: modelOn, Name: "dead", Durable: true})
	for _, name := range []string{"a", "b", "c", "last"} {
		q, args := r.randomQueue(name)
		r.must(&command.DeclareQueue{On: modelOn, Name: name, Durable: true, Args: args})
		bind := &command.Bind{On: modelOn, Source: "amq.fanout", Destination: name}
		r.queues = append(r.queues, q)
		if name != "last" {
			bind.Source, bind.Key = "t", pick(r.dice, "p.*", "*.u", "p.v", "q.u")
			r.patterns[q] = bind.Key
		}
		r.must(bind)
	}
}

func (r *modelRun) randomQueue(name string) (*modelQueue, message.Table) {
	q := &modelQueue{
		name: name, overflow: "drop-head", durable: true, ttl: modelNoLimit, maxLength: modelNoLimit, maxFailures: modelNoLimit,
		seen: map[string]message.Millis{},
	}
	q.stream = r.oneIn(8)
	if q.stream {
		return q, message.Table{{Name: "x-queue-type", Value: "stream"}}
	}
	args := message.Table{{Name: "x-dead-letter-exchange", Value: ""}, {Name: "x-dead-letter-routing-key", Value: "dead"}}
	if r.oneIn(3) {
		q.ttl = message.Millis(r.IntN(40))
		args = args.With("x-message-ttl", int64(q.ttl))
	}
	if r.oneIn(3) {
		q.maxLength, q.overflow = r.IntN(12), pick(r.dice, "drop-head", "reject-publish", "reject-publish-dlx")
		args = args.With("x-max-length", int64(q.maxLength)).With("x-overflow", q.overflow)
	}
	if r.oneIn(3) {
		q.maxPriority, args = 3, args.With("x-max-priority", int8(3))
	}
	if r.oneIn(3) {
		q.maxFailures, args = 2, args.With("x-delivery-limit", int8(2))
	}
	if r.oneIn(3) {
		q.retry = 4
		args = args.With("x-delayed-retry-type", "failed").With("x-delayed-retry-min", int8(4)).With("x-delayed-retry-max", int8(12))
	}
	q.deduplicates = r.oneIn(4)
	if q.deduplicates {
		args = args.With("x-message-deduplication", true).With("x-cache-ttl", int8(modelWindow))
	}
	q.groups, q.singleActive = r.oneIn(3), r.oneIn(5)
	return q, args.With("x-message-groups", q.groups).With("x-single-active-consumer", q.singleActive)
}

func (r *modelRun) randomPublish() (modelPublish, *command.Publish) {
	r.serial++
	p := modelPublish{ttl: modelNoLimit, modelMessage: modelMessage{
		n: r.serial, priority: r.IntN(5), red: r.oneIn(2), durable: !r.oneIn(3), group: pick(r.dice, "", "g", "h", "i"), key: pick(r.dice, "", "", "k", "l"),
	}}
	headers := map[string]any{"n": p.n, "red": p.red}
	for name, value := range map[string]string{"x-group-id": p.group, "x-deduplication-header": p.key} {
		if value != "" {
			headers[name] = value
		}
	}
	if r.oneIn(6) {
		p.delay = message.Millis(1 + r.IntN(20))
		headers["x-delay"] = p.delay
	}
	m := plainMessage(headers, pick(r.dice, 0, 0, 0, 0, 0, 0, 0, 40_000))
	for range pick(r.dice, 1, 1, 2) {
		p.keys = append(p.keys, pick(r.dice, "p", "q")+"."+pick(r.dice, "u", "v"))
	}
	m.Exchange, m.RoutingKey, m.Extra = "later", p.keys[0], &message.Extra{CC: p.keys[1:]}
	m.Priority, m.Durable, m.HasTTL = uint8(p.priority), p.durable, r.oneIn(3)
	if m.HasTTL {
		p.ttl = message.Millis(r.IntN(30))
		m.TTL = p.ttl
	}
	return p, &command.Publish{On: modelOn, Tag: uint64(p.n), Message: m}
}

func (r *modelRun) targets(p modelPublish) (queues []*modelQueue) {
	for _, q := range r.queues[:3] {
		first, second, _ := strings.Cut(r.patterns[q], ".")
		if slices.ContainsFunc(p.keys, func(key string) bool {
			return (first == "*" || first == key[:1]) && (second == "*" || second == key[2:])
		}) {
			queues = append(queues, q)
		}
	}
	if queues == nil {
		queues = slices.Clone(r.queues[3:])
	}
	return slices.DeleteFunc(queues, func(q *modelQueue) bool { return r.isDuplicate(q, p.modelMessage) })
}

// accept stores a publish that no queue may refuse.
func (r *modelRun) accept(p modelPublish) {
	if p.delay > 0 {
		p.at, p.delay = r.now+p.delay, 0
		r.delayed = append(r.delayed, p)
		return
	}
	for _, q := range r.targets(p) {
		r.enqueue(q, p.modelMessage, p.ttl)
	}
}

func (r *modelRun) publish() {
	p, cmd := r.randomPublish()
	want := command.Stored
	if p.delay > 0 {
		r.accept(p)
	} else {
		for _, q := range r.targets(p) {
			if !r.refuses(q, 1) {
				r.enqueue(q, p.modelMessage, p.ttl)
				continue
			}
			want = command.Refused
			if q.overflow == "reject-publish-dlx" {
				r.kill(q, &p.modelMessage, "maxlen")
			}
		}
	}
	if got := r.send(cmd)[0]; got.Verdict != want {
		r.Fatalf("message %d has verdict %d, want %d", p.n, got.Verdict, want)
	}
}

// transact settles a delivery and publishes a message, and commits or rolls back.
func (r *modelRun) transact(c *modelConsumer, tag int, outcome command.Outcome) {
	r.send(&command.Settle{On: command.On{Channel: c.channel}, First: uint64(tag), Last: uint64(tag), Outcome: outcome, Txn: 1})
	if r.oneIn(3) {
		r.must(&command.Rollback{On: modelOn, Txn: 1})
		return
	}
	p, cmd := r.randomPublish()
	refused := p.delay == 0 && slices.ContainsFunc(r.targets(p), func(q *modelQueue) bool { return r.refuses(q, 1) })
	if got := r.send(&command.Commit{On: modelOn, Txn: 1, Publishes: []*command.Publish{cmd}})[0]; refused != (got.Kind == command.Failed) {
		r.Fatalf("the commit was answered with %+v, and the model says refused: %v", got.Reply, refused)
	}
	if !refused {
		r.accept(p)
		r.settle(c, tag, outcome)
	}
}

func (r *modelRun) consume(q *modelQueue) {
	r.channels++
	r.turn++
	c := &modelConsumer{
		channel: r.channels, queue: q, prefetch: r.IntN(4), priority: r.IntN(2), noAck: r.oneIn(6),
		onlyRed: !q.groups && r.oneIn(4), turn: r.turn, held: map[int]*modelMessage{},
	}
	cmd := &command.Consume{
		On: command.On{Channel: c.channel}, Queue: q.name, Consumer: "c", NoAck: c.noAck, Prefetch: uint32(c.prefetch),
		Args: message.Table{{Name: "x-priority", Value: int64(c.priority)}},
	}
	if c.onlyRed {
		cmd.Filter.JMS = "red"
	}
	if q.stream {
		c.offset = r.IntN(len(q.messages) + 1)
		cmd.Args = cmd.Args.With("x-stream-offset", int64(c.offset))
	}
	q.consumers, r.consumers = append(q.consumers, c), append(r.consumers, c)
	r.send(&command.OpenChannel{Channel: c.channel}, &command.Grant{Channel: c.channel, Bytes: 1 << 31})
	r.must(cmd)
}

func (r *modelRun) leave(c *modelConsumer) {
	is := func(other *modelConsumer) bool { return other == c }
	r.consumers, c.queue.consumers = slices.DeleteFunc(r.consumers, is), slices.DeleteFunc(c.queue.consumers, is)
	for tag := range c.held {
		r.settle(c, tag, command.Fail)
	}
}

func (r *modelRun) useConsumer(c *modelConsumer) {
	if r.oneIn(12) {
		r.leave(c)
		r.must(&command.CloseChannel{On: command.On{Channel: c.channel}})
		return
	}
	if len(c.held) == 0 {
		return
	}
	tag, outcome := pick(r.dice, slices.Sorted(maps.Keys(c.held))...), command.Outcome(1+r.IntN(5))
	if r.oneIn(5) {
		r.transact(c, tag, outcome)
		return
	}
	r.settle(c, tag, outcome)
	r.send(&command.Settle{On: command.On{Channel: c.channel}, First: uint64(tag), Last: uint64(tag), Outcome: outcome, Strict: true})
}

func (r *modelRun) tick() {
	for deadline, ok := r.node.Deadline(); ok && deadline <= r.now; deadline, ok = r.node.Deadline() {
		r.send(&command.Tick{})
	}
}

func (r *modelRun) passTime() {
	r.now++
	r.delayed = slices.DeleteFunc(r.delayed, func(p modelPublish) bool {
		if p.at == r.now {
			r.accept(p)
		}
		return p.at == r.now
	})
	r.tick()
}

func (r *modelRun) restart() {
	crash := r.oneIn(2)
	if !crash {
		for len(r.consumers) > 0 {
			r.leave(r.consumers[0])
		}
	}
	r.consumers = nil
	for _, q := range r.queues {
		r.serve(q)
		q.consumers = nil
		q.messages = slices.DeleteFunc(q.messages, func(m *modelMessage) bool { return !m.durable })
		for _, m := range q.messages {
			m.holder, m.suspect = nil, m.suspect || crash
		}
	}
	if !crash {
		r.send(&command.Shutdown{})
	}
	r.node.reload()
	r.start()
	r.tick()
	r.send(&command.PurgeQueue{On: modelOn, Name: "dead"})
	for _, q := range r.queues {
		r.serve(q)
	}
	r.deaths = nil // the transient ones are lost with the restart
}

func (r *modelRun) step() {
	q := pick(r.dice, r.queues...)
	switch n := r.IntN(1000); {
	case n < 300:
		r.publish()
	case n < 350 && len(r.consumers) < 7:
		r.consume(q)
	case n < 750 && len(r.consumers) > 0:
		r.useConsumer(pick(r.dice, r.consumers...))
	case n < 950:
		r.passTime()
	case n < 955 && !q.stream:
		before := len(q.messages)
		q.messages = slices.DeleteFunc(q.messages, func(m *modelMessage) bool { return m.holder == nil })
		if got := r.must(&command.PurgeQueue{On: modelOn, Name: q.name}).Messages; got != uint64(before-len(q.messages)) {
			r.Fatalf("purged %d messages of %s, want %d", got, q.name, before-len(q.messages))
		}
	case n < 960:
		r.restart()
	default:
		r.node.lag()
	}
}

func numberOf(m *message.Message) int {
	n, _ := inspectPlain(m).Header("n")
	return int(n.(int64))
}

func (r *modelRun) compare() {
	for _, q := range r.queues {
		r.serve(q)
	}
	delivered := slices.DeleteFunc(r.effects, func(e command.Effect) bool { return e.Kind != command.Delivered })
	slices.SortStableFunc(delivered, func(a, b command.Effect) int { return cmp.Compare(a.Channel, b.Channel) })
	slices.SortStableFunc(r.deliveries, func(a, b modelDelivery) int { return cmp.Compare(a.channel, b.channel) })
	var got, want, deaths []string
	for i, e := range delivered {
		d := modelDelivery{e.Channel, int(e.Tag), numberOf(e.Message), int(e.Failures), e.Redelivered, false}
		if i < len(r.deliveries) && r.deliveries[i].open {
			d.redelivered, d.open = false, true
		}
		got = append(got, fmt.Sprintf("%+v", d))
	}
	for _, d := range r.deliveries {
		want = append(want, fmt.Sprintf("%+v", d))
	}
	sameLists(r, "the deliveries", got, want)

	for get := (&command.Get{On: modelOn, Queue: "dead", NoAck: true}); ; {
		m := r.send(get)[0].Message
		if m == nil {
			break
		}
		deaths = append(deaths, fmt.Sprint(numberOf(m), " ", m.Deaths()[0].Queue, " ", m.Deaths()[0].Reason))
	}
	sameLists(r, "the dead letters", slices.Sorted(slices.Values(deaths)), slices.Sorted(slices.Values(r.deaths)))

	for _, q := range r.queues {
		reply := r.must(&command.DeclareQueue{On: modelOn, Name: q.name, Passive: true})
		if want := len(q.ready(r.now)); reply.Messages != uint64(want) || reply.Consumers != uint64(len(q.consumers)) {
			r.Fatalf("%s has %+v, want %d messages and %d consumers", q.name, reply, want, len(q.consumers))
		}
	}
	r.effects, r.deliveries, r.deaths = nil, nil, nil
}

func TestMachineFollowsTheModel(t *testing.T) {
	eachSeed(t, func(t *testing.T, seed uint64) {
		r := &modelRun{T: t, dice: newDice(seed), model: model{now: 1000}, patterns: map[*modelQueue]string{}}
		r.node = newRig(t, false, pick(r.dice, 1, 100_000, 0))
		r.start()
		r.declare()
		for range 1000 {
			r.step()
			r.compare()
		}
	})
}
