package shovel

import (
	"strings"
	"testing"

	rabbithole "github.com/michaelklishin/rabbit-hole/v3"

	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/test/internal/cli"
	"github.com/tandemq/tandemq/test/internal/harness"
	"github.com/tandemq/tandemq/test/internal/httpapi"
)

//nolint:bodyclose // the check closes each response
func TestShovelAnswersRabbitHole(t *testing.T) {
	h := httpapi.New(t)
	client, answered := h.RabbitHole()
	definition := rabbithole.ShovelDefinition{
		SourceURI: rabbithole.URISet{localURI(h)}, SourceQueue: "in", SourceQueueArgs: map[string]any{"x-queue-type": "quorum"},
		DestinationURI: rabbithole.URISet{localURI(h)}, DestinationQueue: "out",
		AddForwardHeaders: true, AckMode: "on-confirm", DeleteAfter: "never", ReconnectDelay: 1, PrefetchCount: 50,
	}
	answered(201)(client.DeclareShovel(h.VHost, "s", definition))
	awaitShovel(h, "running", "")
	one, err := client.GetShovel(h.VHost, "s")
	harness.Check(t, err)
	all, err := client.ListShovelsIn(h.VHost)
	harness.Check(t, err)
	statuses, err := client.ListShovelStatus(h.VHost)
	harness.Check(t, err)
	harness.Equal(t, []any{one.Definition, all[0].Component, statuses[0].State, statuses[0].Type, h.Queue("in").Type},
		[]any{definition, "shovel", "running", "dynamic", "quorum"}, "the shovel")

	h.Publish("in", "1")
	harness.Eventually(t, "the count", func() bool { return awaitShovel(h, "running", "").Forwarded == 1 })
	h.Want(204, "DELETE shovels/vhost/$V/s/restart", nil)
	harness.Equal(t, awaitShovel(h, "running", "").Forwarded, 0, "the count after a restart")
	answered(204)(client.DeleteShovel(h.VHost, "s"))
	harness.Equal(t, h.Queue("in").Consumers, 0, "the consumers")
	h.Want(404, "DELETE shovels/vhost/$V/s/restart", nil)

	answered(201)(client.DeclareShovel(h.VHost, "s", definition))
	h.Want(204, "DELETE vhosts/$V", nil)
	h.Want(201, "PUT vhosts/$V", nil)
	h.Want(404, "GET parameters/shovel/$V/s", nil)
}

func TestShovelHidesPasswords(t *testing.T) {
	h := httpapi.New(t)
	user := h.As("", ".*")
	user.Password = "hunter2"
	h.Want(204, "PUT users/"+user.User, api.Table{"password": user.Password, "tags": ""})
	wrong := strings.Replace(remoteURI(user), "hunter2", "hunter22", 1)
	declareShovel(h, inToOut(h, "amqp091", "amqp10"), api.Table{"src-uri": []string{wrong, remoteURI(user)}, "dest-uri": remoteURI(user)})
	awaitShovel(h, "running", "")
	masked := h.Want(200, "GET parameters/shovel/$V/s", nil, ":****@")
	exported := h.Want(200, "GET definitions/$V", nil, ":hunter2@")

	h.Want(204, "PUT parameters/shovel/$V/s", masked)
	awaitShovel(h, "running", "")
	h.Want(400, "PUT parameters/shovel/$V/s", strings.ReplaceAll(masked, "127.0.0.1", "localhost"), "give the password again")
	h.Want(204, "DELETE shovels/vhost/$V/s", nil)
	h.Want(400, "PUT parameters/shovel/$V/s", masked, "give the password again")
	if status, text := h.Do("POST definitions/$V", exported); status/100 != 2 {
		t.Fatal(text)
	}
	awaitShovel(h, "running", "")

	declareShovel(h, inToOut(h, "amqp091", "amqp091"), api.Table{"src-uri": wrong, "reconnect-delay": 0})
	awaitShovel(h, "terminated", "until it is restarted")
	shown := h.Want(400, "PUT parameters/shovel/$V/t", shovelValue(api.Table{"src-uri": "amqp://u:hunter2/x@127.0.0.1"}))
	for _, path := range []string{"parameters", "parameters/shovel", "shovels", "shovels/vhost/$V/s"} {
		shown += h.Want(200, "GET "+path, nil, h.VHost)
	}
	for _, n := range h.Broker.Nodes {
		shown += n.Log()
	}
	if strings.Contains(shown, "hunter2") {
		t.Errorf("the password shows in:\n%s", shown)
	}
}

func TestShovelHasOnlyItsDeclarersPermissions(t *testing.T) {
	h := httpapi.New(t)
	maker, definition := h.As("policymaker", "^(in|out|amq.default)$"), shovelValue(inToOut(h, "amqp091", "amqp091"))
	h.As("management", ".*").Want(401, "PUT parameters/shovel/$V/s", definition)
	h.As("management", ".*").Want(401, "GET shovels", nil)
	h.As("policymaker", "").Want(401, "PUT parameters/shovel/$V/s", definition)
	for uri, refusal := range map[string]string{"amqp://": "may not connect to vhost", "amqp://guest@/" + h.VHost: "only an administrator"} {
		maker.Want(400, "PUT parameters/shovel/$V/s", shovelValue(inToOut(h, "amqp091", "amqp091"), api.Table{"src-uri": uri}), refusal)
	}
	declareShovel(maker, inToOut(h, "amqp091", "amqp10"))
	awaitShovel(maker, "running", "")
	monitor := h.As("monitoring", "")
	monitor.Want(200, "GET shovels/$V", nil, "running")
	monitor.Want(401, "DELETE shovels/vhost/$V/s/restart", nil)

	h.Declare("private", nil)
	declareShovel(maker, inToOut(h, "amqp091", "amqp091"), api.Table{"src-queue": "private"})
	awaitShovel(maker, "terminated", "refused")
	h.Want(200, "GET definitions/$V", nil, "amqp://"+maker.User+"@/")
	declareShovel(maker, inToOut(h, "amqp091", "amqp091"), api.Table{"src-uri": "amqp://guest:wrong@/" + h.VHost})
	awaitShovel(maker, "terminated", "password")
}

func TestShovelEntersAVHostThatRefuses091(t *testing.T) {
	h := httpapi.New(t)
	h.Want(400, "PUT vhosts/$V", api.Table{"amqp091_logins": "never"}, "allow, warn or refuse")
	h.Want(204, "PUT vhosts/$V", api.Table{"amqp091_logins": "refuse"})
	h.Want(204, "PUT vhosts/$V", api.Table{"description": "moved"})
	h.Want(200, "GET definitions/$V", nil, `"amqp091_logins": "refuse"`)
	declareShovel(h, inToOut(h, "amqp091", "local"))
	awaitShovel(h, "running", "")
}

func TestCLIManagesShovels(t *testing.T) {
	o := cli.NewOperator(t)
	o.Script(`
		vhost declare $V --amqp091-logins warn
		vhost show $V => warn
		shovel declare s --src-queue in --dest-uri amqp://guest:guest@` + o.At.Addr + `/$V --dest-address /queues/out src-prefetch-count=10 @ => declared
		shovel list @ => $V s
		shovel show s @ => guest:****@
		shovel show s @ =/> guest:guest
		shovel declare t --src-queue in src-prefetch=10 @ =! 'src-prefetch' is not a key
		shovel restart s @ => restarted
		shovel delete s --yes @ => deleted
		shovel show s @ =! no shovel 's'`)
}
