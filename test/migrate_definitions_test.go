package test

import (
	"strings"
	"testing"

	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/test/internal/harness"
)

func TestMigrateRefusesWrongURLs(t *testing.T) {
	r := newMigrationRig(t)
	r.from.declare("q", nil)
	r.from.publish("q", "a")
	from, to := r.from.broker.Publisher, r.to.broker.Publisher
	plain := r.from.as("management", ".*")
	before := r.to.want(200, "GET definitions", nil)
	for _, c := range [][]string{
		{"are the same broker", "--to-amqp", from.URL(), "--to-http", from.HTTPURL()},
		{"--to-amqp and --to-http lead to different brokers", "--to-amqp", from.URL()},
		{"--from-amqp and --from-http lead to different brokers", "--from-amqp", to.URL()},
		{"--from-amqp is not like amqp://", "--from-amqp", "http://guest:s3cret@" + from.HTTPAddr},
		{"--to-http is not like http://", "--to-http", "http://guest:s3cret/@" + to.HTTPAddr},
		{"--to-http is missing", "--to-http", ""},
		{"no AMQP 0-9-1 greeting", "--to-amqp", "amqp://guest:s3cret@" + to.HTTPAddr},
		{"--from-http: the login was refused", "--from-http", "http://guest:s3cret@" + from.HTTPAddr},
		{"--to-amqp: cannot connect", "--to-amqp", "amqp://guest:s3cret@" + to.Addr},
		{"needs the tag administrator", "--from-http", "http://" + plain.user + ":secret@" + from.HTTPAddr},
		{"choose those with --vhost", "--to-amqp", "amqp://" + to.Addr + "/other"},
		{"the source has no vhost 'typo'", "--vhost", "typo"},
		{"--match", "--match", "("},
	} {
		r.start(c[1:]...).end(1, c[0])
	}
	httpEqual(t, "the destination", r.to.want(200, "GET definitions", nil), before)
	httpEqual(t, "the source", r.from.bodies("q"), "a")
}

func TestMigrateDryRunChangesNothing(t *testing.T) {
	r := newMigrationRig(t)
	r.from.declare("q", api.Table{"x-queue-type": "quorum", "x-message-ttl": 600000, "x-expires": 600000})
	r.from.publish("q", "a", "b")
	state := func() string {
		return r.from.want(200, "GET definitions", nil) + r.from.want(200, "GET queues/$V/q/messages", nil) + r.to.want(200, "GET definitions", nil)
	}
	before := state()
	report := r.start("--dry-run").end(0, "expire 10m0s after", "is deleted with its messages")
	if q := report.Queues[0]; q.Name != "q" || q.Left != 2 || q.Moved != 0 || report.Definitions["queues"].Copied != 1 {
		t.Errorf("the report is %+v", report)
	}
	httpEqual(t, "the brokers", state(), before)
}

func TestMigrateLendsPermissionsAndTakesThemBack(t *testing.T) {
	r := newMigrationRig(t)
	r.from.declare("q", nil)
	r.from.publish("q", "a")
	r.from.want(204, "DELETE permissions/$V/guest", nil)
	r.to.want(201, "PUT vhosts/$V", nil)
	r.to.want(204, "PUT permissions/$V/guest", api.Permission{Write: "^none$", Read: ".*"})

	httpEqual(t, "what would move", r.start("--dry-run").end(0, "lacks the permission to read").Queues[0].Left, 1)
	r.from.want(404, "GET permissions/$V/guest", nil)

	killed := r.start("--follow")
	r.to.awaitSome("q", 1)
	harness.Eventually(t, "the acknowledgement", func() bool { return r.from.queue("q").Messages == 0 })
	r.start().end(1, "another migration")
	killed.kill()
	r.start().end(0)
	r.from.want(404, "GET permissions/$V/guest", nil)
	r.to.want(200, "GET permissions/$V/guest", nil, `"write":"^none$"`)
	httpEqual(t, "the messages", r.to.bodies("q"), "a")
}

func TestMigrateKeepsWhatTheDestinationHas(t *testing.T) {
	r := newMigrationRig(t)
	app := r.from.as("", ".*")
	r.from.want(201, "PUT users/admin", api.Table{"password": "old-s3cret", "tags": "administrator"})
	r.to.want(201, "PUT users/admin", api.Table{"password": "new-s3cret", "tags": "administrator"})
	r.from.want(201, "PUT policies/$V/p", api.Policy{Pattern: "^q", Definition: api.Table{"max-length": 10}})
	r.from.declare("q", nil)
	r.from.declare("deleted", nil)
	to := r.to.broker.Publisher
	asAdmin := []string{"--to-amqp", "amqp://admin:new-s3cret@" + to.Addr, "--to-http", "http://" + to.HTTPAddr}
	r.start(asAdmin...).end(0, "keeps the password")
	app.broker = r.to.broker
	app.channel()

	r.to.want(204, "PUT users/"+app.user, api.Table{"password": "changed", "tags": ""})
	r.to.want(204, "PUT policies/$V/p", api.Policy{Pattern: "^q", Definition: api.Table{"max-length": 20}})
	r.to.want(204, "DELETE queues/$V/q", nil)
	r.to.want(204, "DELETE queues/$V/deleted", nil)
	r.to.declare("q", api.Table{"x-queue-type": "quorum"})
	r.from.publish("q", "a")
	r.start(append(asAdmin, "--skip-definitions")...).end(0)
	r.to.want(404, "GET queues/$V/deleted", nil)
	r.from.publish("q", "b")
	r.start(asAdmin...).end(0, "with other settings")
	app.password = "changed"
	app.channel()
	r.to.want(200, "GET policies/$V/p", nil, `"max-length":20`)
	httpEqual(t, "the messages", r.to.bodies("q"), "a b")
}

func TestMigrateChoosesVHostsAndQueues(t *testing.T) {
	r := newMigrationRig(t)
	other := newHTTPRigOn(t, r.from.broker)
	member, stranger := r.from.as("", ".*"), other.as("", ".*")
	for _, name := range []string{"orders", "logs"} {
		for _, h := range []*httpRig{r.from, other} {
			h.declare(name, nil)
			h.want(201, "POST bindings/$V/e/amq.topic/q/"+name, api.Table{"routing_key": "#"})
			h.publish(name, "a")
		}
	}
	if report := r.start("--vhost", r.from.vhost, "--match", "^ord").end(0); len(report.Queues) != 1 || strings.Contains(r.to.want(200, "GET bindings", nil), "logs") {
		t.Errorf("the report is %+v", report)
	}
	r.to.want(200, "GET users/"+member.user, nil)
	r.to.want(404, "GET users/"+stranger.user, nil)
	r.to.want(404, "GET vhosts/"+other.vhost, nil)
	httpEqual(t, "the queues", []string{r.to.bodies("orders"), r.from.bodies("logs"), other.bodies("orders")}, []string{"a", "a", "a"})
}

func TestMigrateNamesWhatIsRefused(t *testing.T) {
	r := newMigrationRig(t)
	r.to.want(201, "PUT vhosts/$V", nil)
	r.to.want(204, "PUT vhost-limits/$V/max-queues", api.Table{"value": 1})
	for _, name := range []string{"a", "b"} {
		r.from.declare(name, nil)
		r.from.want(201, "POST bindings/$V/e/amq.topic/q/"+name, api.Table{"routing_key": "k"})
		r.from.publish(name, name)
	}
	report := r.start().end(1, "queue 'b' in vhost", "binding with key 'k' from 'amq.topic' to queue 'b'", "TandemQ has no such queue")
	httpEqual(t, "the bindings", report.Definitions["bindings"], map[string]int{"copied": 1, "existing": 0, "left_out": 1})
	httpEqual(t, "the queues", []string{r.to.bodies("a"), r.from.bodies("b")}, []string{"a", "b"})
}

func TestMigrateOverTLS(t *testing.T) {
	t.Parallel()
	authority := newTLSAuthority(t)
	from, to := startTLSNode(t, authority), startTLSNode(t, authority)
	r := migrationBetween(t, from.Node, brokerOf(to.Node))
	r.from.declare("q", nil)
	r.from.publish("q", "a")
	urls := []string{"--from-amqp", "amqps://" + from.AMQPS, "--from-http", "https://" + from.HTTPS, "--to-amqp", "amqps://" + to.AMQPS}
	r.start(urls...).end(1, "certificate")
	r.start(append(urls, "--ca-file", authority.caFile)...).end(0)
	httpEqual(t, "the messages", r.to.bodies("q"), "a")
}
