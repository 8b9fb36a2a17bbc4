package test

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
)

// An accessOperation is one thing that can be done in a furnished virtual host,
// in each way that there is to do it.
type accessOperation struct {
	name string
	// needs are words such as read:q, where q is how a name begins. key:k is a topic key on x.
	needs   string
	over091 func(*amqp091.Channel) error
	over10  func(*testing.T, *amqp10.Session) error
	raw10   func(*raw10) error
	// manage is a request to /management, and http one to the API.
	manage, http string
	body         accessJSON
	// declaresFirst says that its first step makes a queue, which stays if a later one is refused.
	declaresFirst bool
}

func accessReceiving(address string, options *amqp10.ReceiverOptions) func(*testing.T, *amqp10.Session) error {
	return func(t *testing.T, s *amqp10.Session) error {
		return accessErr(s.NewReceiver(harness.Context(t), address, options))
	}
}

func accessSending(address, to, subject string, annotations amqp10.Annotations) func(*testing.T, *amqp10.Session) error {
	return func(t *testing.T, s *amqp10.Session) error {
		m := &amqp10.Message{Annotations: annotations, Properties: &amqp10.MessageProperties{Subject: &subject}}
		if to != "" {
			m.Properties.To = &to
		}
		return accessSend(t, s, address, m)
	}
}

func accessPublishing(exchange, key string, headers amqp091.Table) func(*amqp091.Channel) error {
	return func(ch *amqp091.Channel) error {
		return accessPublish(ch, exchange, key, amqp091.Publishing{Headers: headers})
	}
}

func accessCommit091(ch *amqp091.Channel) error {
	closed := ch.NotifyClose(make(chan *amqp091.Error, 1))
	if errors.Join(ch.Tx(), ch.Publish("", "q", false, false, amqp091.Publishing{}), ch.Publish("x", "k", false, false, amqp091.Publishing{}), ch.TxCommit()) == nil {
		return nil
	}
	return <-closed
}

// accessCommit10 posts over a null target, so that no attach has checked the addresses.
func accessCommit10(r *raw10) error {
	c, sender := &controller10{raw10: r}, senderAttach10("")
	sender.Handle, sender.Target = sending10, &codec10.Target{}
	c.control(coordinatorAttach10())
	c.attach(sender)
	txn := c.declare()
	for _, to := range []string{"/queues/q", "/exchanges/x/k"} {
		c.offer(txn, append(codec10.Append(nil, &codec10.Properties{To: codec10.Some(to)}), data10("body")...))
	}
	c.request(&codec10.Discharge{TxnID: txn})
	if state := c.answer(); state.Kind != codec10.DescAccepted {
		return state.Error
	}
	return nil
}

func accessAttaching(a *codec10.Attach) func(*raw10) error {
	return func(r *raw10) error {
		r.send(a)
		if answer := expect10[codec10.Attach](r); answer.Source == nil || answer.Target == nil {
			return expect10[codec10.Detach](r).Error
		}
		return nil
	}
}

func accessTopologyOperations() []accessOperation {
	declareQueue := func(args amqp091.Table) func(*amqp091.Channel) error {
		return func(ch *amqp091.Channel) error {
			return accessErr(ch.QueueDeclare("new", true, false, false, false, args))
		}
	}
	declareExchange := func(args amqp091.Table) func(*amqp091.Channel) error {
		return func(ch *amqp091.Channel) error {
			return ch.ExchangeDeclare("new", "direct", true, false, false, false, args)
		}
	}
	deadLetters, toQueue, alternate := accessJSON{"x-dead-letter-exchange": "y"}, accessJSON{"x-dead-letter-exchange": ""}, accessJSON{"alternate-exchange": "y"}
	keyed := accessJSON{"x-dead-letter-exchange": "x", "x-dead-letter-routing-key": "k"}
	return []accessOperation{
		{
			name: "declare a queue", needs: "configure:new", over091: declareQueue(nil),
			manage: "PUT /queues/new", http: "PUT /queues/@/new", body: accessJSON{"durable": true},
		}, {
			name: "dead-letter exchange", needs: "configure:new read:new write:y", over091: declareQueue(deadLetters),
			manage: "PUT /queues/new", http: "PUT /queues/@/new", body: accessJSON{"durable": true, "arguments": deadLetters},
		}, {
			name: "dead letters to a queue", needs: "configure:new read:new write:amq.default", over091: declareQueue(toQueue),
			manage: "PUT /queues/new", http: "PUT /queues/@/new", body: accessJSON{"durable": true, "arguments": toQueue},
		}, {
			name: "dead-letter key", needs: "configure:new read:new write:x write:key:k", over091: declareQueue(keyed),
			manage: "PUT /queues/new", http: "PUT /queues/@/new", body: accessJSON{"durable": true, "arguments": keyed},
		}, {
			name: "delete a queue", needs: "configure:q", manage: "DELETE /queues/q", http: "DELETE /queues/@/q",
			over091: func(ch *amqp091.Channel) error { return accessErr(ch.QueueDelete("q", false, false, false)) },
		}, {
			name: "purge", needs: "read:q", manage: "DELETE /queues/q/messages", http: "DELETE /queues/@/q/contents",
			over091: func(ch *amqp091.Channel) error { return accessErr(ch.QueuePurge("q", false)) },
		}, {
			name: "declare an exchange", needs: "configure:new", over091: declareExchange(nil),
			manage: "PUT /exchanges/new", http: "PUT /exchanges/@/new", body: accessJSON{"type": "direct"},
		}, {
			name: "alternate exchange", needs: "configure:new read:new write:y", over091: declareExchange(alternate),
			manage: "PUT /exchanges/new", http: "PUT /exchanges/@/new", body: accessJSON{"type": "direct", "arguments": alternate},
		}, {
			name: "delete an exchange", needs: "configure:y", manage: "DELETE /exchanges/y", http: "DELETE /exchanges/@/y",
			over091: func(ch *amqp091.Channel) error { return ch.ExchangeDelete("y", false, false) },
		}, {
			name: "bind a queue", needs: "write:q read:x read:key:j", http: "POST /bindings/@/e/x/q/q", body: accessJSON{"routing_key": "j"},
			over091: func(ch *amqp091.Channel) error { return ch.QueueBind("q", "j", "x", false, nil) },
		}, {
			name: "bind a queue", needs: "write:q read:x read:key:j", manage: "POST /bindings",
			body: accessJSON{"source": "x", "destination_queue": "q", "binding_key": "j", "arguments": accessJSON{}},
		}, {
			name: "bind an exchange", needs: "write:y read:x read:key:j", http: "POST /bindings/@/e/x/e/y", body: accessJSON{"routing_key": "j"},
			over091: func(ch *amqp091.Channel) error { return ch.ExchangeBind("y", "j", "x", false, nil) },
		}, {
			name: "bind an exchange", needs: "write:y read:x read:key:j", manage: "POST /bindings",
			body: accessJSON{"source": "x", "destination_exchange": "y", "binding_key": "j", "arguments": accessJSON{}},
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
			over091: func(ch *amqp091.Channel) error { return accessErr(ch.QueueDeclare("", false, true, true, false, nil)) },
		},
	}
}

func accessMessageOperations() []accessOperation {
	publishing := func(key string, headers accessJSON) accessJSON {
		return accessJSON{"routing_key": key, "payload": "body", "payload_encoding": "string", "properties": accessJSON{"headers": headers}}
	}
	return []accessOperation{
		{
			name: "publish to a queue", needs: "write:amq.default", over091: accessPublishing("", "q", nil), over10: accessSending("/queues/q", "", "", nil),
			http: "POST /exchanges/@/amq.default/publish", body: publishing("q", accessJSON{}),
		}, {
			name: "publish to an exchange", needs: "write:x write:key:k", over091: accessPublishing("x", "k", nil), over10: accessSending("/exchanges/x/k", "", "", nil),
			http: "POST /exchanges/@/x/publish", body: publishing("k", accessJSON{}),
		}, {
			name: "CC", needs: "write:x write:key:j write:key:k", over091: accessPublishing("x", "j", amqp091.Table{"CC": []any{"k"}}),
			over10: accessSending("/exchanges/x/j", "", "", amqp10.Annotations{"x-cc": []any{"k"}}),
			http:   "POST /exchanges/@/x/publish", body: publishing("j", accessJSON{"CC": []any{"k"}}),
		}, {
			name: "BCC", needs: "write:x write:key:j write:key:k", over091: accessPublishing("x", "j", amqp091.Table{"BCC": []any{"k"}}),
			http: "POST /exchanges/@/x/publish", body: publishing("j", accessJSON{"BCC": []any{"k"}}),
		},
		{name: "key in the subject", needs: "write:x write:key:k", over10: accessSending("/exchange/x", "", "k", nil)},
		{name: "null target to a queue", needs: "write:amq.default", over10: accessSending("", "/queues/q", "", nil)},
		{name: "null target to an exchange", needs: "write:x write:key:k", over10: accessSending("", "/exchanges/x/k", "", nil)},
		{name: "transaction", needs: "write:amq.default write:x write:key:k", over091: accessCommit091, raw10: accessCommit10},
		{
			name: "consume", needs: "read:q", over10: accessReceiving("/queues/q", nil),
			over091: func(ch *amqp091.Channel) error { return accessErr(ch.Consume("q", "", true, false, false, false, nil)) },
		}, {
			name: "get", needs: "read:q", http: "POST /queues/@/q/get", body: accessJSON{"count": 1, "ackmode": "ack_requeue_false", "encoding": "auto"},
			over091: func(ch *amqp091.Channel) error {
				_, _, err := ch.Get("q", true)
				return err
			},
		},
	}
}

func accessLinkOperations() []accessOperation {
	browser, dynamicTarget := receiverAttach10("/queues/q"), senderAttach10("")
	browser.Source.DistributionMode, dynamicTarget.Target = codec10.DistributeCopy, &codec10.Target{Terminus: codec10.Terminus{Dynamic: true}}
	subscribing := func(queue string) string {
		return strings.ReplaceAll("configure:Q write:Q read:Q read:x read:key:k", "Q", queue)
	}
	return []accessOperation{
		{name: "browse", needs: "read:q", raw10: accessAttaching(browser)},
		{name: "lasting link", needs: "read:q", raw10: accessAttaching(lasting10(receiverAttach10("/queues/q")))},
		{name: "source that declares", declaresFirst: true, needs: "configure:new read:new", over10: accessReceiving("new", nil)},
		{name: "target that declares", declaresFirst: true, needs: "configure:new write:amq.default", over10: accessSending("new", "", "", nil)},
		{name: "dynamic source", needs: "configure:amq.gen- read:amq.gen-", over10: accessReceiving("", &amqp10.ReceiverOptions{DynamicAddress: true})},
		{name: "dynamic target", needs: "configure:amq.gen- write:amq.default", raw10: accessAttaching(dynamicTarget)},
		{name: "subscription", needs: subscribing("amq.gen-"), over10: accessReceiving("/exchanges/x/k", nil)},
		{
			name: "durable subscription", declaresFirst: true, needs: subscribing("amq.durable-"),
			over10: accessReceiving("/exchanges/x/k", &amqp10.ReceiverOptions{SourceDurability: amqp10.DurabilityConfiguration}),
		}, {
			name: "shared subscription", declaresFirst: true, needs: subscribing("amq.shared-"),
			over10: accessReceiving("/exchanges/x/k", &amqp10.ReceiverOptions{SourceCapabilities: []string{"shared"}}),
		},
	}
}

// An accessWay carries out an operation as a user. A refusal matches refusal.
type accessWay struct {
	run     func(accessUser) error
	refusal string
}

func (op accessOperation) ways() map[string]accessWay {
	ways := map[string]accessWay{}
	add := func(name, refusal string, run func(accessUser) error) {
		ways[name] = accessWay{run, refusal}
		ways[name+" over WebSocket"] = accessWay{func(u accessUser) error { u.webSocket = true; return run(u) }, refusal}
	}
	if op.over091 != nil {
		add("0-9-1", `\(403\).*refused`, func(u accessUser) error { return accessThen(u.channel, op.over091) })
	}
	if op.over10 != nil {
		add("1.0", "unauthorized-access.*refused", func(u accessUser) error {
			return accessThen(u.session, func(s *amqp10.Session) error { return op.over10(u.t, s) })
		})
	}
	if op.raw10 != nil {
		add("1.0", "unauthorized-access.*refused", func(u accessUser) error { return accessThen(u.raw10, op.raw10) })
	}
	var body any
	if op.body != nil {
		body = op.body
	}
	if op.manage != "" {
		add("management", "status 403.*refused", func(u accessUser) error {
			return accessThen(u.session, func(s *amqp10.Session) error { return accessManage(u.t, s, op.manage, body) })
		})
	}
	if op.http != "" { // RabbitMQ answers a refused publish with 400
		ways["HTTP"] = accessWay{func(u accessUser) error { return accessErr(u.http(op.http, body)) }, "status 40[013].*access to .*refused"}
	}
	return ways
}

func accessThen[T any](connect func() (T, error), work func(T) error) error {
	client, err := connect()
	if err != nil {
		return err
	}
	return work(client)
}

// permitOnly gives the user exactly those needs, and permitAllBut everything else.
func (n accessTenant) permitOnly(needs ...string) { n.permitBy("^(%s)", needs) }
func (n accessTenant) permitAllBut(need string)   { n.permitBy("^(?!%s)", []string{need}) }

func (n accessTenant) permitBy(format string, needs []string) {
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
	n.do("PUT /topic-permissions/@/@", accessJSON{"exchange": "x", "write": pattern("write:key"), "read": pattern("read:key")})
}

func TestAccessMatrix(t *testing.T) {
	t.Parallel()
	for _, operations := range [][]accessOperation{accessTopologyOperations(), accessMessageOperations(), accessLinkOperations()} {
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

type accessState struct {
	Queues, Exchanges, Bindings []accessJSON
	Depth                       int
}

func (op accessOperation) check(t *testing.T, way accessWay) {
	needs := strings.Fields(op.needs)
	n, neighbour := newAccessTenant(t, harness.Shared(t)), newAccessTenant(t, harness.Shared(t))
	ch := n.furnish()
	neighbour.furnish()
	state := func() (s accessState) {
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
		if err := way.run(n.accessUser); err == nil || !regexp.MustCompile(way.refusal).MatchString(err.Error()) {
			t.Fatalf("without %s: got %v, want %s", need, err, way.refusal)
		}
		unchanged("a refusal for lack of " + need)
	}

	intruder := neighbour.accessUser
	intruder.vhost = n.vhost
	if err := way.run(intruder); err == nil || !regexp.MustCompile("access to .*vhost|status 40[134]").MatchString(err.Error()) {
		t.Fatalf("from another virtual host: got %v", err)
	}
	harness.Check(t, way.run(neighbour.accessUser))
	unchanged("the same names in another virtual host")

	n.permitOnly(needs...)
	harness.Check(t, way.run(n.accessUser))
}
