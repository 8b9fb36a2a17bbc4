package stored

import (
	"encoding/json"
	"reflect"
	"slices"
	"strings"

	rabbithole "github.com/michaelklishin/rabbit-hole/v3"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/core/store"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/test/internal/harness"
	"github.com/tandemq/tandemq/test/internal/httpapi"
)

const storedDefinitions = `{
"vhosts": [{"name": "shop", "description": "Café", "tags": ["live"], "default_queue_type": "quorum"}],
"users": [{"name": "clerk", "tags": ["management"], "limits": {"max-channels": 50, "max-connections": 9}}],
"permissions": [{"user": "clerk", "vhost": "shop", "configure": "^$", "write": "^events$", "read": ".*"}],
"topic_permissions": [{"user": "clerk", "vhost": "shop", "exchange": "events", "write": "^{username}\\.", "read": ".*"}],
"parameters": [
  {"vhost": "shop", "component": "operator_policy", "name": "cap", "value": {"pattern": ".*", "definition": {"max-length": 2}, "priority": 0, "apply-to": "queues"}},
  {"vhost": "shop", "component": "vhost-limits", "name": "limits", "value": {"max-queues": 100, "max-connections": 70}}],
"global_parameters": [{"name": "cluster_name", "value": "east"}, {"name": "notes", "value": {"of": [1, 0.5, true, "a"]}}],
"policies": [{"vhost": "shop", "name": "strict", "pattern": "^orders", "apply-to": "quorum_queues", "definition": {"overflow": "reject-publish"}, "priority": 2}],
"queues": [
  {"name": "orders", "vhost": "shop", "durable": true, "auto_delete": false, "arguments": {"x-queue-type": "quorum", "x-delivery-limit": 7}},
  {"name": "single", "vhost": "shop", "durable": true, "auto_delete": true, "arguments": {"x-queue-type": "classic",
    "x-single-active-consumer": true, "x-expires": 31000000000000, "x-max-length-bytes": 123456, "x-consumer-timeout": 60000}}],
"exchanges": [
  {"name": "events", "vhost": "shop", "type": "topic", "durable": true, "auto_delete": false, "internal": false},
  {"name": "inner", "vhost": "shop", "type": "fanout", "durable": true, "auto_delete": true, "internal": true}],
"bindings": [{"source": "events", "vhost": "shop", "destination": "orders", "destination_type": "queue", "routing_key": "*.order"}]
}`

// holds reports whether a JSON value has all that want has. Later versions may add to an export.
func holds(have, want any) bool {
	switch want := want.(type) {
	case map[string]any:
		fields, _ := have.(map[string]any)
		for name, value := range want {
			if !holds(fields[name], value) {
				return false
			}
		}
		return true
	case []any:
		items, _ := have.([]any)
		return !slices.ContainsFunc(want, func(wanted any) bool {
			return !slices.ContainsFunc(items, func(item any) bool { return holds(item, wanted) })
		})
	}
	return reflect.DeepEqual(have, want)
}

func (s storedRig) wantJSON(request, want string) {
	s.T.Helper()
	var wanted any
	harness.Check(s.T, json.Unmarshal([]byte(want), &wanted))
	if have := httpapi.Ask[any](s.Client, request, nil); !holds(have, wanted) {
		s.T.Fatalf("%s:\n got %s\nwant %s", request, s.Want(200, request, nil), want)
	}
}

// A storedRoute is an exchange with a queue of the same name, and a message that reaches it.
type storedRoute struct {
	kind, bindingKey, key      string
	args, bindingArgs, headers amqp091.Table
}

func storedRoutes() []storedRoute {
	return []storedRoute{
		{kind: "direct", bindingKey: "k", key: "k", args: amqp091.Table{"alternate-exchange": "route-fanout"}},
		{kind: "fanout"},
		{kind: "topic", bindingKey: "a.*.#", key: "a.b.c.d"},
		{kind: "headers", bindingArgs: amqp091.Table{"x-match": "any", "n": int32(1), "s": "no"}, headers: amqp091.Table{"n": int64(1)}},
		{kind: "x-consistent-hash", bindingKey: "3", args: amqp091.Table{"hash-header": "h"}},
		{kind: "x-local-random"},
		{kind: "x-delayed-message", bindingKey: "k", key: "k", args: amqp091.Table{"x-delayed-type": "direct"}, headers: amqp091.Table{"x-delay": int32(1)}},
		{kind: "x-message-deduplication"},
	}
}

func topologyExhibits() map[string]exhibit {
	return map[string]exhibit{
		"definitions": {func(s storedRig) {
			hash := `"password_hash": "` + rabbithole.Base64EncodedSaltedPasswordHashSHA256("pencil") + `", "tags": ["management"]`
			s.Want(204, "POST definitions", strings.Replace(storedDefinitions, `"tags": ["management"]`, hash, 1))
			s.Want(201, "PUT users/watcher", api.Table{"password": "eraser", "tags": "monitoring"})
		}, func(s storedRig) {
			s.wantJSON("GET definitions", storedDefinitions)
			s.wantJSON("GET queues/shop/orders", `{"policy": "strict", "operator_policy": "cap"}`)
			user := *s.Client
			user.User, user.Password = "watcher", "pencil"
			user.Want(401, "GET whoami", nil)
			user.Password = "eraser"
			user.Want(200, "GET whoami", nil, "monitoring")
			user.User, user.Password = "clerk", "pencil"
			user.Want(200, "POST exchanges/shop/events/publish", `{"routing_key":"clerk.order","payload":""}`, `"routed":true`)
			user.Want(400, "POST exchanges/shop/events/publish", `{"routing_key":"boss.order","payload":""}`, "topic")
		}},

		"exchanges": {func(s storedRig) {
			ch := s.node.Channel(s.T)
			for _, r := range storedRoutes() {
				s.declareExchange(ch, "route-"+r.kind, r.kind, r.args)
				s.declareQueue(ch, "route-"+r.kind, nil)
				harness.Check(s.T, ch.QueueBind("route-"+r.kind, r.bindingKey, "route-"+r.kind, false, r.bindingArgs))
			}
			harness.Check(s.T, ch.ExchangeBind("route-topic", "a.#", "amq.topic", false, nil))
		}, func(s storedRig) {
			ch := s.node.ConfirmChannel(s.T)
			reaches := func(exchange, key string, headers amqp091.Table, queue string) {
				harness.Publish(s.T, ch, exchange, key, amqp091.Publishing{Headers: headers, Body: []byte(exchange)})
				s.takes(ch, queue, exchange)
			}
			for _, r := range storedRoutes() {
				s.declareExchange(ch, "route-"+r.kind, r.kind, r.args) // fails if it differs
				reaches("route-"+r.kind, r.key, r.headers, "route-"+r.kind)
			}
			reaches("route-direct", "unbound", nil, "route-fanout")
			reaches("amq.topic", "a.b", nil, "route-topic")
		}},

		"transient": {func(s storedRig) {
			ch := s.node.ConfirmChannel(s.T)
			for name, exclusive := range map[string]bool{"transient": false, "exclusive": true} {
				_, err := ch.QueueDeclare(name, false, false, exclusive, false, nil)
				harness.Check(s.T, err)
			}
			s.declareQueue(ch, "mixed", nil)
			harness.Publish(s.T, ch, "", "mixed", amqp091.Publishing{Body: []byte("transient")})
			s.put(ch, "mixed", "persistent")
			s.put(ch, "transient", "passing")
		}, func(s storedRig) {
			ch := s.node.Channel(s.T)
			if s.node.ID != "" {
				s.takes(ch, "mixed", "transient", "persistent")
				s.takes(ch, "transient", "passing")
			} else {
				s.takes(ch, "mixed", "persistent")
				s.Want(404, "GET queues/$V/transient", nil)
			}
			s.Want(404, "GET queues/$V/exclusive", nil)
		}},
	}
}

// sweepExhibit deletes more than the broker can in one step.
func sweepExhibit() exhibit {
	return exhibit{func(s storedRig) {
		ch := s.node.ConfirmChannel(s.T)
		s.declareExchange(ch, "swept", "x-delayed-message", amqp091.Table{"x-delayed-type": "direct"})
		for range 24 {
			harness.Publish(s.T, ch, "swept", "", amqp091.Publishing{
				DeliveryMode: amqp091.Persistent, Headers: amqp091.Table{"x-delay": millennium}, Body: make([]byte, 1<<20),
			})
		}
		harness.Check(s.T, ch.ExchangeDelete("swept", false, false))
	}, func(s storedRig) {
		s.Want(404, "GET exchanges/$V/swept", nil)
		harness.Eventually(s.T, "the end of the sweep", func() bool {
			kinds := kindsIn(s.T, "now.backup", s.backup())
			return !kinds[store.Sweep] && !kinds[store.Delayed]
		})
	}}
}

func (s storedRig) declareExchange(ch *amqp091.Channel, name, kind string, args amqp091.Table) {
	s.T.Helper()
	harness.Check(s.T, ch.ExchangeDeclare(name, kind, true, false, false, false, args))
}

func (s storedRig) declareQueue(ch *amqp091.Channel, name string, args amqp091.Table) {
	s.T.Helper()
	_, err := ch.QueueDeclare(name, true, false, false, false, args)
	harness.Check(s.T, err)
}
