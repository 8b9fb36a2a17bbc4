package access

import (
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"strings"
	"testing"

	amqp10 "github.com/Azure/go-amqp"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
	"github.com/tandemq/tandemq/test/internal/harness"
	"github.com/tandemq/tandemq/test/internal/raw10"
)

// An operation is one thing that can be done in a furnished virtual host,
// in each way that there is to do it.
type operation struct {
	name string
	// needs are words such as read:q, where q is how a name begins. key:k is a topic key on x.
	needs   string
	over091 func(*amqp091.Channel) error
	over10  func(*testing.T, *amqp10.Session) error
	raw10   func(*raw10.Client) error
	// manage is a request to /management, and http one to the API.
	manage, http string
	body         object
	// declaresFirst says that its first step makes a queue, which stays if a later one is refused.
	declaresFirst bool
}

func receiving(address string, options *amqp10.ReceiverOptions) func(*testing.T, *amqp10.Session) error {
	return func(t *testing.T, s *amqp10.Session) error {
		return harness.ErrorOf(s.NewReceiver(harness.Context(t), address, options))
	}
}

func sending(address, to, subject string, annotations amqp10.Annotations) func(*testing.T, *amqp10.Session) error {
	return func(t *testing.T, s *amqp10.Session) error {
		m := &amqp10.Message{Annotations: annotations, Properties: &amqp10.MessageProperties{Subject: &subject}}
		if to != "" {
			m.Properties.To = &to
		}
		return trySend(t, s, address, m)
	}
}

func publishingTo(exchange, key string, headers amqp091.Table) func(*amqp091.Channel) error {
	return func(ch *amqp091.Channel) error {
		return tryPublish(ch, exchange, key, amqp091.Publishing{Headers: headers})
	}
}

func commit091(ch *amqp091.Channel) error {
	closed := ch.NotifyClose(make(chan *amqp091.Error, 1))
	if errors.Join(ch.Tx(), ch.Publish("", "q", false, false, amqp091.Publishing{}), ch.Publish("x", "k", false, false, amqp091.Publishing{}), ch.TxCommit()) == nil {
		return nil
	}
	return <-closed
}

// commit10 posts over a null target, so that no attach has checked the addresses.
func commit10(r *raw10.Client) error {
	c, sender := &raw10.Controller{Client: r}, raw10.SenderAttach("")
	sender.Handle, sender.Target = raw10.SenderHandle, &codec10.Target{}
	c.Control(raw10.CoordinatorAttach())
	c.Attach(sender)
	txn := c.Declare()
	for _, to := range []string{"/queues/q", "/exchanges/x/k"} {
		c.Offer(txn, append(codec10.Append(nil, &codec10.Properties{To: codec10.Some(to)}), raw10.Data("body")...))
	}
	c.Request(&codec10.Discharge{TxnID: txn})
	if state := c.Answer(); state.Kind != codec10.DescAccepted {
		return state.Error
	}
	return nil
}

func attaching(a *codec10.Attach) func(*raw10.Client) error {
	return func(r *raw10.Client) error {
		r.Send(a)
		if answer := raw10.Expect[codec10.Attach](r); answer.Source == nil || answer.Target == nil {
			return raw10.Expect[codec10.Detach](r).Error
		}
		return nil
	}
}

func topologyOperations() []operation {
	declareQueue := func(args amqp091.Table) func(*amqp091.Channel) error {
		return func(ch *amqp091.Channel) error {
			return harness.ErrorOf(ch.QueueDeclare("new", true, false, false, false, args))
		}
	}
	declareExchange := func(args amqp091.Table) func(*amqp091.Channel) error {
		return func(ch *amqp091.Channel) error {
			return ch.ExchangeDeclare("new", "direct", true, false, false, false, args)
		}
	}
	deadLetters, toQueue, alternate := object{"x-dead-letter-exchange": "y"}, object{"x-dead-letter-exchange": ""}, object{"alternate-exchange": "y"}
	keyed := object{"x-dead-letter-exchange": "x", "x-dead-letter-routing-key": "k"}
	return []operation{
		{
			name: "declare a queue", needs: "configure:new", over091: declareQueue(nil),
			manage: "PUT /queues/new", http: "PUT /queues/@/new", body: object{"durable": true},
		}, {
			name: "dead-letter exchange", needs: "configure:new read:new write:y", over091: declareQueue(deadLetters),
			manage: "PUT /queues/new", http: "PUT /queues/@/new", body: object{"durable": true, "arguments": deadLetters},
		}, {
			name: "dead letters to a queue", needs: "configure:new read:new write:amq.default", over091: declareQueue(toQueue),
			manage: "PUT /queues/new", http: "PUT /queues/@/new", body: object{"durable": true, "arguments": toQueue},
		}, {
			name: "dead-letter key", needs: "configure:new read:new write:x write:key:k", over091: declareQueue(keyed),
			manage: "PUT /queues/new", http: "PUT /queues/@/new", body: object{"durable": true, "arguments": keyed},
		}, {
			name: "delete a queue", needs: "configure:q", manage: "DELETE /queues/q", http: "DELETE /queues/@/q",
			over091: func(ch *amqp091.Channel) error { return harness.ErrorOf(ch.QueueDelete("q", false, false, false)) },
		}, {
			name: "purge", needs: "read:q", manage: "DELETE /queues/q/messages", http: "DELETE /queues/@/q/contents",
			over091: func(ch *amqp091.Channel) error { return harness.ErrorOf(ch.QueuePurge("q", false)) },
		}, {
			name: "declare an exchange", needs: "configure:new", over091: declareExchange(nil),
			manage: "PUT /exchanges/new", http: "PUT /exchanges/@/new", body: object{"type": "direct"},
		}, {
			name: "alternate exchange", needs: "configure:new read:new write:y", over091: declareExchange(alternate),
			manage: "PUT /exchanges/new", http: "PUT /exchanges/@/new", body: object{"type": "direct", "arguments": alternate},
		}, {
			name: "delete an exchange", needs: "configure:y", manage: "DELETE /exchanges/y", http: "DELETE /exchanges/@/y",
			over091: func(ch *amqp091.Channel) error { return ch.ExchangeDelete("y", false, false) },
		}, {
			name: "bind a queue", needs: "write:q read:x read:key:j", http: "POST /bindings/@/e/x/q/q", body: object{"routing_key": "j"},
			over091: func(ch *amqp091.Channel) error { return ch.QueueBind("q", "j", "x", false, nil) },
		}, {
			name: "bind a queue", needs: "write:q read:x read:key:j", manage: "POST /bindings",
			body: object{"source": "x", "destination_queue": "q", "binding_key": "j", "arguments": object{}},
		}, {
			name: "bind an exchange", needs: "write:y read:x read:key:j", http: "POST /bindings/@/e/x/e/y", body: object{"routing_key": "j"},
			over091: func(ch *amqp091.Channel) error { return ch.ExchangeBind("y", "j", "x", false, nil) },
		}, {
			name: "bind an exchange", needs: "write:y read:x read:key:j", manage: "POST /bindings",
			body: object{"source": "x", "destination_exchange": "y", "binding_key": "j", "arguments": object{}},
		}, {
			name: "unbind a queue", needs: "write:q read:x read:key:k",
			manage: "DELETE /bindings/src=x;dstq=q;key=k;args=", http: "DELETE /bindings/@/e/x/q/q/k",
			over091: func(ch *amqp091.Channel) error { return ch.QueueUnbind("q", "k", "x", nil) },
		}, {
			name: "unbind an exchange", needs: "write:y read:x read:key:k",
			manage: "DELETE /bindings/src=x;dste=y;key=k;args=", http: "DELETE /bindings/@/e/x/e/y/k",
			over091: func(ch *amqp091.Channel) error { return ch.ExchangeUnbind("y", "k", "x", false, nil) },
		}, {
			name: "a queue that the broker names", needs: "configure:amq.gen-",
			over091: func(ch *amqp091.Channel) error {
				return harness.ErrorOf(ch.QueueDeclare("", false, true, true, false, nil))
			},
		},
	}
}

func messageOperations() []operation {
	publishing := func(key string, headers object) object {
		return object{"routing_key": key, "payload": "body", "payload_encoding": "string", "properties": object{"headers": headers}}
	}
	return []operation{
		{
			name: "publish to a queue", needs: "write:amq.default", over091: publishingTo("", "q", nil), over10: sending("/queues/q", "", "", nil),
			http: "POST /exchanges/@/amq.default/publish", body: publishing("q", object{}),
		}, {
			name: "publish to an exchange", needs: "write:x write:key:k", over091: publishingTo("x", "k", nil), over10: sending("/exchanges/x/k", "", "", nil),
			http: "POST /exchanges/@/x/publish", body: publishing("k", object{}),
		}, {
			name: "CC", needs: "write:x write:key:j write:key:k", over091: publishingTo("x", "j", amqp091.Table{"CC": []any{"k"}}),
			over10: sending("/exchanges/x/j", "", "", amqp10.Annotations{"x-cc": []any{"k"}}),
			http:   "POST /exchanges/@/x/publish", body: publishing("j", object{"CC": []any{"k"}}),
		}, {
			name: "BCC", needs: "write:x write:key:j write:key:k", over091: publishingTo("x", "j", amqp091.Table{"BCC": []any{"k"}}),
			http: "POST /exchanges/@/x/publish", body: publishing("j", object{"BCC": []any{"k"}}),
		},
		{name: "key in the subject", needs: "write:x write:key:k", over10: sending("/exchange/x", "", "k", nil)},
		{name: "null target to a queue", needs: "write:amq.default", over10: sending("", "/queues/q", "", nil)},
		{name: "null target to an exchange", needs: "write:x write:key:k", over10: sending("", "/exchanges/x/k", "", nil)},
		{name: "transaction", needs: "write:amq.default write:x write:key:k", over091: commit091, raw10: commit10},
		{
			name: "consume", needs: "read:q", over10: receiving("/queues/q", nil),
			over091: func(ch *amqp091.Channel) error {
				return harness.ErrorOf(ch.Consume("q", "", true, false, false, false, nil))
			},
		}, {
			name: "get", needs: "read:q", http: "POST /queues/@/q/get", body: object{"count": 1, "ackmode": "ack_requeue_false", "encoding": "auto"},
			over091: func(ch *amqp091.Channel) error {
				_, _, err := ch.Get("q", true)
				return err
			},
		},
	}
}

func linkOperations() []operation {
	browser, dynamicTarget := raw10.ReceiverAttach("/queues/q"), raw10.SenderAttach("")
	browser.Source.DistributionMode, dynamicTarget.Target = codec10.DistributeCopy, &codec10.Target{Terminus: codec10.Terminus{Dynamic: true}}
	subscribing := func(queue string) string {
		return strings.ReplaceAll("configure:Q write:Q read:Q read:x read:key:k", "Q", queue)
	}
	return []operation{
		{name: "browse", needs: "read:q", raw10: attaching(browser)},
		{name: "lasting link", needs: "read:q", raw10: attaching(raw10.Lasting(raw10.ReceiverAttach("/queues/q")))},
		{name: "source that declares", declaresFirst: true, needs: "configure:new read:new", over10: receiving("new", nil)},
		{name: "target that declares", declaresFirst: true, needs: "configure:new write:amq.default", over10: sending("new", "", "", nil)},
		{name: "dynamic source", needs: "configure:amq.gen- read:amq.gen-", over10: receiving("", &amqp10.ReceiverOptions{DynamicAddress: true})},
		{name: "dynamic target", needs: "configure:amq.gen- write:amq.default", raw10: attaching(dynamicTarget)},
		{name: "subscription", needs: subscribing("amq.gen-"), over10: receiving("/exchanges/x/k", nil)},
		{
			name: "durable subscription", declaresFirst: true, needs: subscribing("amq.durable-"),
			over10: receiving("/exchanges/x/k", &amqp10.ReceiverOptions{SourceDurability: amqp10.DurabilityConfiguration}),
		}, {
			name: "shared subscription", declaresFirst: true, needs: subscribing("amq.shared-"),
			over10: receiving("/exchanges/x/k", &amqp10.ReceiverOptions{SourceCapabilities: []string{"shared"}}),
		},
	}
}

// An approach carries out an operation as a user. A refusal matches refusal.
type approach struct {
	run     func(account) error
	refusal string
}

func (op operation) ways() map[string]approach {
	ways := map[string]approach{}
	add := func(name, refusal string, run func(account) error) {
		ways[name] = approach{run, refusal}
		ways[name+" over WebSocket"] = approach{func(u account) error { u.webSocket = true; return run(u) }, refusal}
	}
	if op.over091 != nil {
		add("0-9-1", `\(403\).*refused`, func(u account) error { return connectThen(u.channel, op.over091) })
	}
	if op.over10 != nil {
		add("1.0", "unauthorized-access.*refused", func(u account) error {
			return connectThen(u.session, func(s *amqp10.Session) error { return op.over10(u.t, s) })
		})
	}
	if op.raw10 != nil {
		add("1.0", "unauthorized-access.*refused", func(u account) error { return connectThen(u.raw10, op.raw10) })
	}
	var body any
	if op.body != nil {
		body = op.body
	}
	if op.manage != "" {
		add("management", "status 403.*refused", func(u account) error {
			return connectThen(u.session, func(s *amqp10.Session) error { return tryManage(u.t, s, op.manage, body) })
		})
	}
	if op.http != "" { // RabbitMQ answers a refused publish with 400
		ways["HTTP"] = approach{func(u account) error { return harness.ErrorOf(u.http(op.http, body)) }, "status 40[013].*access to .*refused"}
	}
	return ways
}

func connectThen[T any](connect func() (T, error), work func(T) error) error {
	client, err := connect()
	if err != nil {
		return err
	}
	return work(client)
}

// permitOnly gives the user exactly those needs, and permitAllBut everything else.
func (n tenant) permitOnly(needs ...string) { n.permitBy("^(%s)", needs) }
func (n tenant) permitAllBut(need string)   { n.permitBy("^(?!%s)", []string{need}) }

func (n tenant) permitBy(format string, needs []string) {
	pattern := func(kind string) string {
		names := "none"
		for _, need := range needs {
			if i := strings.LastIndexByte(need, ':'); need[:i] == kind {
				names += "|" + regexp.QuoteMeta(need[i+1:])
			}
		}
		return fmt.Sprintf(format, names)
	}
	n.permit(pattern("configure"), pattern("write"), pattern("read"))
	n.do("PUT /topic-permissions/@/@", object{"exchange": "x", "write": pattern("write:key"), "read": pattern("read:key")})
}

func TestAccessMatrix(t *testing.T) {
	t.Parallel()
	for _, operations := range [][]operation{topologyOperations(), messageOperations(), linkOperations()} {
		for _, op := range operations {
			for name, way := range op.ways() {
				t.Run(op.name+" by "+name, func(t *testing.T) {
					t.Parallel()
					op.check(t, way)
				})
			}
		}
	}
}

type tenantState struct {
	Queues, Exchanges, Bindings []object
	Depth                       int
}

func (op operation) check(t *testing.T, way approach) {
	needs := strings.Fields(op.needs)
	n, neighbour := newTenant(t, harness.Shared(t)), newTenant(t, harness.Shared(t))
	ch := n.furnish()
	neighbour.furnish()
	state := func() (s tenantState) {
		harness.Check(t, json.Unmarshal([]byte(n.do("GET /definitions/@", nil)), &s))
		s.Depth = harness.Depth(t, ch, "q")
		return s
	}
	before := state()
	unchanged := func(by string) {
		t.Helper()
		after := state()
		if op.declaresFirst && !strings.Contains(by, "configure:") {
			after.Queues = before.Queues
		}
		if !reflect.DeepEqual(after, before) {
			t.Fatalf("%s changed\n%v\ninto\n%v", by, before, after)
		}
	}

	for _, need := range needs {
		n.permitAllBut(need)
		if err := way.run(n.account); err == nil || !regexp.MustCompile(way.refusal).MatchString(err.Error()) {
			t.Fatalf("without %s: got %v, want %s", need, err, way.refusal)
		}
		unchanged("a refusal for lack of " + need)
	}

	intruder := neighbour.account
	intruder.vhost = n.vhost
	if err := way.run(intruder); err == nil || !regexp.MustCompile("access to .*vhost|status 40[134]").MatchString(err.Error()) {
		t.Fatalf("from another virtual host: got %v", err)
	}
	harness.Check(t, way.run(neighbour.account))
	unchanged("the same names in another virtual host")

	n.permitOnly(needs...)
	harness.Check(t, way.run(n.account))
}
