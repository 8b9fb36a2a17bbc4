package test

import (
	"errors"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"testing"

	rabbithole "github.com/michaelklishin/rabbit-hole/v3"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/test/internal/harness"
)

// httpMust returns a call's result. Its error ends the test run, with the call's place.
func httpMust[T any](result T, err error) T {
	if err != nil {
		panic(err)
	}
	return result
}

// rabbitHole returns a client, and a check of the status that a change is answered with.
func (h *httpRig) rabbitHole() (*rabbithole.Client, func(int) func(*http.Response, error)) {
	client, err := rabbithole.NewClient("http://"+h.broker.Consumer.HTTPAddr, h.user, h.password)
	harness.Check(h.t, err)
	return client, func(status int) func(*http.Response, error) {
		return func(response *http.Response, err error) {
			h.t.Helper()
			harness.Check(h.t, err)
			harness.Check(h.t, response.Body.Close())
			httpEqual(h.t, "the status", response.StatusCode, status)
		}
	}
}

func wantRabbitHole404(t *testing.T, _ any, err error) {
	t.Helper()
	if refusal, ok := errors.AsType[rabbithole.ErrorResponse](err); !ok || refusal.StatusCode != 404 {
		t.Fatalf("got %v, want 404", err)
	}
}

//nolint:bodyclose // want closes each body
func TestRabbitHoleManagesAccess(t *testing.T) {
	h := newHTTPRig(t)
	c, want := h.rabbitHole()
	v, u := h.vhost, harness.Name(t)

	want(204)(c.PutVhost(v, rabbithole.VhostSettings{Description: "orders", Tags: []string{"a", "b"}, DefaultQueueType: "quorum"}))
	vhost := httpMust(c.GetVhost(v))
	httpEqual(t, "the vhost", []any{vhost.Description, []string(vhost.Tags), vhost.DefaultQueueType}, []any{"orders", []string{"a", "b"}, "quorum"})
	want(201)(c.DeclareQueue(v, "q", rabbithole.QueueSettings{Durable: true}))
	httpEqual(t, "the type", h.queue("q").Type, "quorum")

	want(201)(c.PutUser(u, rabbithole.UserSettings{Password: "first", Tags: rabbithole.UserTags{"management"}}))
	want(204)(c.PutUser(u, rabbithole.UserSettings{
		PasswordHash: rabbithole.Base64EncodedSaltedPasswordHashSHA256("second"), HashingAlgorithm: rabbithole.HashingAlgorithmSHA256,
		Tags: rabbithole.UserTags{"policymaker", "monitoring"},
	}))
	httpEqual(t, "the tags", []string(httpMust(c.GetUser(u)).Tags), []string{"policymaker", "monitoring"})
	permissions := rabbithole.Permissions{Configure: "^a", Write: "^b", Read: ".*"}
	want(201)(c.UpdatePermissionsIn(v, u, permissions))
	want(204)(c.UpdatePermissionsIn(v, u, permissions))
	httpEqual(t, "the permissions", httpMust(c.ListPermissionsOf(u)), []rabbithole.PermissionInfo{{User: u, Vhost: v, Configure: "^a", Write: "^b", Read: ".*"}})
	want(201)(c.UpdateTopicPermissionsIn(v, u, rabbithole.TopicPermissions{Exchange: "amq.topic", Write: "^w", Read: "^r"}))
	httpEqual(t, "the topic permission", httpMust(c.GetTopicPermissionsIn(v, u))[0].Write, "^w")
	want(204)(c.DeleteTopicPermissionsIn(v, u, "amq.topic"))
	httpEqual(t, "the topic permissions", len(httpMust(c.ListTopicPermissionsOf(u))), 0)

	want(204)(c.PutUserLimits(u, rabbithole.UserLimitsValues{"max-channels": 7}))
	httpEqual(t, "the user's limits", httpMust(c.GetUserLimits(u))[0].Value, map[string]int{"max-channels": 7})
	want(204)(c.PutVhostLimits(v, rabbithole.VhostLimitsValues{"max-queues": 1}))
	httpEqual(t, "the parameter", httpMust(c.GetRuntimeParameter("vhost-limits", v, "limits")).Value, map[string]int{"max-queues": 1})
	h.want(400, "PUT queues/$V/second", `{"durable":true}`, "limit")
	want(204)(c.DeleteVhostLimits(v, rabbithole.VhostLimits{"max-queues"}))
	httpEqual(t, "the vhost's limits", len(httpMust(c.GetVhostLimits(v))), 0)

	user := *h
	user.user, user.password = u, "second"
	own, _ := user.rabbitHole()
	httpEqual(t, "whoami", httpMust(own.Whoami()).Name, u)
	closed := user.dial().NotifyClose(make(chan *amqp091.Error, 1))
	httpEqual(t, "the user's connections", len(httpMust(c.ListConnectionsOfUser(u))), 1)
	want(204)(c.CloseAllConnectionsOfUser(u))
	httpEqual(t, "the code", harness.Next(t, closed).Code, amqp091.ConnectionForced)

	want(204)(c.ClearPermissionsIn(v, u))
	want(204)(c.DeleteUser(u))
	gone, err := c.GetUser(u)
	wantRabbitHole404(t, gone, err)
	want(204)(c.DeleteVhost(v))
	vhost, err = c.GetVhost(v)
	wantRabbitHole404(t, vhost, err)
}

//nolint:bodyclose // want closes each body
func TestRabbitHoleManagesTopology(t *testing.T) {
	h := newHTTPRig(t)
	c, want := h.rabbitHole()
	v := h.vhost

	want(201)(c.DeclareExchange(v, "x", rabbithole.ExchangeSettings{Type: "topic", Durable: true}))
	settings := rabbithole.QueueSettings{Type: "quorum", Durable: true, Arguments: map[string]any{"x-max-length": 1_000_000}}
	want(201)(c.DeclareQueue(v, "a/q", settings))
	want(204)(c.DeclareQueue(v, "a/q", settings))
	for _, b := range []rabbithole.BindingInfo{
		{Source: "x", Destination: "a/q", DestinationType: "queue", RoutingKey: "a.#/ ~é"},
		{Source: "x", Destination: "a/q", DestinationType: "queue", Arguments: map[string]any{"n": 1}},
		{Source: "x", Destination: "amq.fanout", DestinationType: "exchange"},
	} {
		response := httpMust(c.DeclareBinding(v, b))
		want(201)(response, nil)
		made := httpMust(c.ListExchangeBindingsWithSource(v, "x"))[0]
		httpEqual(t, "the location", response.Header.Get("Location"), url.PathEscape(b.Destination)+"/"+url.QueryEscape(made.PropertiesKey))
		want(204)(c.DeleteBinding(v, made))
		httpEqual(t, "the bindings that are left", len(httpMust(c.ListBindingsIn(v))), 1)
	}
	want(201)(c.DeclareBinding(v, rabbithole.BindingInfo{Source: "x", Destination: "a/q", DestinationType: "queue", RoutingKey: "k"}))
	for key, routed := range map[string]bool{"k": true, "other": false} {
		published := httpMust(c.PublishToExchange(v, "x", rabbithole.PublishOptions{RoutingKey: key, Payload: "m", PayloadEncoding: "string"}))
		httpEqual(t, "routed", published.Routed, routed)
	}
	stats := httpMust(c.GetExchange(v, "x")).PublishStats
	httpEqual(t, "in and out", []int{stats.PublishIn, stats.PublishOut}, []int{2, 1})

	policy := rabbithole.Policy{Vhost: v, Name: "p", Pattern: "q$", ApplyTo: "queues", Priority: 3, Definition: rabbithole.PolicyDefinition{"message-ttl": 600000}}
	want(201)(c.PutPolicy(v, "p", policy))
	httpEqual(t, "the policy", httpMust(c.GetPolicy(v, "p")), policy)
	want(201)(c.PutOperatorPolicy(v, "o", rabbithole.OperatorPolicy{Pattern: ".*", ApplyTo: "queues", Definition: rabbithole.PolicyDefinition{"max-length": 5}}))
	httpEqual(t, "the operator policies", len(httpMust(c.ListOperatorPoliciesIn(v))), 1)
	q := httpMust(c.PagedListQueuesWithParametersIn(v, url.Values{"page": {"1"}})).Items[0]
	httpEqual(t, "the queue", []any{q.Name, q.Type, q.Policy, q.Messages, q.Status}, []any{"a/q", "quorum", "p", 1, "running"})

	exported := httpMust(c.ListVhostDefinitions(v))
	want(204)(c.PurgeQueue(v, "a/q"))
	want(204)(c.DeleteQueue(v, "a/q", rabbithole.QueueDeleteOptions{IfEmpty: true, IfUnused: true}))
	want(204)(c.DeleteExchange(v, "x"))
	want(204)(c.DeleteOperatorPolicy(v, "o"))
	want(204)(c.DeletePolicy(v, "p"))
	gone, err := c.GetQueue(v, "a/q")
	wantRabbitHole404(t, gone, err)
	want(204)(c.UploadVhostDefinitions(exported, v))
	httpEqual(t, "the definitions", httpMust(c.ListVhostDefinitions(v)), exported)
}

//nolint:bodyclose // want closes each body
func TestRabbitHoleWatchesTheBroker(t *testing.T) {
	t.Parallel()
	h := newHTTPRigOn(t, harness.Private(t))
	c, want := h.rabbitHole()
	h.declare("q", nil)
	harness.Consume(t, h.channel(), "q")

	want(204)(c.SetClusterName(rabbithole.ClusterName{Name: "east"}))
	httpEqual(t, "the name", httpMust(c.GetClusterName()).Name, "east")
	want(201)(c.PutGlobalParameter("g", map[string]int{"a": 1}))
	httpEqual(t, "the global parameters", httpMust(c.ListGlobalParameters()),
		[]rabbithole.GlobalRuntimeParameter{{Name: "cluster_name", Value: "east"}, {Name: "g", Value: map[string]int{"a": 1}}})
	want(204)(c.DeleteGlobalParameter("g"))

	overview := httpMust(c.Overview())
	httpEqual(t, "the totals", overview.ObjectTotals, rabbithole.ObjectTotals{Consumers: 1, Queues: 1, Exchanges: 14, Connections: 1, Channels: 1})
	httpEqual(t, "the nodes", len(httpMust(c.ListNodes())), len(h.broker.Nodes))
	if node := httpMust(c.GetNode(overview.Node)); !node.IsRunning || node.MemUsed == 0 || node.DiskFree == 0 {
		t.Errorf("the node is %+v", node)
	}
	connection := httpMust(c.GetConnection(httpMust(c.ListConnections())[0].Name))
	channel := httpMust(c.GetChannel(httpMust(c.ListVhostChannels(h.vhost))[0].Name))
	httpEqual(t, "the channel's connection", channel.ConnectionDetails.Name, connection.Name)
	httpEqual(t, "the consumer's channel", httpMust(c.ListConsumersIn(h.vhost))[0].ChannelDetails.Name, channel.Name)
	httpEqual(t, "the users", len(*httpMust(c.ListDefinitions()).Users), 1)

	_, digits, _ := net.SplitHostPort(h.broker.Consumer.Addr)
	port := uint(httpMust(strconv.Atoi(digits)))
	for i, status := range []string{
		httpMust(c.HealthCheckAlarms()).Status, httpMust(c.HealthCheckLocalAlarms()).Status, httpMust(c.HealthCheckVirtualHosts()).Status,
		httpMust(c.HealthCheckNodeIsQuorumCritical()).Status, httpMust(c.HealthCheckCertificateExpiration(1, rabbithole.DAYS)).Status,
		httpMust(c.HealthCheckPortListener(port)).Status, httpMust(c.HealthCheckProtocolListener(rabbithole.AMQP091)).Status,
	} {
		httpEqual(t, "check "+strconv.Itoa(i), status, "ok")
	}
	httpEqual(t, "the missing port", httpMust(c.HealthCheckPortListener(1)).Missing, 1)
	httpEqual(t, "the missing protocol", httpMust(c.HealthCheckProtocolListener(rabbithole.MQTT)).Missing, "mqtt")
}
