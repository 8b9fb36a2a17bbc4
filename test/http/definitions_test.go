package http

import (
	"bytes"
	"encoding/json"
	"fmt"
	"mime/multipart"
	"net/http"
	"slices"
	"strings"
	"testing"

	rabbithole "github.com/michaelklishin/rabbit-hole/v3"
	"golang.org/x/text/encoding/unicode"

	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/test/internal/harness"
	"github.com/tandemq/tandemq/test/internal/httpapi"
)

// definitions4 has the shape of RabbitMQ 4.0's export.
const definitions4 = `{
"rabbit_version": "4.0.5", "rabbitmq_version": "4.0.5", "product_name": "RabbitMQ", "product_version": "4.0.5",
"rabbitmq_definition_format": "cluster", "original_cluster_name": "east", "explanation": "Definitions of cluster 'east'",
"users": [
  {"name": "clerk", "password_hash": "HASH", "hashing_algorithm": "rabbit_password_hashing_sha256", "tags": ["management"], "limits": {"max-channels": 50}}],
"vhosts": [
  {"name": "shop", "description": "Café", "tags": ["live"], "default_queue_type": "quorum",
   "metadata": {"description": "Café", "tags": ["live"], "default_queue_type": "quorum"}}],
"permissions": [{"user": "clerk", "vhost": "shop", "configure": "^$", "write": "^(?!amq\\.).*", "read": ".*"}],
"topic_permissions": [{"user": "clerk", "vhost": "shop", "exchange": "events", "write": "^{username}\\.", "read": ".*"}],
"parameters": [
  {"value": {"pattern": ".*", "definition": {"max-length": 90000}, "priority": 0, "apply-to": "queues"}, "vhost": "shop", "component": "operator_policy", "name": "cap"},
  {"value": {"max-queues": 100}, "vhost": "shop", "component": "vhost-limits", "name": "limits"}],
"global_parameters": [{"name": "cluster_name", "value": "east"}, {"name": "cluster_tags", "value": []}],
"policies": [{"vhost": "shop", "name": "ttl", "pattern": "^orders", "apply-to": "quorum_queues", "definition": {"message-ttl": 60000}, "priority": 2}],
"queues": [
  {"name": "orders", "vhost": "shop", "durable": true, "auto_delete": false, "arguments": {"x-queue-type": "quorum", "x-dead-letter-exchange": "events"}},
  {"name": "log", "vhost": "shop", "durable": true, "auto_delete": false, "arguments": {"x-queue-type": "stream", "x-max-age": "7D"}},
  {"name": "scratch", "vhost": "shop", "durable": false, "auto_delete": true, "arguments": {"x-queue-type": "classic", "x-max-length-bytes": 9007199254740993}}],
"exchanges": [
  {"name": "events", "vhost": "shop", "type": "topic", "durable": true, "auto_delete": false, "internal": false, "arguments": {"alternate-exchange": "rest"}},
  {"name": "rest", "vhost": "shop", "type": "headers", "durable": true, "auto_delete": false, "internal": true, "arguments": {}}],
"bindings": [
  {"source": "events", "vhost": "shop", "destination": "orders", "destination_type": "queue", "routing_key": "*.order.#", "arguments": {}},
  {"source": "amq.topic", "vhost": "shop", "destination": "events", "destination_type": "exchange", "routing_key": "#", "arguments": {}},
  {"source": "rest", "vhost": "shop", "destination": "log", "destination_type": "queue", "routing_key": "", "arguments": {"x-match": "any", "share": 0.5, "of": [1, {"a": true}]}}]
}`

// definitionEntries returns each entry of a file in one spelling, without those that every broker has.
func definitionEntries(t *testing.T, file string) (entries []string) {
	t.Helper()
	var sections api.Table
	harness.Check(t, json.Unmarshal([]byte(file), &sections))
	for name, section := range sections {
		list, _ := section.([]any)
		for _, entry := range list {
			delete(entry.(map[string]any), "tracing")
			text, _ := json.Marshal(entry)
			if !bytes.Contains(text, []byte(`"guest"`)) && !bytes.Contains(text, []byte(`"name":"/"`)) {
				entries = append(entries, name+" "+string(text))
			}
		}
	}
	slices.Sort(entries)
	return entries
}

func TestDefinitionsKeepTheirMeaning(t *testing.T) {
	t.Parallel()
	file := strings.Replace(definitions4, "HASH", rabbithole.Base64EncodedSaltedPasswordHashSHA256("pencil"), 1)
	h := httpapi.Guest(t, harness.Private(t), "shop")
	report := httpapi.Ask[api.ImportReport](h, "POST definitions?dry-run=true", file)
	harness.Equal(t, []any{report.Counts["queues"], report.Skipped, definitionEntries(t, h.Want(200, "GET definitions", nil))}, []any{3, []api.Problem{}, []string(nil)}, "the dry run")

	h.Want(204, "POST definitions", file)
	h.Broker.Kill()
	h.Broker.Start(t)
	h.Want(204, "POST definitions", file) // for what was not durable
	exported := h.Want(200, "GET definitions", nil)
	harness.Equal(t, definitionEntries(t, exported), definitionEntries(t, file), "the export")
	h.Want(204, "POST definitions", exported)
	harness.Equal(t, h.Want(200, "GET definitions", nil), exported, "the second export")

	clerk := *h
	clerk.User, clerk.Password = "clerk", "pencil"
	clerk.Want(200, "POST exchanges/$V/events/publish", `{"routing_key":"clerk.order","payload":""}`, `"routed":true`)
	clerk.Want(400, "POST exchanges/$V/events/publish", `{"routing_key":"boss.order","payload":""}`, "topic")

	one := h.Want(200, "GET definitions/shop", nil)
	h.Want(400, "POST definitions", one, "must be imported into one")
	h.Want(201, "PUT vhosts/copy", nil)
	h.Want(204, "POST definitions/copy", one)
	harness.Equal(t, h.Want(200, "GET definitions/copy", nil), strings.Replace(one, `"shop"`, `"copy"`, 1), "the copy")
}

func TestDefinitionsOfRabbitMQ3Load(t *testing.T) {
	h := httpapi.New(t)
	h.Want(204, "POST definitions", strings.ReplaceAll(`{"rabbit_version": "3.8.9",
		"users": [{"name": "$V", "password_hash": "", "hashing_algorithm": null, "tags": "monitoring, policymaker", "limits": []}],
		"vhosts": [{"name": "$V", "limits": [], "metadata": {"description": "old", "tags": [], "default_queue_type": "undefined"}}],
		"policies": [{"vhost": "$V", "name": "ha", "pattern": "", "apply-to": "all", "definition": {"ha-mode": "exactly", "ha-params": 2, "max-length": 9.0}, "priority": 0.0}],
		"queues": [{"name": "q", "vhost": "$V", "durable": true, "auto_delete": false, "arguments": [], "type": "quorum"},
			{"name": "amq.gen-1", "vhost": "$V", "durable": true, "auto_delete": false, "arguments": {"x-queue-mode": "lazy"}}],
		"exchanges": [{"name": "amq.rabbitmq.log", "vhost": "$V", "type": "topic"}]}`, "$V", h.VHost))
	h.Want(200, "GET users/$V", nil, `"tags":["monitoring","policymaker"]`)
	h.Want(200, "GET vhosts/$V", nil, `"description":"old"`)
	harness.Equal(t, []string{h.Queue("q").Type, h.Queue("amq.gen-1").Policy}, []string{"quorum", "ha"}, "the queues")
}

func TestDefinitionsLoadAllOrNothing(t *testing.T) {
	h := httpapi.New(t)
	h.Declare("there", nil)
	before := h.Want(200, "GET definitions/$V", nil)
	var refusal api.Error
	harness.Check(t, json.Unmarshal([]byte(h.Want(400, "POST definitions/$V", `{"queues": [{"name": "fine"},
		{"name": "there", "durable": false},
		{"name": "odd", "arguments": {"x-max-length": -1}},
		{"durable": "yes"}],
		"exchanges": [{"name": "x", "type": "x-recent-history"}],
		"bindings": [{"source": "none", "destination": "fine"}],
		"parameters": [{"component": "shovel", "name": "s", "value": {}},
		{"component": "federation-upstream", "name": "f", "value": {}}],
		"polices": [{}]}`)), &refusal))
	var got []string
	for _, p := range refusal.Problems {
		got = append(got, fmt.Sprint(p.Line, " ", strings.TrimSuffix(p.Object, " in vhost '"+h.VHost+"'")))
	}
	harness.Equal(t, got, []string{
		"2 queue 'there'", "3 queue 'odd'", "4 entry 4 of queues", "5 exchange 'x'", "6 binding from 'none' to queue 'fine'",
		"7 shovel parameter 's'", "8 federation-upstream parameter 'f'", "9 section 'polices'",
	}, "the problems")
	fine := `{"queues": [{"name": "fine", "durabel": false}]}`
	h.Want(200, "POST definitions/$V?dry-run", fine, "the key 'durabel' means nothing")
	h.Want(400, "POST definitions/$V?dryrun=true", fine, "dryrun")
	h.Want(400, "POST definitions/$V", `{"queues": [{"name": "a", "vhost": "1"}, {"name": "b", "vhost": "2"}]}`, "for one virtual host")
	h.Want(400, "POST definitions/$V", `{"error": "not_authorised"}`, "no such section")
	h.Want(400, "POST definitions/$V", "\n[]", "line 2: definitions are a JSON object")
	harness.Equal(t, h.Want(200, "GET definitions/$V", nil), before, "the definitions")
}

func TestDefinitionsLoadHoweverTheyAreSaved(t *testing.T) {
	h := httpapi.New(t)
	wide := func(order unicode.Endianness) func(string) string {
		return func(text string) string {
			return harness.Must(unicode.UTF16(order, unicode.UseBOM).NewEncoder().String(text))(t)
		}
	}
	for name, save := range map[string]func(string) string{
		"bom":     func(text string) string { return "\ufeff" + text },
		"crlf":    func(text string) string { return strings.ReplaceAll(text, "\n", "\r\n") },
		"utf16le": wide(unicode.LittleEndian),
		"utf16be": wide(unicode.BigEndian),
	} {
		h.Want(204, "POST definitions/$V", save("{\n\"queues\": [\n{\"name\": \"é"+name+"\"}]}\n"))
		h.Want(200, "GET queues/$V/%C3%A9"+name, nil)
		h.Want(400, "POST definitions/$V", save("{\n\"queues\": [\n{\"name\" \"q\"}]}\n"), "line 3: not JSON")
	}
	h.Want(400, "POST definitions/$V", "{\n\"queues\": [{\"name\": \"\xe9\"}]}", "line 2", "UTF-8")

	var body bytes.Buffer
	form := multipart.NewWriter(&body)
	_, _ = harness.Must(form.CreateFormFile("file", "definitions.json"))(t).Write([]byte(`{"queues": [{"name": "uploaded"}]}`))
	harness.Check(t, form.Close())
	h.Header = http.Header{"Content-Type": {form.FormDataContentType()}}
	h.Want(204, "POST definitions/$V", body.Bytes())
	h.Want(200, "GET queues/$V/uploaded", nil)
}
