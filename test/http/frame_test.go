package http

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/coder/websocket"

	"github.com/tandemq/tandemq/backup"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/test/internal/harness"
	"github.com/tandemq/tandemq/test/internal/httpapi"
)

func TestHTTPTagRules(t *testing.T) {
	h := httpapi.New(t)
	h.Declare("q", nil)
	users := []*httpapi.Client{h.As("", ".*"), h.As("management", ""), h.As("management", ".*"), h.As("policymaker", ".*"), h.As("monitoring", ""), h.As("administrator", "")}
	policy := api.Policy{Pattern: "^none$", Definition: api.Table{"max-length": 1}}
	for _, c := range []struct {
		// allowed has a letter for each of the users who may: untagged, outsider, member, policymaker, watcher, administrator.
		allowed, request string
		body             any
	}{
		{"-ompwa", "GET whoami", nil},
		{"-ompwa", "GET overview", nil},
		{"-ompwa", "GET health/checks/alarms", nil},
		{"--mpwa", "GET queues/$V/q", nil},
		{"--mpwa", "GET exchanges/$V", nil},
		{"--mpwa", "GET bindings/$V", nil},
		{"--mpwa", "GET policies/$V", nil},
		{"--mpwa", "POST exchanges/$V/amq.topic/explain", nil},
		{"--mp--", "PUT queues/$V/new", nil},
		{"--mp--", "GET queues/$V/q/messages", nil},
		{"--mp--", "GET queues/$V/q/delayed", nil},
		{"--mp--", "POST queues/$V/q/replay", nil},
		{"--mp--", "DELETE queues/$V/q/contents", nil},
		{"--mp--", "GET aliveness-test/$V", nil},
		{"---p-a", "PUT policies/$V/p", policy},
		{"---p-a", "GET global-parameters", nil},
		{"----wa", "GET nodes", nil},
		{"----wa", "GET overview/history", nil},
		{"----wa", "GET /metrics/per-object?vhost=$V", nil},
		{"-----a", "PUT operator-policies/$V/p", policy},
		{"-----a", "PUT parameters/operator_policy/$V/p", api.Table{"value": policy}},
		{"-----a", "PUT vhost-limits/$V/max-queues", `{"value":9}`},
		{"-----a", "PUT parameters/vhost-limits/$V/limits", `{"value":{"max-queues":9}}`},
		{"-----a", "PUT vhosts/$V", nil},
		{"-----a", "GET users", nil},
		{"-----a", "PUT users/$V", `{"tags":""}`},
		{"-----a", "PUT permissions/$V/$V", api.Permission{}},
		{"-----a", "POST users/bulk-delete", `{"users":[]}`},
		{"-----a", "GET definitions/$V", nil},
		{"-----a", "POST definitions", "{}"},
		{"-----a", "GET /debug/pprof/goroutine", nil},
	} {
		for i, user := range users {
			if status, text := user.Do(c.request, c.body); c.allowed[i] == '-' && status != 401 || c.allowed[i] != '-' && status >= 300 {
				t.Errorf("%s by user %d of %s: status %d: %.200s", c.request, i, c.allowed, status, text)
			}
		}
	}
	users[4].Want(401, "GET backup", nil)
	users[4].Want(401, "GET cluster", nil)
	for _, list := range []string{"vhosts", "queues", "exchanges", "bindings", "policies", "vhost-limits", "consumers", "connections"} {
		if text := users[1].Want(200, "GET "+list, nil); text != "[]\n" {
			t.Errorf("a user without permissions sees %s: %.200s", list, text)
		}
	}
}

func TestHTTPChecksPermissionsOnEachObject(t *testing.T) {
	h := httpapi.New(t)
	h.Declare("theirs", nil)
	h.Declare("mine", nil)
	h.Publish("theirs", "secret")
	user := h.As("management", "^mine$")
	user.Want(401, "DELETE queues/$V/theirs", nil, "configure access to queue 'theirs'")
	user.Want(401, "GET queues/$V/theirs/messages", nil, "read access")
	user.Want(401, "POST queues/$V/theirs/get", api.GetRequest{Count: 1, AckMode: "ack_requeue_false", Encoding: "auto"}, "read access")
	user.Want(401, "POST queues/$V/theirs/move", api.MoveRequest{Destination: "mine"}, "read access")
	user.Want(401, "POST queues/$V/mine/move", api.MoveRequest{Destination: "theirs"}, "write access")
	user.Want(401, "POST bindings/$V/e/amq.topic/q/mine", nil, "read access to exchange 'amq.topic'")
	user.Want(400, "POST exchanges/$V/amq.topic/publish", `{"routing_key":"","payload":""}`, "write access")
	harness.Equal(t, h.Bodies("theirs"), "secret", "the queue")
}

func TestHTTPRefusals(t *testing.T) {
	h := httpapi.New(t)
	h.Declare("q", nil)
	h.Publish("q", "kept")
	publish := func(properties string) string {
		return `{"routing_key":"q","payload":"","properties":` + properties + "}"
	}
	for _, c := range []struct {
		status                int
		request, body, reason string
	}{
		{404, "GET nothing", "", `"error":"Object Not Found"`},
		{405, "POST whoami", "", "GET"},
		{404, "GET queues/$V-not", "", "no vhost"},
		{404, "DELETE queues/$V/not", "", "no queue 'not'"},
		{404, "DELETE exchanges/$V/not", "", "no exchange 'not'"},
		{404, "DELETE bindings/$V/e/amq.topic/q/q/not", "", "no binding"},
		{400, "PUT queues/$V/q", `{"durable":false}`, "inequivalent arg 'durable'"},
		{400, "PUT queues/$V/r", "{\n\"durable\" true}", "line 2: not JSON"},
		{400, "PUT queues/$V/r", `{"durable":"perhaps"}`, "durable must be true or false"},
		{400, "PUT queues/$V/r", `[]`, "expected an object"},
		{400, "PUT queues/$V/r", `{"arguments":{"a":` + strings.Repeat("[", 33) + strings.Repeat("]", 33) + "}}", "nested more than 32 deep"},
		{400, "PUT queues/$V/r", `{"arguments":{"a":"` + strings.Repeat("a", 120<<10) + `"}}`, "the limit is 122880"},
		{400, "PUT queues/$V/" + strings.Repeat("n", 256), "", "256 bytes"},
		{400, "DELETE queues/$V/q?if-empty=true", "", "not empty"},
		{400, "DELETE queues/$V/q?if-empty=yes", "", "if-empty must be true or false"},
		{400, "PUT vhosts/$V", `{"tracing":true}`, "tracing is not supported"},
		{400, "PUT vhosts/$V", `{"default_queue_type":"odd"}`, "default queue type"},
		{400, "PUT users/$V", `{"password":"p"}`, "key missing: tags"},
		{400, "PUT parameters/shovel/$V/s", `{"value":{}}`, "'src-uri' is needed"},
		{400, "PUT parameters/federation-upstream/$V/f", `{"value":{}}`, "component federation-upstream not found"},
		{400, "PUT policies/$V/p", `{"pattern":"","definition":{"federation-upstream":"u"}}`, "'federation-upstream' is not a policy setting"},
		{400, "POST exchanges/$V//publish", publish(`{"colour":"red"}`), "'colour' is not a message property"},
		{400, "POST exchanges/$V//publish", publish(`{"priority":256}`), "from 0 to 255"},
		{400, "POST exchanges/$V//publish", publish(`{"user_id":"other"}`), "authenticated user was 'guest'"},
		{400, "POST queues/$V/q/move", `{"destination":"q2","selecter":"a = 1"}`, "selecter"},
		{400, "GET queues/$V/q/messages?cursor=x", "", "no cursor"},
		{400, "GET queues/$V?page=2", "", "page_out_of_range"},
		{400, "GET queues/$V?page=1&page_size=501", "", "invalid_pagination_parameters"},
		{400, "GET queues/$V?name=(&use_regex=true", "", "missing closing"},
	} {
		h.Want(c.status, c.request, c.body, c.reason)
	}
	harness.Equal(t, h.Bodies("q"), "kept", "the queue")

	stranger := *h
	stranger.User = ""
	stranger.Want(401, "GET overview", nil, `"error":"not_authorized"`)
	stranger.Want(200, "GET /readyz", nil, "ready")
	for _, header := range []http.Header{{"Sec-Fetch-Site": {"cross-site"}}, {"Origin": {"https://example.com"}}} {
		h.Header = header
		h.Want(403, "DELETE queues/$V/q", nil, "another site")
		h.Want(200, "GET queues/$V/q", nil)
	}
}

func TestHTTPUnderADNSNameIsNotLoopback(t *testing.T) {
	t.Parallel()
	h := httpapi.NewOn(t, harness.Private(t)) // a failed login slows the next ones
	user := h.As("management", "")
	for host, status := range map[string]int{"LocalHost:1": 200, "[::1]:1": 200, "127.0.0.1": 200, "rebound.example:1": 401, "localhost.example": 401} {
		h.Header = http.Header{"Host": {host}}
		h.Want(status, "GET whoami", nil)
		user.Header = h.Header
		user.Want(200, "GET whoami", nil)

		ctx := harness.Context(t)
		socket, _, err := websocket.Dial(ctx, "ws://"+h.Broker.Consumer.HTTPAddr+"/ws", &websocket.DialOptions{Host: host}) //nolint:bodyclose // Dial does
		harness.Check(t, err)
		_, err = harness.Open091(websocket.NetConn(ctx, socket, websocket.MessageBinary))
		harness.Equal(t, err == nil, status == 200, "guest's login over WebSocket to "+host)
		_ = socket.CloseNow()
	}
}

func TestHTTPTakesAnyNameInAPath(t *testing.T) {
	h := httpapi.New(t)
	for _, name := range []string{"/", "a/b", "..", "50% + ü?#", "<b>"} {
		h.Declare(name, nil)
		harness.Equal(t, h.Queue(url.PathEscape(name)).Name, name, "the name")
	}
	h.Want(200, "GET vhosts/%2F", nil, `"name":"/"`)
	h.Want(200, "GET exchanges/%2f/amq.default/", nil, `"name":""`)
	// rabbitmqadmin sends every value as a string, and the default exchange as an empty segment.
	h.Want(201, "PUT queues/$V/q", `{"durable":"true","auto_delete":"false","arguments":{}}`)
	h.Want(200, "POST exchanges/$V//publish", `{"routing_key":"q","payload":"hé","payload_encoding":"string","properties":{}}`, `"routed":true`)
	h.Want(200, "POST queues/$V/q/get", `{"count":"1","ackmode":"ack_requeue_true","encoding":"auto","truncate":"2"}`, `"payload":"h"`, `"payload_bytes":3`)
}

func TestHTTPListsArePagedSortedAndFiltered(t *testing.T) {
	t.Parallel()
	h := httpapi.NewOn(t, harness.Private(t))
	var queues []api.QueueSettings
	for i := range 5500 {
		queues = append(queues, api.QueueSettings{Name: fmt.Sprintf("q%04d", i), Arguments: api.Table{"x-max-length": 9000 - i}})
	}
	h.Want(204, "POST definitions/$V", api.Definitions{Queues: queues})
	h.Publish("q0007", "a", "b")
	h.Publish("q2400", "c")
	for query, want := range map[string]string{
		"page=2&page_size=2":                                         "5500/5500 in 2750: q0002 q0003",
		"page=1&page_size=2&sort=name&sort_reverse=true":             "5500/5500 in 2750: q5499 q5498",
		"page=1&page_size=2&sort=messages&sort_reverse=true":         "5500/5500 in 2750: q0007 q2400",
		"page=1&page_size=2&sort=arguments.x-max-length":             "5500/5500 in 2750: q5499 q5498",
		"page=4&page_size=3&name=Q001&use_regex=false":               "10/5500 in 4: q0019",
		"page=1&use_regex=true&name=" + url.QueryEscape("^q[01]999"): "2/5500 in 1: q0999 q1999",
	} {
		page := httpapi.Ask[api.Page[api.Queue]](h, "GET queues/$V?"+query, nil)
		got := fmt.Sprintf("%d/%d in %d:", page.FilteredCount, page.TotalCount, page.PageCount)
		for _, q := range page.Items {
			got += " " + q.Name
		}
		harness.Equal(t, got, want, query)
	}
	harness.Equal(t, len(httpapi.Ask[[]api.Queue](h, "GET queues/$V?columns=name", nil)), 5500, "the whole list")
	harness.Equal(t, httpapi.Ask[api.VHost](h, "GET vhosts/$V", nil).Messages, 3, "the sum")
	h.Want(200, "GET queues/$V?name=0007&columns=name,message_stats.publish,arguments.x-max-length,unknown", nil,
		`[{"arguments":{"x-max-length":8993},"message_stats":{"publish":2},"name":"q0007"}`)
	h.Want(200, "GET exchanges/$V?page=1&page_size=1&name=amq&sort=type&sort_reverse=true&columns=name", nil, `"items":[{"name":"amq.topic"}]`, `"filtered_count":6`)
}

func TestHTTPMetricsProfilesAndBackup(t *testing.T) {
	t.Parallel()
	h := httpapi.NewOn(t, harness.Private(t, "--max-http-body-size", "64KiB"))
	h.Declare("q", api.Table{"x-max-length": 1, "x-dead-letter-exchange": "nowhere"})
	h.Publish("q", "dropped", "kept")
	h.Want(200, "GET /metrics/per-object", nil, `tandemq_detailed_queue_messages_ready{queue="q",vhost="`+h.VHost+`"} 1`)
	h.Want(413, "POST definitions", strings.Repeat(" ", 64<<10+1), "max-http-body-size")
	h.Want(200, "GET /debug/pprof/goroutine?debug=1", nil, "goroutine profile")
	_, err := backup.Check(strings.NewReader(h.Want(200, "GET backup", nil)))
	harness.Check(t, err)

	stranger := *h
	stranger.User = ""
	text := stranger.Want(200, "GET /metrics", nil, "tandemq_queue_messages_ready 1\n", "tandemq_ready 1\n", "go_goroutines",
		"tandemq_global_messages_received_total 2\n", `tandemq_global_dead_letters_dropped_total{reason="unroutable"} 1`)
	if strings.Contains(text, h.VHost) {
		t.Error("the metrics that need no login name a virtual host")
	}
	h.Want(204, "DELETE vhosts/$V", nil)
	stranger.Want(200, "GET /metrics", nil, "tandemq_queue_messages_ready 0\n", "tandemq_global_messages_received_total 2\n")
}

func TestHTTPMetricsCanNeedALogin(t *testing.T) {
	t.Parallel()
	h := httpapi.NewOn(t, harness.Private(t, "--metrics-login"))
	h.As("monitoring", "").Want(200, "GET /metrics", nil, "tandemq_ready 1")
	h.As("management", "").Want(401, "GET /metrics", nil)
	h.User = ""
	h.Want(401, "GET /metrics", nil)
}
