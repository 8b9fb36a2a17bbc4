//go:build record

package record

import (
	"fmt"
	"net/url"
	"strings"

	amqp10 "github.com/Azure/go-amqp"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/core/sighting"
	"github.com/tandemq/tandemq/test/internal/harness"
)

// characters has some of each class that the first release asks Go's tables about.
// Those tables were of Unicode 15.0, so a newer toolchain answers otherwise for the last line.
func characters() []rune {
	return []rune(
		"éÉßẞſ\u212aıΣςǅ日Ⅷ€‿٣²\u0301\u0903\u00a0\u0085\u2003\u200b😀" + // old
			"\U00011F04\U00011F50\u0264" + // a letter and a digit of 15.0, and a letter that has a capital since 16.0
			"\U0002EBF0\U00010D50\U00010D70\U00010D40\u0897\uA7CB\u20C1", // later: letters, a digit, a mark, that capital, a currency
	)
}

func unicodeSelectors(r *rig) {
	r.queue("named", table{"x-queue-type": "stream"})
	headers := table{"a": 1, "s": "日é\n"}
	for _, c := range characters() {
		headers[string(c)], headers["a"+string(c)] = 1, 2
	}
	r.put("named", headers)
	r.publish("", "named", publishing{Headers: table{"s": "\xff\xfe\n"}})
	w := r.wire("selects")
	for _, c := range characters() {
		r.step("%U in a selector %s", c, w.try("named", jms(string(c)+" = 1"), sql("a"+string(c)+" = 2"), jms(string(c))))
	}
	for _, text := range []string{"a ıs not null", "a iſ not null", "s lıke '%'", "s li\u212ae '%'", "a = ٣", "s LIKE '___'", "s LIKE '日éé%' ESCAPE 'é'"} {
		r.step("the selector %+q %s", text, w.try("named", jms(text)))
	}
	for _, text := range []string{"UTC(é) > 0", "UTC(\u00a0) > 0", "UTC\u2003() > 0", "ÉTC() > 0"} {
		r.step("the function in %+q %s", text, w.try("named", sql(text)))
	}
}

func unicodePatterns(r *rig) {
	r.user("reader")
	names := []string{"k", "S"}
	for _, c := range characters() {
		names = append(names, string(c))
	}
	for _, name := range names {
		r.bound(name, "amq.fanout", "", nil)
	}
	for _, pattern := range []string{
		`^\pL$`, `^\p{Lu}$`, `^\P{Ll}$`, `^\p{Nd}$`, `^[\p{Mn}\p{Sc}]$`, `^\p{Han}$`, `^\p{Greek}$`, `^\p{Kawi}$`, `^(?!\pL).$`, `^[\w\s]$`,
		`(?i)^[éßσks]$`, `(?i)^ɤ$`, `(?i)^\x{10D70}$`, `(?i)^[^\p{Lu}]$`, `^\p{Assigned}$`, `^\p{Letter}$`,
	} {
		// The policy empties the queues that it matches.
		r.policy("empty", pattern, "queues", 0, `"max-length": 0`)
		r.publish("amq.fanout", "", publishing{})
		r.step("the policy pattern %+q", pattern)
		r.api("DELETE policies/%2F/empty", "")

		r.permit("reader", "", ".*", pattern)
		r.api("PUT topic-permissions/%2F/reader", fmt.Sprintf(`{"exchange": "amq.topic", "write": %q, "read": ""}`, pattern))
		conn := r.node.Dial10(r.t, &amqp10.ConnOptions{ContainerID: "reader", SASLType: amqp10.SASLTypePlain("reader", password)})
		ctx := harness.Context(r.t)
		session, err := conn.NewSession(ctx, nil)
		r.check(err)
		for _, name := range []string{"É", "\u212a", "日", "\U00011F04", "\U00010D50", "\uA7CB"} {
			// Whether each is allowed is in the effects.
			_, _ = session.NewReceiver(ctx, "/queues/"+url.PathEscape(name), &amqp10.ReceiverOptions{Name: name, Credit: -1})
			_ = r.login("reader", password, "/").Publish("amq.topic", name, false, false, publishing{})
		}
		r.step("the permission pattern %+q", pattern)
		r.api("DELETE connections/username/reader", "")
	}
	r.apiRefused("PUT policies/%2F/bad", policyJSON(`\p{Garay}`, "all", 0, `"max-length": 1`))
	r.apiRefused("PUT permissions/%2F/reader", `{"configure": "\\p{Garay}", "write": "", "read": ""}`)
	r.step("a script that Unicode 15.0 lacks")
}

// unicodeClients pins which client names are of one family. That shows once a queue has
// seen more clients than it remembers: it forgets the oldest that is not alone in its family.
func unicodeClients(r *rig) {
	visit := func(exchange, key, product, name string) {
		conn, err := amqp091.DialConfig(r.node.URL(), amqp091.Config{Properties: table{"product": product, "connection_name": name}})
		r.check(err)
		ch, err := conn.Channel()
		r.check(err)
		r.check(ch.Publish(exchange, key, false, false, publishing{}))
		r.check(conn.Close())
	}
	r.exchange("visited", "fanout", nil)
	for _, c := range characters() {
		// The three tell letters, digits and capitals from the rest.
		for _, start := range []string{"job ", "job", "job 0123456789abcdef"} {
			name := start + string(c)
			r.queue(name, table{"x-max-length": 0})
			r.check(r.ch.QueueBind(name, "", "visited", false, nil))
			visit("", name, "app", name)
		}
	}
	r.step("clients with each character in their names")
	visit("visited", "", "app", "job")
	for i := range sighting.MaxUsers - 1 {
		visit("visited", "", "app", fmt.Sprint("crowd ", i))
	}
	r.step("each queue forgets one client, by the families of their names")

	r.queue("seen", nil)
	for _, product := range []string{"TandemQ Migrate", "tandemq mıgrate", "tandemq mİgrate", "x" + strings.Repeat("日", 50), strings.Repeat("a\xff", 70)} {
		visit("", "seen", product, product)
	}
	r.step("products that are folded or clipped")
}
