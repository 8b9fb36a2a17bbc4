package broker_test

import (
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/policy"
	"github.com/tandemq/tandemq/core/routing/selector"
)

// A routeRig has one client, at the highest level.
type routeRig struct {
	*rig
	conn command.ConnID
	on   command.On
}

func newRouteRig(t *testing.T, protocol message.Format) routeRig {
	r := routeRig{newRig(t, false, 1<<20), command.Incarnation(1).Conn(1), command.On{Channel: 1, Soft: true}}
	r.raise()
	r.must(&command.NodeUp{}, &command.OpenConnection{VHost: "/", User: "guest", Protocol: protocol}, &command.OpenChannel{Channel: 1})
	return r
}

func (r routeRig) try(commands ...command.Command) (err *command.Error) {
	for _, c := range commands {
		for _, e := range r.apply(1000, command.Batch{Conn: r.conn, Commands: []command.Command{c}}) {
			if e.Reply != nil && e.Reply.Err != nil {
				err = e.Reply.Err
			}
		}
	}
	return err
}

func (r routeRig) must(commands ...command.Command) {
	r.t.Helper()
	if err := r.try(commands...); err != nil {
		r.t.Fatal(err)
	}
}

func (r routeRig) bindQueue(name, source, key string) {
	r.must(&command.DeclareQueue{On: r.on, Name: name}, &command.Bind{On: r.on, Source: source, Destination: name, Key: key})
}

func routed(exchange, key string, cc ...string) *message.Message {
	m := plainMessage(nil, 1<<16)
	m.Exchange, m.RoutingKey = exchange, key
	if len(cc) > 0 {
		m.Extra = &message.Extra{CC: cc}
	}
	return &m
}

func numberedKeys(n int) (keys []string) {
	for i := range n {
		keys = append(keys, strconv.Itoa(i))
	}
	return keys
}

func TestOrdinaryRoutingIsFree(t *testing.T) {
	r := newRouteRig(t, message.AMQP091)
	for exchange, key := range map[string]string{"amq.direct": "a.b.c.d", "amq.topic": "#.b.*.#", "amq.fanout": ""} {
		r.bindQueue("a.b.c.d", exchange, key)
	}
	for _, exchange := range []string{"", "amq.direct", "amq.topic", "amq.fanout"} {
		if p := r.Plan(routed(exchange, "a.b.c.d"), r.conn); len(p.Queues) != 1 || p.Steps != 0 {
			t.Errorf("exchange %q: %+v", exchange, p)
		}
	}
}

func TestRoutingCostsKeysPlusBindings(t *testing.T) {
	for _, size := range []int{100, 1000} {
		r := newRouteRig(t, message.AMQP091)
		for kind, key := range map[string]string{"fanout": "", "topic": "#", "direct": "0", "headers": "", "x-local-random": "", "x-consistent-hash": "1"} {
			r.must(&command.DeclareExchange{On: r.on, Name: kind, Type: kind})
			for _, name := range numberedKeys(size) {
				r.bindQueue(name, kind, key)
			}
			want := size
			if strings.HasPrefix(kind, "x-") {
				want = 1
			}
			p := r.Plan(routed(kind, "k", slices.Repeat(numberedKeys(size), 2)...), r.conn)
			if len(p.Queues) != want || p.Steps < size/4 || p.Steps > 2*size {
				t.Errorf("%s: %d keys and bindings reached %d queues in %d steps", kind, size, len(p.Queues), p.Steps)
			}
		}
		r.must(&command.Publish{On: r.on, Message: *routed("fanout", "k", "cc")})
		if room, pins := r.RouteKeeps(); room > 512 || pins {
			t.Errorf("after %d queues the route has room for %d, and pins = %v", size, room, pins)
		}
	}
}

func TestLocalRandomPicksAsFromAListForEachKey(t *testing.T) {
	r, d := newRouteRig(t, message.AMQP091), newDice(1)
	r.must(&command.DeclareExchange{On: r.on, Name: "x", Type: "x-local-random"})
	var all, near []string
	for _, name := range numberedKeys(30) {
		r.bindQueue(name, "x", "")
		all = append(all, name)
		if d.oneIn(4) {
			r.must(&command.Consume{On: r.on, Queue: name, Consumer: name})
			near = append(near, name)
		}
		for publisher, choices := range map[command.ConnID][]string{r.conn: near, command.Incarnation(2).Conn(1): nil} {
			if len(choices) == 0 {
				choices = all
			}
			keys := slices.Repeat([]string{"k"}, d.IntN(4))
			choices = slices.Repeat(choices, 1+len(keys))
			p := r.Plan(routed("x", "k", keys...), publisher)
			if want := choices[(p.Turn*0x9e3779b97f4a7c15>>32)*uint64(len(choices))>>32]; p.Queues[0] != want {
				t.Fatalf("picked %v, want %s", p.Queues, want)
			}
		}
	}
}

func TestCostlyPublishIsRefusedWhole(t *testing.T) {
	r := newRouteRig(t, message.AMQP091)
	r.LimitRouting(500)
	r.bindQueue("q", "amq.topic", "#")
	r.bindQueue("q", "amq.topic", strings.Repeat("#.a.", 50)+"b")
	long := strings.Repeat("a.", 100)
	costly := &command.Publish{On: r.on, Tag: 1, Message: *routed("amq.topic", "k", long+"1", long+"2", long+"3")}
	for _, c := range []command.Command{costly, &command.Commit{On: r.on, Publishes: []*command.Publish{costly}}} {
		if err := r.try(c); err == nil || err.Code != command.PreconditionFailed || !strings.Contains(err.Text, "more than 500 steps") {
			t.Errorf("%T: got %v", c, err)
		}
	}
	r.must(&command.DeleteQueue{On: r.on, Name: "q", IfEmpty: true})
	r.must(costly)
}

func TestSelectorsAreCharged(t *testing.T) {
	r := newRouteRig(t, message.AMQP091)
	s, err := selector.Compile(selector.Spec{JMS: "k LIKE '%a_b%'"})
	r.check(err)
	for _, size := range []int{10_000, 100_000} {
		m := plainMessage(map[string]any{"k": strings.Repeat("a", size)}, 0)
		if steps := r.SelectorSteps(s, &m); steps < size/100 || steps > size/20 {
			t.Errorf("a header of %d bytes cost %d steps", size, steps)
		}
	}
}

func TestCostlyPolicyIsRefused(t *testing.T) {
	p := policy.Policy{Name: "p", Pattern: strings.Repeat("(.?){1000}", 3), ApplyTo: "all", Definition: message.Table{{Name: "max-length", Value: int8(1)}}}
	if err := newRouteRig(t, message.AMQP091).try(&command.SetPolicy{VHost: "/", Policy: p}); err == nil || !strings.Contains(err.Text, "10000 states") {
		t.Errorf("got %v", err)
	}
}

func TestSubscriptionsAreSeenAsIfOneByOne(t *testing.T) {
	sources := []string{"amq.direct", "amq.topic", "amq.fanout", "amq.headers"}
	for _, protocol := range []message.Format{message.AMQP091, message.AMQP10} {
		r, d := newRouteRig(t, protocol), newDice(uint64(protocol))
		r.must(&command.DeclareQueue{On: r.on, Name: "q", Exclusive: true}, &command.Consume{On: r.on, Queue: "q", Consumer: "c"})
		take := func() (all []any) {
			for _, source := range sources {
				all = append(all, r.TakeSightings(source))
			}
			return all
		}
		for step := range 1000 {
			b := &command.Bind{On: r.on, Source: pick(d, sources[1:]...), Destination: "q", Key: pick(d, "a", "b"), Remove: !d.oneIn(3)}
			if d.oneIn(2) {
				b.Source, b.Key, b.Remove = sources[0], strconv.Itoa(d.IntN(40)), d.oneIn(2)
			} else if d.oneIn(3) {
				b.Args = message.Table{{Name: "h", Value: "v"}}
			}
			r.must(b)
			take()
			r.SeeEachSubscription(r.conn, "c")
			want := take()
			steps := r.SeeSubscriptions(r.conn, "c")
			if got := take(); !reflect.DeepEqual(got, want) || steps > len(sources) {
				t.Fatalf("step %d: %d steps saw %+v, want %+v", step, steps, got, want)
			}
		}
		for _, size := range []int{100, 1000} {
			for _, key := range numberedKeys(size) {
				r.must(&command.Bind{On: r.on, Source: sources[0], Destination: "q", Key: key})
			}
			if steps := r.SeeSubscriptions(r.conn, "c"); steps < 1 || steps > len(sources) {
				t.Errorf("%d bindings cost %d steps", size, steps)
			}
		}
	}
}
