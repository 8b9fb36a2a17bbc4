package broker_test

import (
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/tandemq/tandemq/core/access"
	"github.com/tandemq/tandemq/core/catalog"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/delay"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/policy"
	"github.com/tandemq/tandemq/core/queue"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/core/routing/selector"
)

// An operator is the default user, with one channel on a standalone machine.
type operator struct {
	*testing.T
	node *rig
	conn command.ConnID
	now  message.Millis
}

func newOperator(t *testing.T) *operator {
	o := &operator{T: t, node: newRig(t, false, 0), now: 1000}
	o.start()
	return o
}

func (o *operator) start() {
	o.send(&command.Restart{}, &command.NodeUp{})
	o.conn = o.node.Incarnation("").Conn(1)
	o.send(&command.OpenConnection{VHost: "/", User: catalog.DefaultUser}, &command.OpenChannel{Channel: 1})
}

func (o *operator) send(commands ...command.Command) []command.Effect {
	return o.node.apply(o.now, command.Batch{Conn: o.conn, Commands: commands})
}

func (o *operator) ask(c command.Command) *command.Reply {
	effects := o.send(c)
	return effects[len(effects)-1].Reply
}

func (o *operator) must(c command.Command) *command.Reply {
	o.Helper()
	r := o.ask(c)
	if r.Err != nil {
		o.Fatalf("%+v: %v", c, r.Err)
	}
	return r
}

func (o *operator) declare(name string, args ...message.Field) {
	o.must(&command.DeclareQueue{On: modelOn, Name: name, Durable: true, Args: args})
}

func (o *operator) publish(to string, n int, priority uint8) {
	m := plainMessage(map[string]any{"n": n}, 0)
	m.RoutingKey, m.Priority, m.Durable = to, priority, true
	o.send(&command.Publish{On: modelOn, Message: m})
}

// expect pages through a queue, two messages at a time.
func (o *operator) expect(name string, want ...int) {
	o.Helper()
	var got []int
	for from := queue.Place(0); ; {
		page := answer(o, o.node.Machine, &report.Peek{Viewer: report.Viewer{Conn: o.conn, Channel: 1}, Queue: name, From: from, Count: 2})
		for _, p := range page.Messages {
			got = append(got, numberOf(&p.Message))
		}
		if !page.More {
			break
		}
		from = page.Next
	}
	if !slices.Equal(got, want) {
		o.Fatalf("%s has %v, want %v", name, got, want)
	}
}

func (o *operator) move(c command.Move) (steps int, _ command.Progress) {
	for c.On = modelOn; !c.Progress.Done; steps++ {
		c.Progress = *o.must(&c).Progress
	}
	return steps, c.Progress
}

func field(name string, v message.Value) message.Field { return message.Field{Name: name, Value: v} }

func setPolicy(name string, priority int64, operator bool, definition ...message.Field) *command.SetPolicy {
	return &command.SetPolicy{VHost: "/", Policy: policy.Policy{
		Name: name, Pattern: "^q", ApplyTo: policy.Queues, Priority: priority, Operator: operator, Definition: definition,
	}}
}

func TestPoliciesChangeLiveQueues(t *testing.T) {
	o := newOperator(t)
	o.declare("q", field("x-max-length", int8(5)))
	o.declare("dead")
	for n := range 5 {
		o.publish("q", n, 0)
	}
	o.must(setPolicy("loose", 1, false, field("max-length", int8(9)), field("dead-letter-exchange", ""), field("dead-letter-routing-key", "dead")))
	o.must(setPolicy("outranked", 0, false, field("max-length", int8(1))))
	o.expect("q", 0, 1, 2, 3, 4)
	o.must(setPolicy("cap", 0, true, field("max-length", int8(3))))
	o.expect("q", 2, 3, 4)

	o.node.reload()
	o.start()
	o.now += 50
	o.publish("q", 5, 0)
	o.must(setPolicy("cap", 0, true, field("message-ttl", int8(50))))
	o.expect("q", 5)
	o.expect("dead", 0, 1, 2, 3, 4)
}

func TestBadPoliciesAreRefusedByName(t *testing.T) {
	o := newOperator(t)
	for _, f := range []message.Field{field("max-length", "many"), field("federation-upstream", "x"), field("max-age", int8(1)), field("overflow", "spill")} {
		if err := o.ask(setPolicy("p", 0, false, f)).Err; err == nil || !strings.Contains(err.Text, f.Name) {
			t.Errorf("%v: got %v", f, err)
		}
	}
}

func TestImportIsAllOrNothing(t *testing.T) {
	o := newOperator(t)
	o.declare("old")
	o.must(&command.SetLimit{VHost: "/", Name: command.MaxQueues, Value: 2})
	good := []command.ImportStep{
		{Command: &command.PutVHost{VHost: command.VHost{Name: "v", DefaultQueueType: "quorum"}}},
		{Command: &command.PutUser{Name: "u"}},
		{Command: &command.SetPermission{User: "u", Permission: access.Permission{VHost: "v"}}},
		{VHost: "v", Command: &command.DeclareQueue{Name: "q", Durable: true}},
		{VHost: "v", Command: &command.Bind{Source: "amq.topic", Destination: "q"}},
		{VHost: "/", Command: &command.DeclareQueue{Name: "second"}},
		{VHost: "/", Command: &command.Bind{Source: "amq.topic", Destination: "old"}},
	}
	bad := []command.ImportStep{
		{VHost: "/", Command: &command.DeclareQueue{Name: "old"}},
		{VHost: "/", Command: &command.DeclareQueue{Name: "third"}},
		{VHost: "v", Command: &command.Bind{Source: "none", Destination: "q"}},
		{Command: &command.DeleteUser{Name: "guest"}},
	}
	before := o.node.records()
	problems := o.must(&command.Import{Steps: slices.Concat(good, bad)}).Problems
	if len(problems) != len(bad) || problems[0].Step != len(good) || len(o.must(&command.Import{Steps: good, DryRun: true}).Problems) > 0 {
		t.Fatalf("the problems are %+v", problems)
	}
	sameLists(t, "the records", o.node.records(), before)

	o.must(&command.Import{Steps: good})
	o.node.reload()
	q := answer(t, o.node.Machine, &report.Queue{VHost: "v", Name: "q"})
	if q.Type != "quorum" || len(listAll(t, o.node.Machine, &report.BindingsTo{VHost: "v", Name: "q"})) != 1 {
		t.Fatalf("the imported queue is %+v", q)
	}
}

func TestMoveTakesShortStepsAndKeepsOrder(t *testing.T) {
	o := newOperator(t)
	o.declare("from", field("x-max-priority", int8(1)))
	o.declare("to")
	var first, second []int
	for n := range 3000 {
		o.publish("from", n, uint8(n%2))
		if n%2 == 1 {
			first = append(first, n)
		} else if n >= 4 {
			second = append(second, n)
		}
	}
	steps, p := o.move(command.Move{From: "from", To: "to", Filter: selector.Spec{JMS: "n <> 0 AND n <> 2"}})
	if steps < 3 || p.Moved != 2998 || p.Skipped != 2 {
		t.Fatalf("%d steps gave %+v", steps, p)
	}
	o.expect("from", 0, 2)
	o.expect("to", append(first, second...)...)
}

func TestMoveStopsAtAFullQueue(t *testing.T) {
	o := newOperator(t)
	o.declare("from")
	o.declare("to", field("x-max-length", int8(1)), field("x-overflow", "reject-publish"))
	o.publish("from", 1, 0)
	o.publish("from", 2, 0)
	c := &command.Move{On: modelOn, From: "from", To: "to"}
	c.Progress = *o.must(c).Progress
	if err := o.ask(c).Err; c.Progress.Moved != 1 || err == nil || err.Code != command.QueueFull {
		t.Fatalf("after %+v came %v", c.Progress, err)
	}
	o.expect("from", 2)
}

func TestReplayReturnsDeadLetters(t *testing.T) {
	o := newOperator(t)
	o.declare("dead")
	o.declare("q", field("x-max-length", int8(2)), field("x-dead-letter-exchange", ""), field("x-dead-letter-routing-key", "dead"))
	for n := range 4 {
		o.publish("q", n, 0)
	}
	o.publish("dead", 9, 0)
	o.now++
	if _, p := o.move(command.Move{From: "dead", Replay: true}); p.Moved != 2 || p.Stranded != 1 {
		t.Fatalf("got %+v", p)
	}
	o.expect("q", 0, 1)
	o.expect("dead", 9, 2, 3)
}

func TestDelayedMessagesAreListedAndCancelled(t *testing.T) {
	o := newOperator(t)
	o.declare("q")
	for n, wait := range []message.Millis{30, 10, 20} {
		m := plainMessage(map[string]any{"n": n}, 0)
		m.RoutingKey = "q"
		o.send(&command.Publish{On: modelOn, Message: m, Link: &command.LinkPublish{DeliverAfter: wait}})
	}
	list := answer(t, o.node.Machine, &report.Delayed{Viewer: report.Viewer{Conn: o.conn, Channel: 1}, Name: "q", Count: 9}).Messages
	cancel := &command.CancelDelayed{On: modelOn, Name: "q", Tickets: []delay.Ticket{list[0].Ticket, list[0].Ticket}}
	if len(list) != 3 || o.must(cancel).Messages != 1 {
		t.Fatalf("listed %+v", list)
	}
	o.expect("q")
	o.now += 30
	o.send(&command.Tick{})
	o.expect("q", 2, 0)
}

func TestExplainFollowsBindingsAndAlternates(t *testing.T) {
	o := newOperator(t)
	o.declare("q")
	o.must(&command.DeclareExchange{On: modelOn, Name: "x", Type: "direct", Args: message.Table{field("alternate-exchange", "amq.fanout")}})
	o.must(&command.Bind{On: modelOn, Source: "amq.topic", Destination: "x", Key: "a.*", ToExchange: true})
	o.must(&command.Bind{On: modelOn, Source: "amq.fanout", Destination: "q"})
	e := answer(t, o.node.Machine, &report.Explain{VHost: "/", Message: message.Message{Exchange: "amq.topic", RoutingKey: "a.b"}})
	if len(e.Hops) != 2 || e.Hops[0].Key != "a.*" || !slices.Equal(e.Queues, []string{"q"}) ||
		!reflect.DeepEqual(e.Alternates, [][2]string{{"x", "amq.fanout"}}) {
		t.Fatalf("got %+v", e)
	}
	o.expect("q")
}

func TestLargeMessageIsStoredOnce(t *testing.T) {
	o := newOperator(t)
	names := []string{"a", "b", "c"}
	for _, name := range names {
		o.declare(name)
	}
	m := plainMessage(map[string]any{"n": 7}, 1<<20)
	m.RoutingKey, m.Durable, m.Extra = "a", true, &message.Extra{CC: names}
	o.send(&command.Publish{On: modelOn, Message: m})
	if pending := o.node.store.Unsealed(); pending > 1<<20+1<<14 {
		t.Fatalf("%d bytes are to be written", pending)
	}
	o.node.reload()
	o.start()
	for _, name := range names {
		if got := o.send(&command.Get{On: modelOn, Queue: name, NoAck: true})[0].Message; !slices.Equal(got.Data, m.Data) {
			t.Fatalf("%s has another message", name)
		}
	}
	if left := slices.DeleteFunc(o.node.records(), func(r string) bool { return !strings.ContainsAny(r[:1], "bcr") }); len(left) > 0 {
		t.Fatalf("the body is still stored: %.80q", left)
	}
}
