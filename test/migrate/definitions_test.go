package migrate

import (
	"strings"
	"testing"

	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/migrate"
	"github.com/tandemq/tandemq/test/internal/harness"
	"github.com/tandemq/tandemq/test/internal/httpapi"
)

func TestMigrateRefusesWrongURLs(t *testing.T) {
	r := newMigrationRig(t)
	r.from.Declare("q", nil)
	r.from.Publish("q", "a")
	from, to := r.from.Broker.Publisher, r.to.Broker.Publisher
	plain := r.from.As("management", ".*")
	before := r.to.Want(200, "GET definitions", nil)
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
		{"needs the tag administrator", "--from-http", "http://" + plain.User + ":secret@" + from.HTTPAddr},
		{"choose those with --vhost", "--to-amqp", "amqp://" + to.Addr + "/other"},
		{"the source has no vhost 'typo'", "--vhost", "typo"},
		{"--match", "--match", "("},
	} {
		r.start(c[1:]...).end(1, c[0])
	}
	harness.Equal(t, r.to.Want(200, "GET definitions", nil), before, "the destination")
	harness.Equal(t, r.from.Bodies("q"), "a", "the source")
}

func TestMigrateDryRunChangesNothing(t *testing.T) {
	r := newMigrationRig(t)
	r.from.Declare("q", api.Table{"x-queue-type": "quorum", "x-message-ttl": 600000, "x-expires": 600000})
	r.from.Publish("q", "a", "b")
	state := func() string {
		return r.from.Want(200, "GET definitions", nil) + r.from.Want(200, "GET queues/$V/q/messages", nil) + r.to.Want(200, "GET definitions", nil)
	}
	before := state()
	report := r.start("--dry-run").end(0, "expire 10m0s after", "is deleted with its messages")
	if q := report.Queues[0]; q.Name != "q" || q.Left != 2 || q.Moved != 0 || report.Definitions["queues"].Copied != 1 {
		t.Errorf("the report is %+v", report)
	}
	harness.Equal(t, state(), before, "the brokers")
}

func TestMigrateLendsPermissionsAndTakesThemBack(t *testing.T) {
	r := newMigrationRig(t)
	r.from.Declare("q", nil)
	r.from.Publish("q", "a")
	r.from.Want(204, "DELETE permissions/$V/guest", nil)
	r.to.Want(201, "PUT vhosts/$V", nil)
	r.to.Want(204, "PUT permissions/$V/guest", api.Permission{Write: "^none$", Read: ".*"})

	harness.Equal(t, r.start("--dry-run").end(0, "lacks the permission to read").Queues[0].Left, 1, "what would move")
	r.from.Want(404, "GET permissions/$V/guest", nil)

	killed := r.start("--follow")
	r.to.AwaitAtLeast("q", 1)
	harness.Eventually(t, "the acknowledgement", func() bool { return r.from.Queue("q").Messages == 0 })
	r.start().end(1, "another migration")
	killed.kill()
	r.start().end(0)
	r.from.Want(404, "GET permissions/$V/guest", nil)
	r.to.Want(200, "GET permissions/$V/guest", nil, `"write":"^none$"`)
	harness.Equal(t, r.to.Bodies("q"), "a", "the messages")
}

func TestMigrateKeepsWhatTheDestinationHas(t *testing.T) {
	r := newMigrationRig(t)
	app := r.from.As("", ".*")
	r.from.Want(201, "PUT users/admin", api.Table{"password": "old-s3cret", "tags": "administrator"})
	r.to.Want(201, "PUT users/admin", api.Table{"password": "new-s3cret", "tags": "administrator"})
	r.from.Want(201, "PUT policies/$V/p", api.Policy{Pattern: "^q", Definition: api.Table{"max-length": 10}})
	r.from.Declare("q", nil)
	r.from.Declare("deleted", nil)
	to := r.to.Broker.Publisher
	asAdmin := []string{"--to-amqp", "amqp://admin:new-s3cret@" + to.Addr, "--to-http", "http://" + to.HTTPAddr}
	r.start(asAdmin...).end(0, "keeps the password")
	app.Broker = r.to.Broker
	app.Channel()

	r.to.Want(204, "PUT users/"+app.User, api.Table{"password": "changed", "tags": ""})
	r.to.Want(204, "PUT policies/$V/p", api.Policy{Pattern: "^q", Definition: api.Table{"max-length": 20}})
	r.to.Want(204, "DELETE queues/$V/q", nil)
	r.to.Want(204, "DELETE queues/$V/deleted", nil)
	r.to.Declare("q", api.Table{"x-queue-type": "quorum"})
	r.from.Publish("q", "a")
	r.start(append(asAdmin, "--skip-definitions")...).end(0)
	r.to.Want(404, "GET queues/$V/deleted", nil)
	r.from.Publish("q", "b")
	r.start(asAdmin...).end(0, "with other settings")
	app.Password = "changed"
	app.Channel()
	r.to.Want(200, "GET policies/$V/p", nil, `"max-length":20`)
	harness.Equal(t, r.to.Bodies("q"), "a b", "the messages")
}

func TestMigrateChoosesVHostsAndQueues(t *testing.T) {
	r := newMigrationRig(t)
	other := httpapi.NewOn(t, r.from.Broker)
	member, stranger := r.from.As("", ".*"), other.As("", ".*")
	for _, name := range []string{"orders", "logs"} {
		for _, h := range []*httpapi.Client{r.from, other} {
			h.Declare(name, nil)
			h.Want(201, "POST bindings/$V/e/amq.topic/q/"+name, api.Table{"routing_key": "#"})
			h.Publish(name, "a")
		}
	}
	if report := r.start("--vhost", r.from.VHost, "--match", "^ord").end(0); len(report.Queues) != 1 || strings.Contains(r.to.Want(200, "GET bindings", nil), "logs") {
		t.Errorf("the report is %+v", report)
	}
	r.to.Want(200, "GET users/"+member.User, nil)
	r.to.Want(404, "GET users/"+stranger.User, nil)
	r.to.Want(404, "GET vhosts/"+other.VHost, nil)
	harness.Equal(t, []string{r.to.Bodies("orders"), r.from.Bodies("logs"), other.Bodies("orders")}, []string{"a", "a", "a"}, "the queues")
}

func TestMigrateNamesWhatIsRefused(t *testing.T) {
	r := newMigrationRig(t)
	r.to.Want(201, "PUT vhosts/$V", nil)
	r.to.Want(204, "PUT vhost-limits/$V/max-queues", api.Table{"value": 1})
	for _, name := range []string{"a", "b"} {
		r.from.Declare(name, nil)
		r.from.Want(201, "POST bindings/$V/e/amq.topic/q/"+name, api.Table{"routing_key": "k"})
		r.from.Publish(name, name)
	}
	report := r.start().end(1, "queue 'b' in vhost", "binding with key 'k' from 'amq.topic' to queue 'b'", "TandemQ has no such queue")
	harness.Equal(t, report.Definitions["bindings"], migrate.Tally{Copied: 1, Existing: 0, LeftOut: 1}, "the bindings")
	harness.Equal(t, []string{r.to.Bodies("a"), r.from.Bodies("b")}, []string{"a", "b"}, "the queues")
}

func TestMigrateOverTLS(t *testing.T) {
	t.Parallel()
	authority := harness.NewAuthority(t)
	from, to := harness.StartTLSNode(t, authority), harness.StartTLSNode(t, authority)
	r := migrationBetween(t, from.Node, harness.BrokerOf(to.Node))
	r.from.Declare("q", nil)
	r.from.Publish("q", "a")
	urls := []string{"--from-amqp", "amqps://" + from.AMQPS, "--from-http", "https://" + from.HTTPS, "--to-amqp", "amqps://" + to.AMQPS}
	r.start(urls...).end(1, "certificate")
	r.start(append(urls, "--ca-file", authority.CaFile)...).end(0)
	harness.Equal(t, r.to.Bodies("q"), "a", "the messages")
}
