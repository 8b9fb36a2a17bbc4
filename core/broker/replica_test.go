package broker_test

import (
	"flag"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/tandemq/tandemq/core/access"
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/policy"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/core/routing/selector"
)

var seeds = flag.Uint64("seeds", 24, "how many seeds each random test runs")

func eachSeed(t *testing.T, run func(t *testing.T, seed uint64)) {
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			run(t, seed)
		})
	}
}

var (
	wildQueues    = []string{"a", "b", "c", "d", "e"}
	wildExchanges = []string{"x", "y", "z"}
)

// wild makes any command with any arguments, whether or not it makes sense.
type wild struct {
	dice
	serial uint64
}

func (w *wild) args(choices map[string][]message.Value, names ...string) (args message.Table) {
	for _, name := range names {
		if w.oneIn(4) {
			args = append(args, message.Field{Name: name, Value: pick(w.dice, choices[name]...)})
		}
	}
	return args
}

func (w *wild) queueArgs() message.Table {
	if w.oneIn(8) {
		return message.Table{{Name: "x-queue-type", Value: "stream"}, {Name: "x-max-length-bytes", Value: int32(50_000)}}
	}
	args := w.args(map[string][]message.Value{
		"x-queue-type": {"classic", "quorum"}, "x-message-ttl": {int8(0), int8(20), int64(math.MaxInt64)},
		"x-expires": {int32(300)}, "x-max-length": {int8(0), int8(5), int32(2000)}, "x-overflow": {"reject-publish", "reject-publish-dlx"},
		"x-max-priority": {int8(3)}, "x-single-active-consumer": {true}, "x-message-groups": {true},
		"x-delivery-limit": {int8(0), int8(2)}, "x-message-deduplication": {true}, "x-consumer-timeout": {int32(200)},
	}, "x-queue-type", "x-message-ttl", "x-expires", "x-max-length", "x-overflow", "x-max-priority",
		"x-single-active-consumer", "x-message-groups", "x-delivery-limit", "x-message-deduplication", "x-consumer-timeout")
	if w.oneIn(2) {
		args = args.With("x-dead-letter-exchange", pick(w.dice, "", "x", "y")).With("x-dead-letter-routing-key", pick(w.dice, wildQueues...))
	}
	if w.oneIn(4) {
		args = args.With("x-delayed-retry-type", pick(w.dice, "all", "failed")).With("x-delayed-retry-min", int8(7))
	}
	return args
}

func (w *wild) publish(on command.On) *command.Publish {
	w.serial++
	headers := map[string]any{"n": w.serial, "colour": pick(w.dice, "red", "blue")}
	for _, name := range []string{"x-group-id", "x-delay", "x-deduplication-header", "x-stream-filter-value"} {
		if w.oneIn(3) {
			headers[name] = w.IntN(30)
		}
	}
	padding := 0
	if w.oneIn(30) {
		padding = 40_000
	}
	m := plainMessage(headers, padding)
	m.Exchange, m.RoutingKey = pick(w.dice, "", "", "x", "y", "z"), pick(w.dice, wildQueues...)
	m.Durable, m.Priority = w.oneIn(2), uint8(w.IntN(7))
	if w.oneIn(3) {
		m.HasTTL, m.TTL = true, message.Millis(w.IntN(100))
	}
	if w.oneIn(4) {
		m.Extra = &message.Extra{CC: wildQueues[:w.IntN(5)]}
	}
	p := &command.Publish{On: on, Tag: w.serial, Mandatory: w.oneIn(4), Insert: w.oneIn(30), Message: m}
	p.Message.Origin = uint64(w.IntN(3))
	if w.oneIn(4) {
		p.Link = &command.LinkPublish{Remember: w.oneIn(2), Key: pick(w.dice, "k", "l", fmt.Sprint(w.serial)), Resumed: w.oneIn(5), DeliverAfter: message.Millis(w.IntN(2) * 30)}
	}
	return p
}

func (w *wild) open() *command.OpenConnection {
	c := &command.OpenConnection{VHost: pick(w.dice, "/", "/", "/", "v"), User: pick(w.dice, "guest", "guest", "u"), Protocol: message.AMQP091}
	if w.oneIn(20) {
		c.Token = &command.Token{Scopes: []access.Scope{{Action: access.Write, Name: "."}}, Expires: message.Millis(1000 + w.IntN(1000))}
	}
	return c
}

func (w *wild) admin(queue string) command.Command {
	vhost, pattern := pick(w.dice, "/", "v"), pick(w.dice, ".*", ".*", "^[abx]")
	definition := w.args(map[string][]message.Value{
		"message-ttl": {int8(5), int8(90)}, "max-length": {int8(3)}, "expires": {int32(400)}, "delivery-limit": {int8(1)},
		"dead-letter-exchange": {"x"}, "delayed-retry-type": {"all"}, "delayed-retry-min": {int8(3)}, "max-age": {"1s"}, "alternate-exchange": {"y"},
	}, "message-ttl", "max-length", "expires", "delivery-limit", "dead-letter-exchange", "delayed-retry-type", "delayed-retry-min", "max-age", "alternate-exchange")
	setPolicy := &command.SetPolicy{VHost: "/", Remove: w.oneIn(4), Policy: policy.Policy{Name: "p", Pattern: pattern, ApplyTo: "all", Definition: definition, Operator: w.oneIn(3)}}
	return pick[command.Command](w.dice, setPolicy, setPolicy, setPolicy,
		&command.DeleteUser{Name: "u"}, &command.DeleteVHost{Name: "v"},
		&command.SetTopicPermission{User: "u", TopicPermission: access.TopicPermission{VHost: vhost, Exchange: "x", Write: pattern, Read: pattern}},
		&command.SetPermission{User: "u", Permission: access.Permission{VHost: vhost, Read: pattern}, Remove: w.oneIn(2)},
		&command.SetLimit{User: "u", Name: command.MaxChannels, Value: 1},
		&command.SetLimit{User: "guest", Name: command.MaxKeptLinks, Value: pick[int64](w.dice, -1, 2)},
		&command.SetLimit{User: "guest", Name: command.MaxKeptLinkBytes, Value: pick[int64](w.dice, -1, 5000)},
		&command.DeleteLinks{User: pick(w.dice, "guest", "u"), VHost: pick(w.dice, "", vhost)},
		&command.SetParameter{Parameter: command.Parameter{VHost: vhost, Name: queue}},
		&command.Import{Steps: []command.ImportStep{
			{Command: &command.PutUser{Name: "u"}}, {Command: &command.PutVHost{VHost: command.VHost{Name: "v", DefaultQueueType: "quorum"}}},
			{Command: &command.SetPermission{User: "u", Permission: access.Permission{VHost: vhost, Configure: ".*", Write: pattern, Read: pattern}}},
			{VHost: vhost, Command: &command.DeclareQueue{Name: queue, Durable: true}},
		}})
}

// attach opens a channel anew as a link, and resumes it.
func (w *wild) attach(on command.On, queue string) []command.Command {
	name := pick(w.dice, "l", "m", "n")
	resume := &command.ResumeDeliveries{On: on, Partial: w.oneIn(4), NoNew: w.oneIn(10)}
	for range w.IntN(10) {
		resume.Known = append(resume.Known, command.KnownDelivery{Tag: uint64(w.IntN(20)), Outcome: command.Outcome(w.IntN(2) * w.IntN(6))})
	}
	return []command.Command{
		&command.CloseChannel{On: on, Suspend: true}, &command.OpenChannel{Channel: on.Channel},
		&command.Attach{
			On: on, Name: name, Recoverable: !w.oneIn(4), Durable: w.oneIn(2), Expiry: command.Expiry(w.IntN(4)),
			Timeout: message.Millis(w.IntN(2) * 100), Node: pick(w.dice, "move a", "move a", "move a", "other"),
		},
		w.consume(on, pick(w.dice, queue, "a", "a"), "c1"), resume, &command.ResumePublishes{On: on, Known: []string{"k"}},
	}
}

func (w *wild) consume(on command.On, queue, consumer string) *command.Consume {
	c := &command.Consume{
		On: on, Queue: queue, Consumer: consumer, NoAck: w.oneIn(5), Exclusive: w.oneIn(20), Prefetch: uint32(w.IntN(5)),
		Credited: w.oneIn(3), Abandon: command.Outcome(w.IntN(6)), Browse: w.oneIn(8), Discard: w.oneIn(4), NotFrom: uint64(w.IntN(10)),
		Args: w.args(map[string][]message.Value{"x-priority": {int8(1), int8(-1)}, "x-stream-offset": {"first", "last", int8(9), "1s"}}, "x-priority", "x-stream-offset"),
	}
	if w.oneIn(4) {
		c.Filter = selector.Spec{JMS: "colour = 'red'"}
	}
	return c
}

func (w *wild) commands() []command.Command {
	on := command.On{Channel: command.ChannelID(1 + w.IntN(2)), Soft: !w.oneIn(20)}
	queue, exchange, consumer := pick(w.dice, wildQueues...), pick(w.dice, wildExchanges...), pick(w.dice, "c1", "c2", "c3")
	one := func(c command.Command) []command.Command { return []command.Command{c} }
	switch n := w.IntN(1000); {
	case n < 3:
		burst := make([]command.Command, 1500)
		for i := range burst {
			p := w.publish(on)
			p.Message.Exchange, p.Message.RoutingKey, p.Message.Data = "", queue, p.Message.Data[:p.Message.Split]
			burst[i] = p
		}
		return burst
	case n < 13:
		return one(w.admin(queue))
	case n < 30:
		return w.attach(on, queue)
	case n < 330:
		return one(w.publish(on))
	case n < 520:
		first := uint64(w.IntN(2) * w.IntN(40))
		return one(&command.Settle{
			On: on, First: first, Last: pick(w.dice, first, first+3, math.MaxUint64), Outcome: command.Outcome(1 + w.IntN(5)),
			Strict: w.oneIn(10), Answer: w.oneIn(5), Txn: pick[uint32](w.dice, 0, 0, 0, 1), Annotations: w.args(map[string][]message.Value{"x-note": {"n"}}, "x-note"),
		})
	case n < 580:
		return []command.Command{w.open(), &command.OpenChannel{Channel: on.Channel}}
	case n < 650:
		return one(&command.DeclareQueue{On: on, Name: queue, Durable: !w.oneIn(4), Exclusive: w.oneIn(20), AutoDelete: w.oneIn(10), Temporary: w.oneIn(10),
			WhileLinked: w.oneIn(2), WhileFilled: w.oneIn(2), Args: w.queueArgs()})
	case n < 680:
		return one(&command.DeclareExchange{
			On: on, Name: exchange, Durable: w.oneIn(2), AutoDelete: w.oneIn(4),
			Type: pick(w.dice, "direct", "fanout", "topic", "headers", "x-delayed-message", "x-message-deduplication", "x-local-random"),
			Args: message.Table{{Name: "x-delayed-type", Value: "fanout"}, {Name: "x-cache-size", Value: int8(9)}, {Name: "alternate-exchange", Value: pick(w.dice, "", "x", "z")}},
		})
	case n < 730:
		return one(&command.Bind{On: on, Source: exchange, Destination: queue, Key: pick(w.dice, "", "#", queue), Remove: w.oneIn(5), Only: w.oneIn(9)})
	case n < 740:
		return one(&command.Bind{On: on, Source: exchange, Destination: pick(w.dice, wildExchanges...), ToExchange: true, Remove: w.oneIn(3)})
	case n < 800:
		return one(w.consume(on, queue, consumer))
	case n < 840:
		return one(&command.Credit{On: on, Consumer: consumer, Limit: uint64(w.IntN(100)), Drain: w.oneIn(3), Echo: w.oneIn(3)})
	case n < 880:
		return one(&command.Grant{Channel: on.Channel, Bytes: 50_000})
	case n < 910:
		return one(&command.Get{On: on, Queue: queue, NoAck: w.oneIn(3)})
	case n < 930:
		return one(&command.Commit{On: on, Txn: 1, Publishes: []*command.Publish{w.publish(on), w.publish(on)}})
	}
	return one(pick[command.Command](w.dice,
		&command.Cancel{On: on, Consumer: consumer}, &command.Cancel{On: on, Consumer: consumer}, &command.Rollback{On: on, Txn: 1},
		&command.Prefetch{On: on, Count: uint32(w.IntN(8))}, &command.Pause{On: on, Paused: w.oneIn(4)}, &command.Target{On: on, Name: queue},
		&command.Target{On: on, Name: exchange, IsExchange: true},
		&command.PurgeQueue{On: on, Name: queue}, &command.DeleteQueue{On: on, Name: queue}, &command.DeleteExchange{On: on, Name: exchange},
		&command.Forget{On: on, Keys: []string{"l"}}, &command.EndSession{},
		&command.Move{On: on, From: queue, To: pick(w.dice, wildQueues...), Replay: w.oneIn(2)},
		&command.Alarm{Reason: pick(w.dice, "", "low on disk")},
		&command.CloseChannel{On: on}, &command.CloseConnection{}))
}

// A wildRun gives the same wild commands to every rig, and compares their effects.
type wildRun struct {
	*testing.T
	wild
	rigs []*rig
	now  message.Millis
	// backlogs has what the machine has handed back to each connection that is cut.
	backlogs map[command.ConnID][]command.Command
	// stepped, if it is set, is told the effects of each step.
	stepped func([]command.Effect)
}

// apply is submit, and waits until the commands have been applied.
func (r *wildRun) apply(conn command.ConnID, commands ...command.Command) {
	r.submit(conn, commands...)
	for len(r.backlogs[conn]) > 0 {
		r.submit(0, &command.Tick{})
		r.resume(conn)
	}
}

func (r *wildRun) resume(conn command.ConnID) {
	rest := r.backlogs[conn]
	n := min(len(rest), 300)
	delete(r.backlogs, conn)
	r.submit(conn, append([]command.Command{&command.Resume{}}, rest[:n]...)...)
	r.backlogs[conn] = append(r.backlogs[conn], rest[n:]...)
}

func (r *wildRun) submit(conn command.ConnID, commands ...command.Command) {
	b := command.Batch{Conn: conn, Commands: commands}
	want := r.rigs[0].apply(r.now, b)
	wantDeadline, _ := r.rigs[0].Deadline()
	wantOutcome := r.rigs[0].Outcome(want)
	for _, e := range want {
		if e.Kind == command.Cut || e.Kind == command.Sliced {
			r.backlogs[conn] = append(r.backlogs[conn], e.Reply.Rest...)
		}
	}
	for _, other := range r.rigs[1:] {
		got := other.apply(r.now, b)
		sameLists(r, fmt.Sprintf("the effects of %T", commands[0]), describeEffects(got), describeEffects(want))
		if other.Outcome(got) != wantOutcome {
			r.Fatalf("after %T the outcomes differ", commands[0])
		}
		if deadline, _ := other.Deadline(); deadline != wantDeadline {
			r.Fatalf("after %T the deadlines are %d and %d", commands[0], deadline, wantDeadline)
		}
	}
	if r.stepped != nil {
		r.stepped(want)
	}
}

func (r *wildRun) due() bool {
	deadline, ok := r.rigs[0].Deadline()
	return ok && deadline <= r.now
}

func (r *wildRun) step() {
	r.now += message.Millis(r.IntN(3))
	if r.due() && r.oneIn(2) {
		r.apply(0, &command.Tick{})
	}
	if r.oneIn(500) {
		r.apply(0, &command.NodeUp{})
	}
	if r.oneIn(100) {
		r.deleteKeptLink()
	}
	conn := r.rigs[0].Incarnation("").Conn(uint64(1 + r.IntN(2)))
	if len(r.backlogs[conn]) > 0 && !r.oneIn(4) {
		r.resume(conn)
	} else {
		r.submit(conn, r.commands()...)
	}
}

func (r *wildRun) deleteKeptLink() {
	kept := listAll(r, r.rigs[0].Machine, &report.KeptLinks{})
	for _, other := range r.rigs[1:] {
		if got := listAll(r, other.Machine, &report.KeptLinks{}); !slices.Equal(got, kept) {
			r.Fatalf("the kept links are %+v and %+v", got, kept)
		}
	}
	if len(kept) > 0 {
		l := pick(r.dice, kept...)
		r.apply(0, &command.DeleteLinks{VHost: l.VHost, ID: l.ID})
	}
}

// newWildRun gives every other seed so few steps that most changes become tasks.
func newWildRun(t *testing.T, seed uint64, rigs ...*rig) *wildRun {
	r := &wildRun{T: t, wild: wild{dice: newDice(seed)}, rigs: rigs, now: 1000, backlogs: map[command.ConnID][]command.Command{}}
	for _, each := range rigs {
		each.steps = int(seed % 2 * (1 + seed%3*20))
		each.limitSteps()
	}
	return r
}

// look asks one replica every query, which must not make it differ from the other.
func (r *wildRun) look(at *rig) {
	for _, ch := range listAll(r, at.Machine, &report.Channels{}) {
		viewer := report.Viewer{Conn: ch.Connection.ID, Channel: ch.Number}
		_, _ = at.Answer(&report.Peek{Viewer: viewer, Queue: pick(r.dice, wildQueues...), Count: 50})
		_, _ = at.Answer(&report.Delayed{Viewer: viewer, Name: pick(r.dice, wildExchanges...), IsExchange: true, Count: 50})
	}
	_, _ = at.Answer(&report.Explain{VHost: "/", Message: r.publish(command.On{}).Message})
	for _, q := range everyQuery() {
		_, _ = at.Answer(q)
	}
	checkListingsAgree(r, at.Machine)
	at.check(at.CheckLinkAccounts())
}

// deleteEverything checks that nothing is left behind in the store.
func (r *wildRun) deleteEverything() {
	r.apply(0, &command.NodeUp{}, &command.DeleteVHost{Name: "v"}, &command.PutUser{Name: "u"}, &command.DeleteUser{Name: "u"})
	conn, on := r.rigs[0].Incarnation("").Conn(1), command.On{Channel: 1}
	r.apply(conn, &command.OpenConnection{VHost: "/", User: "guest"}, &command.OpenChannel{Channel: 1})
	for _, name := range slices.Concat(wildQueues, wildExchanges) {
		r.apply(conn, &command.DeleteQueue{On: on, Name: name}, &command.DeleteExchange{On: on, Name: name})
	}
	for i, name := range []string{"l", "m", "n"} {
		on.Channel = command.ChannelID(2 + i)
		r.apply(conn, &command.OpenChannel{Channel: on.Channel}, &command.Attach{On: on, Name: name})
	}
	r.apply(conn, &command.CloseConnection{})
	for r.due() {
		r.apply(0, &command.Tick{})
	}
	left := slices.DeleteFunc(r.rigs[0].records(), func(record string) bool { return strings.ContainsAny(record[:1], "MVXUPI") })
	if len(left) == 1 && left[0][0] == 'G' { // the sightings of the virtual host that remains
		left = nil
	}
	if deadline, ok := r.rigs[0].Deadline(); ok || len(left) > 0 {
		r.Fatalf("a deadline at %d, or records, are left: %q", deadline, left)
	}
}

// One replica keeps all in memory. The other has no cache, commits late and restarts.
func TestReplicasAgreeOnAnyCommands(t *testing.T) {
	eachSeed(t, func(t *testing.T, seed uint64) {
		steady, restless := newRig(t, true, 1<<30), newRig(t, true, 1)
		r := newWildRun(t, seed, steady, restless)
		r.apply(0, &command.NodeUp{})
		upgradeAt := r.IntN(600)
		for i := range 1200 {
			r.step()
			switch {
			case i == upgradeAt:
				steady.raise()
				restless.raise()
			case r.oneIn(150) || steady.HasTasks() && r.oneIn(12):
				restless.reload()
			case r.oneIn(20):
				r.look(restless)
			case r.oneIn(3):
				restless.lag()
			}
		}
		sameLists(t, "the records", restless.records(), steady.records())
		r.deleteEverything()
	})
}

func TestStandaloneSurvivesAnyCommandsAndRestarts(t *testing.T) {
	eachSeed(t, func(t *testing.T, seed uint64) {
		node := newRig(t, false, 50_000)
		node.raise()
		r := newWildRun(t, seed, node)
		r.apply(0, &command.NodeUp{})
		for range 1200 {
			r.step()
			switch {
			case r.oneIn(200) || node.HasTasks() && r.oneIn(20):
				if r.oneIn(2) {
					r.apply(0, &command.Shutdown{})
				}
				node.reload()
				r.apply(0, &command.Restart{}, &command.NodeUp{})
			case r.oneIn(5):
				node.lag()
			}
		}
		r.deleteEverything()
	})
}

func FuzzBatch(f *testing.F) {
	w := wild{dice: newDice(0)}
	for range 60 {
		if b := (command.Batch{Conn: 1, Commands: w.commands()}); len(b.Commands) < 10 {
			f.Add(codec.Encode(b.Walk))
		}
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var b, again command.Batch
		if codec.Decode(data, b.Walk) != nil {
			return
		}
		once := codec.Encode(b.Walk)
		if err := codec.Decode(once, again.Walk); err != nil || !slices.Equal(codec.Encode(again.Walk), once) {
			t.Fatalf("%x does not survive a round trip: %v", once, err)
		}
	})
}
