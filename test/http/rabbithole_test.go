package http

import (
	"errors"
	"net"
	"net/url"
	"strconv"
	"testing"

	rabbithole "github.com/michaelklishin/rabbit-hole/v3"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/test/internal/harness"
	"github.com/tandemq/tandemq/test/internal/httpapi"
)

func wantRabbitHole404(t *testing.T, _ any, err error) {
	t.Helper()
	if refusal, ok := errors.AsType[rabbithole.ErrorResponse](err); !ok || refusal.StatusCode != 404 {
		t.Fatalf("got %v, want 404", err)
	}
}

//nolint:bodyclose // want closes each body
func TestRabbitHoleManagesAccess(t *testing.T) {
	h := httpapi.New(t)
	c, want := h.RabbitHole()
	v, u := h.VHost, harness.Name(t)

	want(204)(c.PutVhost(v, rabbithole.VhostSettings{Description: "orders", Tags: []string{"a", "b"}, DefaultQueueType: "quorum"}))
	vhost := harness.Must(c.GetVhost(v))(t)
	harness.Equal(t, []any{vhost.Description, []string(vhost.Tags), vhost.DefaultQueueType}, []any{"orders", []string{"a", "b"}, "quorum"}, "the vhost")
	want(201)(c.DeclareQueue(v, "q", rabbithole.QueueSettings{Durable: true}))
	harness.Equal(t, h.Queue("q").Type, "quorum", "the type")

	want(201)(c.PutUser(u, rabbithole.UserSettings{Password: "first", Tags: rabbithole.UserTags{"management"}}))
	want(204)(c.PutUser(u, rabbithole.UserSettings{
		PasswordHash: rabbithole.Base64EncodedSaltedPasswordHashSHA256("second"), HashingAlgorithm: rabbithole.HashingAlgorithmSHA256,
		Tags: rabbithole.UserTags{"policymaker", "monitoring"},
	}))
	harness.Equal(t, []string(harness.Must(c.GetUser(u))(t).Tags), []string{"policymaker", "monitoring"}, "the tags")
	permissions := rabbithole.Permissions{Configure: "^a", Write: "^b", Read: ".*"}
	want(201)(c.UpdatePermissionsIn(v, u, permissions))
	want(204)(c.UpdatePermissionsIn(v, u, permissions))
	harness.Equal(t, harness.Must(c.ListPermissionsOf(u))(t), []rabbithole.PermissionInfo{{User: u, Vhost: v, Configure: "^a", Write: "^b", Read: ".*"}}, "the permissions")
	want(201)(c.UpdateTopicPermissionsIn(v, u, rabbithole.TopicPermissions{Exchange: "amq.topic", Write: "^w", Read: "^r"}))
	harness.Equal(t, harness.Must(c.GetTopicPermissionsIn(v, u))(t)[0].Write, "^w", "the topic permission")
	want(204)(c.DeleteTopicPermissionsIn(v, u, "amq.topic"))
	harness.Equal(t, len(harness.Must(c.ListTopicPermissionsOf(u))(t)), 0, "the topic permissions")

	want(204)(c.PutUserLimits(u, rabbithole.UserLimitsValues{"max-channels": 7}))
	harness.Equal(t, harness.Must(c.GetUserLimits(u))(t)[0].Value, map[string]int{"max-channels": 7}, "the user's limits")
	want(204)(c.PutVhostLimits(v, rabbithole.VhostLimitsValues{"max-queues": 1}))
	harness.Equal[any](t, harness.Must(c.GetRuntimeParameter("vhost-limits", v, "limits"))(t).Value, map[string]any{"max-queues": 1.0}, "the parameter")
	h.Want(400, "PUT queues/$V/second", `{"durable":true}`, "limit")
	want(204)(c.DeleteVhostLimits(v, rabbithole.VhostLimits{"max-queues"}))
	harness.Equal(t, len(harness.Must(c.GetVhostLimits(v))(t)), 0, "the vhost's limits")

	user := *h
	user.User, user.Password = u, "second"
	own, _ := user.RabbitHole()
	harness.Equal(t, harness.Must(own.Whoami())(t).Name, u, "whoami")
	closed := user.Dial().NotifyClose(make(chan *amqp091.Error, 1))
	harness.Equal(t, len(harness.Must(c.ListConnectionsOfUser(u))(t)), 1, "the user's connections")
	want(204)(c.CloseAllConnectionsOfUser(u))
	harness.Equal(t, harness.Next(t, closed).Code, amqp091.ConnectionForced, "the code")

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
	h := httpapi.New(t)
	c, want := h.RabbitHole()
	v := h.VHost

	want(201)(c.DeclareExchange(v, "x", rabbithole.ExchangeSettings{Type: "topic", Durable: true}))
	settings := rabbithole.QueueSettings{Type: "quorum", Durable: true, Arguments: map[string]any{"x-max-length": 1_000_000}}
	want(201)(c.DeclareQueue(v, "a/q", settings))
	want(204)(c.DeclareQueue(v, "a/q", settings))
	for _, b := range []rabbithole.BindingInfo{
		{Source: "x", Destination: "a/q", DestinationType: "queue", RoutingKey: "a.#/ ~é"},
		{Source: "x", Destination: "a/q", DestinationType: "queue", Arguments: map[string]any{"n": 1}},
		{Source: "x", Destination: "amq.fanout", DestinationType: "exchange"},
	} {
		response := harness.Must(c.DeclareBinding(v, b))(t)
		want(201)(response, nil)
		made := harness.Must(c.ListExchangeBindingsWithSource(v, "x"))(t)[0]
		harness.Equal(t, response.Header.Get("Location"), url.PathEscape(b.Destination)+"/"+url.QueryEscape(made.PropertiesKey), "the location")
		want(204)(c.DeleteBinding(v, made))
		harness.Equal(t, len(harness.Must(c.ListBindingsIn(v))(t)), 1, "the bindings that are left")
	}
	want(201)(c.DeclareBinding(v, rabbithole.BindingInfo{Source: "x", Destination: "a/q", DestinationType: "queue", RoutingKey: "k"}))
	for key, routed := range map[string]bool{"k": true, "other": false} {
		published := harness.Must(c.PublishToExchange(v, "x", rabbithole.PublishOptions{RoutingKey: key, Payload: "m", PayloadEncoding: "string"}))(t)
		harness.Equal(t, published.Routed, routed, "routed")
	}
	stats := harness.Must(c.GetExchange(v, "x"))(t).PublishStats
	harness.Equal(t, []int{stats.PublishIn, stats.PublishOut}, []int{2, 1}, "in and out")

	policy := rabbithole.Policy{Vhost: v, Name: "p", Pattern: "q$", ApplyTo: "queues", Priority: 3, Definition: rabbithole.PolicyDefinition{"message-ttl": 600000.0}}
	want(201)(c.PutPolicy(v, "p", policy))
	harness.Equal(t, harness.Must(c.GetPolicy(v, "p"))(t), &policy, "the policy")
	want(201)(c.PutOperatorPolicy(v, "o", rabbithole.OperatorPolicy{Pattern: ".*", ApplyTo: "queues", Definition: rabbithole.PolicyDefinition{"max-length": 5}}))
	harness.Equal(t, len(harness.Must(c.ListOperatorPoliciesIn(v))(t)), 1, "the operator policies")
	q := harness.Must(c.PagedListQueuesWithParametersIn(v, url.Values{"page": {"1"}}))(t).Items[0]
	harness.Equal(t, []any{q.Name, q.Type, q.Policy, q.Messages, q.Status}, []any{"a/q", "quorum", "p", 1, "running"}, "the queue")

	exported := harness.Must(c.ListVhostDefinitions(v))(t)
	want(204)(c.PurgeQueue(v, "a/q"))
	want(204)(c.DeleteQueue(v, "a/q", rabbithole.QueueDeleteOptions{IfEmpty: true, IfUnused: true}))
	want(204)(c.DeleteExchange(v, "x"))
	want(204)(c.DeleteOperatorPolicy(v, "o"))
	want(204)(c.DeletePolicy(v, "p"))
	gone, err := c.GetQueue(v, "a/q")
	wantRabbitHole404(t, gone, err)
	want(204)(c.UploadVhostDefinitions(exported, v))
	harness.Equal(t, harness.Must(c.ListVhostDefinitions(v))(t), exported, "the definitions")
}

//nolint:bodyclose // want closes each body
func TestRabbitHoleWatchesTheBroker(t *testing.T) {
	t.Parallel()
	h := httpapi.NewOn(t, harness.Private(t))
	c, want := h.RabbitHole()
	h.Declare("q", nil)
	harness.Consume(t, h.Channel(), "q")

	want(204)(c.SetClusterName(rabbithole.ClusterName{Name: "east"}))
	harness.Equal(t, harness.Must(c.GetClusterName())(t).Name, "east", "the name")
	want(201)(c.PutGlobalParameter("g", map[string]int{"a": 1}))
	harness.Equal(t, harness.Must(c.ListGlobalParameters())(t),
		[]rabbithole.GlobalRuntimeParameter{{Name: "cluster_name", Value: "east"}, {Name: "g", Value: map[string]any{"a": 1.0}}}, "the global parameters")
	want(204)(c.DeleteGlobalParameter("g"))

	overview := harness.Must(c.Overview())(t)
	harness.Equal(t, overview.ObjectTotals, rabbithole.ObjectTotals{Consumers: 1, Queues: 1, Exchanges: 14, Connections: 1, Channels: 1}, "the totals")
	harness.Equal(t, len(harness.Must(c.ListNodes())(t)), len(h.Broker.Nodes), "the nodes")
	if node := harness.Must(c.GetNode(overview.Node))(t); !node.IsRunning || node.MemUsed == 0 || node.DiskFree == 0 {
		t.Errorf("the node is %+v", node)
	}
	connection := harness.Must(c.GetConnection(harness.Must(c.ListConnections())(t)[0].Name))(t)
	channel := harness.Must(c.GetChannel(harness.Must(c.ListVhostChannels(h.VHost))(t)[0].Name))(t)
	harness.Equal(t, channel.ConnectionDetails.Name, connection.Name, "the channel's connection")
	harness.Equal(t, harness.Must(c.ListConsumersIn(h.VHost))(t)[0].ChannelDetails.Name, channel.Name, "the consumer's channel")
	harness.Equal(t, len(*harness.Must(c.ListDefinitions())(t).Users), 1, "the users")

	_, digits, _ := net.SplitHostPort(h.Broker.Consumer.Addr)
	port := uint(harness.Must(strconv.Atoi(digits))(t))
	for i, status := range []string{
		harness.Must(c.HealthCheckAlarms())(t).Status, harness.Must(c.HealthCheckLocalAlarms())(t).Status, harness.Must(c.HealthCheckVirtualHosts())(t).Status,
		harness.Must(c.HealthCheckNodeIsQuorumCritical())(t).Status, harness.Must(c.HealthCheckCertificateExpiration(1, rabbithole.DAYS))(t).Status,
		harness.Must(c.HealthCheckPortListener(port))(t).Status, harness.Must(c.HealthCheckProtocolListener(rabbithole.AMQP091))(t).Status,
	} {
		harness.Equal(t, status, "ok", "check "+strconv.Itoa(i))
	}
	harness.Equal(t, harness.Must(c.HealthCheckPortListener(1))(t).Missing, 1, "the missing port")
	harness.Equal(t, harness.Must(c.HealthCheckProtocolListener(rabbithole.MQTT))(t).Missing, "mqtt", "the missing protocol")
}
