package test

import (
	"strings"
	"testing"

	rabbithole "github.com/michaelklishin/rabbit-hole/v3"

	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/test/internal/harness"
)

//nolint:bodyclose // the check closes each response
func TestShovelAnswersRabbitHole(t *testing.T) {
	h := newHTTPRig(t)
	client, answered := h.rabbitHole()
	definition := rabbithole.ShovelDefinition{
		SourceURI: rabbithole.URISet{h.localURI()}, SourceQueue: "in", SourceQueueArgs: map[string]any{"x-queue-type": "quorum"},
		DestinationURI: rabbithole.URISet{h.localURI()}, DestinationQueue: "out",
		AddForwardHeaders: true, AckMode: "on-confirm", DeleteAfter: "never", ReconnectDelay: 1, PrefetchCount: 50,
	}
	answered(201)(client.DeclareShovel(h.vhost, "s", definition))
	h.awaitShovel("running", "")
	one, err := client.GetShovel(h.vhost, "s")
	harness.Check(t, err)
	all, err := client.ListShovelsIn(h.vhost)
	harness.Check(t, err)
	statuses, err := client.ListShovelStatus(h.vhost)
	harness.Check(t, err)
	httpEqual(t, "the shovel", []any{one.Definition, all[0].Component, statuses[0].State, statuses[0].Type, h.queue("in").Type},
		[]any{definition, "shovel", "running", "dynamic", "quorum"})

	h.publish("in", "1")
	harness.Eventually(t, "the count", func() bool { return h.awaitShovel("running", "").Forwarded == 1 })
	h.want(204, "DELETE shovels/vhost/$V/s/restart", nil)
	httpEqual(t, "the count after a restart", h.awaitShovel("running", "").Forwarded, 0)
	answered(204)(client.DeleteShovel(h.vhost, "s"))
	httpEqual(t, "the consumers", h.queue("in").Consumers, 0)
	h.want(404, "DELETE shovels/vhost/$V/s/restart", nil)

	answered(201)(client.DeclareShovel(h.vhost, "s", definition))
	h.want(204, "DELETE vhosts/$V", nil)
	h.want(201, "PUT vhosts/$V", nil)
	h.want(404, "GET parameters/shovel/$V/s", nil)
}

func TestShovelHidesPasswords(t *testing.T) {
	h := newHTTPRig(t)
	user := h.as("", ".*")
	user.password = "hunter2"
	h.want(204, "PUT users/"+user.user, api.Table{"password": user.password, "tags": ""})
	wrong := strings.Replace(user.remoteURI(), "hunter2", "hunter22", 1)
	h.shovel(h.inToOut("amqp091", "amqp10"), api.Table{"src-uri": []string{wrong, user.remoteURI()}, "dest-uri": user.remoteURI()})
	h.awaitShovel("running", "")
	masked := h.want(200, "GET parameters/shovel/$V/s", nil, ":****@")
	exported := h.want(200, "GET definitions/$V", nil, ":hunter2@")

	h.want(204, "PUT parameters/shovel/$V/s", masked)
	h.awaitShovel("running", "")
	h.want(400, "PUT parameters/shovel/$V/s", strings.ReplaceAll(masked, "127.0.0.1", "localhost"), "give the password again")
	h.want(204, "DELETE shovels/vhost/$V/s", nil)
	h.want(400, "PUT parameters/shovel/$V/s", masked, "give the password again")
	if status, text := h.do("POST definitions/$V", exported); status/100 != 2 {
		t.Fatal(text)
	}
	h.awaitShovel("running", "")

	h.shovel(h.inToOut("amqp091", "amqp091"), api.Table{"src-uri": wrong, "reconnect-delay": 0})
	h.awaitShovel("terminated", "until it is restarted")
	shown := h.want(400, "PUT parameters/shovel/$V/t", shovelValue(api.Table{"src-uri": "amqp://u:hunter2/x@127.0.0.1"}))
	for _, path := range []string{"parameters", "parameters/shovel", "shovels", "shovels/vhost/$V/s"} {
		shown += h.want(200, "GET "+path, nil, h.vhost)
	}
	for _, n := range h.broker.Nodes {
		shown += n.Log()
	}
	if strings.Contains(shown, "hunter2") {
		t.Errorf("the password shows in:\n%s", shown)
	}
}

func TestShovelHasOnlyItsDeclarersPermissions(t *testing.T) {
	h := newHTTPRig(t)
	maker, definition := h.as("policymaker", "^(in|out|amq.default)$"), shovelValue(h.inToOut("amqp091", "amqp091"))
	h.as("management", ".*").want(401, "PUT parameters/shovel/$V/s", definition)
	h.as("management", ".*").want(401, "GET shovels", nil)
	h.as("policymaker", "").want(401, "PUT parameters/shovel/$V/s", definition)
	for uri, refusal := range map[string]string{"amqp://": "may not connect to vhost", "amqp://guest@/" + h.vhost: "only an administrator"} {
		maker.want(400, "PUT parameters/shovel/$V/s", shovelValue(h.inToOut("amqp091", "amqp091"), api.Table{"src-uri": uri}), refusal)
	}
	maker.shovel(h.inToOut("amqp091", "amqp10"))
	maker.awaitShovel("running", "")
	monitor := h.as("monitoring", "")
	monitor.want(200, "GET shovels/$V", nil, "running")
	monitor.want(401, "DELETE shovels/vhost/$V/s/restart", nil)

	h.declare("private", nil)
	maker.shovel(h.inToOut("amqp091", "amqp091"), api.Table{"src-queue": "private"})
	maker.awaitShovel("terminated", "refused")
	h.want(200, "GET definitions/$V", nil, "amqp://"+maker.user+"@/")
	maker.shovel(h.inToOut("amqp091", "amqp091"), api.Table{"src-uri": "amqp://guest:wrong@/" + h.vhost})
	maker.awaitShovel("terminated", "password")
}

func TestShovelEntersAVHostThatRefuses091(t *testing.T) {
	h := newHTTPRig(t)
	h.want(400, "PUT vhosts/$V", api.Table{"amqp091_logins": "never"}, "allow, warn or refuse")
	h.want(204, "PUT vhosts/$V", api.Table{"amqp091_logins": "refuse"})
	h.want(204, "PUT vhosts/$V", api.Table{"description": "moved"})
	h.want(200, "GET definitions/$V", nil, `"amqp091_logins": "refuse"`)
	h.shovel(h.inToOut("amqp091", "local"))
	h.awaitShovel("running", "")
}

func TestCLIManagesShovels(t *testing.T) {
	o := newOperator(t)
	o.script(`
		vhost declare $V --amqp091-logins warn
		vhost show $V => warn
		shovel declare s --src-queue in --dest-uri amqp://guest:guest@` + o.at.Addr + `/$V --dest-address /queues/out src-prefetch-count=10 @ => declared
		shovel list @ => $V s
		shovel show s @ => guest:****@
		shovel show s @ =/> guest:guest
		shovel declare t --src-queue in src-prefetch=10 @ =! 'src-prefetch' is not a key
		shovel restart s @ => restarted
		shovel delete s --yes @ => deleted
		shovel show s @ =! no shovel 's'`)
}
