package spec

import (
	"fmt"
	"strings"
	"testing"
)

const ends = `"src-uri": "amqp://", "dest-uri": "amqp://", "src-queue": "q"`

func TestParseRefusesByName(t *testing.T) {
	const to10 = `"dest-protocol": "amqp10", "dest-address": "a", `
	for keys, want := range map[string]string{
		`"src-queu": "q"`:                                "'src-queu' is not a key",
		`"src-address": "a"`:                             "'src-address' is not a key of a shovel from amqp091",
		`"src-exchange": "x"`:                            "cannot be combined with 'src-exchange'",
		`"src-queue": ""`:                                "or 'src-exchange' is needed",
		`"ack-mode": "soon"`:                             "on-confirm or on-publish or no-ack",
		`"src-prefetch-count": 65536`:                    "from 0 to 65535",
		`"src-prefetch-count": 1, "prefetch-count": 2`:   "contradicts",
		`"src-delete-after": -1`:                         "never, queue-length or a number",
		`"reconnect-delay": "5"`:                         "'reconnect-delay' must be a number",
		`"dest-queue-args": {"a": 1}`:                    "needs 'dest-queue'",
		`"dest-publish-properties": {"cluster_id": ""}`:  "'cluster_id' is not a property",
		`"dest-protocol": "amqp10"`:                      "'dest-address' is needed",
		to10 + `"dest-properties": {"ttl": 1}`:           "'ttl' is not a property",
		to10 + `"dest-message-annotations": {"a": []}`:   "only simple values",
		`"src-protocol": "local", "src-uri": "amqp://h"`: "takes no host",
		`"src-uri": []`:                                  "'src-uri' is needed",
		`"src-uri": "http://h"`:                          "amqp:// or amqps://",
		`"src-uri": "amqp://h?verify=verify_peer"`:       "needs amqps://",
		`"src-uri": "amqps://h?password=hunter2"`:        "must not be encrypted",
		`"src-uri": "amqp://u:hunter2#@h"`:               "percent-encode",
		`"src-uri": "amqp://u:1?hunter2@h"`:              "percent-encode",
		`"src-uri": "amqp://u:hunter2"`:                  "percent-encode",
	} {
		_, err := Parse([]byte("{" + ends + ", " + keys + "}"))
		if text := fmt.Sprint(err); !strings.Contains(text, want) || strings.Contains(text, "hunter2") {
			t.Errorf("%s: got %v, want %q", keys, err, want)
		}
	}
}

func TestParseURI(t *testing.T) {
	for text, want := range map[string]string{
		"amqp://":                          " / : amqp://",
		"amqp:///%2F":                      " / : amqp:///%2F",
		"amqp://ann@/a%2Fb":                " a/b ann: amqp:///a%2Fb",
		"amqp://h":                         "h:5672 / guest:guest amqp://h",
		"amqps://u:p%40@[::1]/v":           "[::1]:5671 v u:p@ amqps://[::1]/v",
		"amqp://u:p@h:1?hostname=vhost:eu": "h:1 eu u:p amqp://h:1",
	} {
		u, err := parseURI(text, true)
		if got := fmt.Sprintf("%s %s %s:%s %s", u.Address, u.VHost, u.User, u.Password, u.Shown); err != nil || got != want {
			t.Errorf("%s: got %q (%v), want %q", text, got, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(`{` + ends + `, "src-queue-args": {"a": [1, {"b": 2.5}]}, "publish-properties": {"priority": 1}}`)
	f.Add(`{"src-protocol": "amqp10", "src-address": "a", "src-uri": ["amqps://u:p@h:1/v?depth=2&sasl=plain"], "dest-uri": "amqp://"}`)
	f.Fuzz(func(t *testing.T, definition string) {
		if s, err := Parse([]byte(definition)); err == nil && (len(s.Source.URIs) == 0 || len(s.Dest.URIs) == 0 || s.Source.Prefetch < 1) {
			t.Errorf("took a shovel that cannot run: %+v", s)
		}
	})
}
