package test

import (
	"net/url"
	"regexp"
	"slices"
	"testing"

	amqp10 "github.com/Azure/go-amqp"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
	"github.com/tandemq/tandemq/test/internal/harness"
)

// accessOpen returns a consumer of q over each protocol, by how it will end.
func accessOpen(u accessUser) (ends []func() error) {
	t := u.t
	for _, u.webSocket = range []bool{false, true} {
		ch := accessMust(u.channel())(t)
		closed := ch.NotifyClose(make(chan *amqp091.Error, 1))
		harness.Consume(t, ch, "q")
		receiver := accessMust(accessMust(u.session())(t).NewReceiver(harness.Context(t), "/queues/q", &amqp10.ReceiverOptions{Credit: -1}))(t)
		ends = append(ends,
			func() error { return harness.Next(t, closed) },
			func() error { return accessErr(receiver.Receive(harness.Context(t), nil)) })
	}
	return ends
}

func TestAccessEndsOnOpenConnections(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		request string
		body    any
		says    string
	}{
		{"PUT /permissions/@/@", accessJSON{"configure": ".*", "write": ".*", "read": "other"}, "read access to queue 'q'"},
		{"DELETE /permissions/@/@", nil, "access to vhost"},
		{"DELETE /users/@", nil, "is deleted"},
		{"DELETE /vhosts/@", nil, "deleted"},
	} {
		t.Run(c.request, func(t *testing.T) {
			t.Parallel()
			n := newAccessTenant(t, harness.Shared(t))
			ch, ends := n.furnish(), accessOpen(n.accessUser)
			harness.AwaitDepth(t, ch, "q", 0)
			n.do(c.request, c.body)
			for _, end := range ends {
				accessWant(t, end(), c.says)
			}
			accessWant(t, accessErr(n.http("DELETE /queues/@/q/contents", nil)), "status 40")
			if c.request != "DELETE /vhosts/@" {
				harness.AwaitDepth(t, ch, "q", 1)
			}
		})
	}
}

func TestAccessToWriteEndsOnOpenLinksAndTransactions(t *testing.T) {
	t.Parallel()
	for _, need := range []string{"write:x", "write:key:k"} {
		n := newAccessTenant(t, harness.Shared(t))
		admin, ch, txn := n.furnish(), accessMust(n.channel())(t), accessMust(n.channel())(t)
		sender := accessMust(accessMust(n.session())(t).NewSender(harness.Context(t), "/exchanges/x/k", nil))(t)
		harness.Check(t, accessPublish(ch, "x", "k", amqp091.Publishing{}))
		harness.Check(t, accessSendOn(t, sender, &amqp10.Message{}))
		harness.Check(t, txn.Tx())
		harness.Check(t, accessPublish(txn, "x", "k", amqp091.Publishing{}))

		n.permitAllBut(need)
		accessWant(t, accessPublish(ch, "x", "k", amqp091.Publishing{}), "refused")
		accessWant(t, accessSendOn(t, sender, &amqp10.Message{}), "refused")
		accessWant(t, txn.TxCommit(), "refused")
		harness.AwaitDepth(t, admin, "q", 3)
	}
}

func TestAccessToASubscriptionNeedsItsExchange(t *testing.T) {
	t.Parallel()
	for _, need := range []string{"read:x", "read:key:k"} {
		n := newAccessTenant(t, harness.Shared(t))
		n.furnish()
		r, subscribe, lookUp := accessMust(n.raw10())(t), receiverAttach10("/exchanges/x/k"), receiverAttach10("")
		subscribe.Source.Capabilities, subscribe.Source.Durable, lookUp.Source = []codec10.Symbol{"shared"}, codec10.DurableConfiguration, nil
		r.attach(subscribe)
		n.permitAllBut(need)
		wantError10(t, expect10[codec10.Detach](r).Error, codec10.UnauthorizedAccess, "exchange 'x'")
		accessWant(t, accessThen(n.raw10, accessAttaching(lookUp)), "unauthorized-access")
	}
}

func TestAccessToALinkIsItsOwnUsers(t *testing.T) {
	t.Parallel()
	n, other := newAccessTenant(t, harness.Shared(t)), newAccessTenant(t, harness.Shared(t))
	admin := n.furnish()
	other.furnish()
	n.do("PUT /permissions/@/"+other.name, accessJSON{"configure": ".*", "write": ".*", "read": ".*"})
	other.do("PUT /permissions/@/"+n.name, accessJSON{"configure": ".*", "write": ".*", "read": ".*"})
	anotherUser, anotherVHost := other.accessUser, n.accessUser
	anotherUser.vhost, anotherVHost.vhost = n.vhost, other.vhost
	link := lasting10(receiverAttach10("/queues/q"))
	attach := func(u accessUser, unsettled int) *raw10 {
		t.Helper()
		r := accessMust(u.raw10())(t)
		equal10(t, len(r.attach(link).Unsettled), unsettled)
		return r
	}

	owner := attach(n.accessUser, 0)
	link.Unsettled = codec10.Map{unsettled10(owner.tags("")[0], 0)}
	attach(anotherUser, 0)
	attach(anotherVHost, 0)
	owner.echo(owner.linkFlow(0, 1, 0)) // it is not stolen
	owner.detach(0, false)
	attach(anotherUser, 0)
	attach(n.accessUser, 1).detach(0, false)

	n.permitAllBut("read:q")
	accessWant(t, accessThen(n.raw10, accessAttaching(link)), "unauthorized-access")
	n.do("DELETE /users/@", nil)
	harness.AwaitDepth(t, admin, "q", 1)
}

func TestAccessToDirectReplyTo(t *testing.T) {
	t.Parallel()
	const replyTo = "amq.rabbitmq.reply-to"
	n, other := newAccessTenant(t, harness.Shared(t)), newAccessTenant(t, harness.Shared(t))
	admin := n.furnish()
	harness.Get(t, admin, "q")
	n.permitOnly("write:amq.default")
	asker := accessMust(n.channel())(t)
	replies := accessMust(asker.Consume(replyTo, "", true, false, false, false, nil))(t)
	harness.Check(t, accessPublish(asker, "", "q", amqp091.Publishing{ReplyTo: replyTo}))
	address := harness.Get(t, admin, "q").ReplyTo
	address10 := "/queues/" + url.PathEscape(address)

	// Even the administrator can do no more with the address than answer.
	for name, spy := range map[string]func(*amqp091.Channel) error{
		"consume": func(ch *amqp091.Channel) error {
			return accessErr(ch.Consume(address, "", true, false, false, false, nil))
		},
		"purge": func(ch *amqp091.Channel) error { return accessErr(ch.QueuePurge(address, false)) },
		"bind":  func(ch *amqp091.Channel) error { return ch.QueueBind(address, "k", "x", false, nil) },
	} {
		if accessThen(n.admin.channel, spy) == nil {
			t.Errorf("another client can %s", name)
		}
	}
	accessWant(t, accessReceiving(address10, nil)(t, accessMust(n.admin.session())(t)), "amqp:")
	_, _ = accessMust(n.admin.channel())(t).QueueDelete(address, false, false, false) // the answer below shows that it stays

	harness.Check(t, accessPublish(accessMust(other.channel())(t), "", address, amqp091.Publishing{Body: []byte("another virtual host")}))
	n.permitAllBut("write:amq.default")
	accessWant(t, accessPublish(accessMust(n.channel())(t), "", address, amqp091.Publishing{}), "refused")
	accessWant(t, accessSend(t, accessMust(n.session())(t), address10, &amqp10.Message{}), "refused")
	harness.Check(t, accessPublish(admin, "", address, amqp091.Publishing{Body: []byte("answer")}))
	equal10(t, string(harness.Next(t, replies).Body), "answer")
}

func TestAccessToAnotherUserID(t *testing.T) {
	t.Parallel()
	n := newAccessTenant(t, harness.Shared(t))
	n.furnish()
	claim := func(id string) (over091, over10 error) {
		return accessPublish(accessMust(n.channel())(t), "", "q", amqp091.Publishing{UserId: id}),
			accessSend(t, accessMust(n.session())(t), "/queues/q", &amqp10.Message{Properties: &amqp10.MessageProperties{UserID: []byte(id)}})
	}
	over091, over10 := claim("guest")
	accessWant(t, over091, "user_id")
	accessWant(t, over10, "user-id")
	for _, c := range [][2]string{{"", n.name}, {"impersonator", "guest"}} {
		n.do("PUT /users/@", accessJSON{"password": n.password, "tags": c[0]})
		if over091, over10 = claim(c[1]); over091 != nil || over10 != nil {
			t.Errorf("with the tags %q: %v, %v", c[0], over091, over10)
		}
	}
}

func TestAccessByTag(t *testing.T) {
	t.Parallel()
	n := newAccessTenant(t, harness.Shared(t))
	requests := []struct {
		request string
		body    any
	}{
		{"GET /queues/@", nil},
		{"PUT /policies/@/p", accessJSON{"pattern": "q", "definition": accessJSON{"max-length": 1}}},
		{"GET /users", nil},
		{"GET /definitions", nil},
		{"PUT /permissions/@/@", accessJSON{"configure": ".*", "write": ".*", "read": ".*"}},
		{"PUT /vhost-limits/@/max-queues", accessJSON{"value": 9}},
		{"PUT /users/@", accessJSON{"password": n.password, "tags": "administrator"}},
	}
	for tag, allowed := range map[string]int{"": 0, "management": 1, "monitoring": 1, "policymaker": 2, "administrator": len(requests)} {
		n.do("PUT /users/@", accessJSON{"password": n.password, "tags": tag})
		for i, r := range requests {
			if _, err := n.http(r.request, r.body); (err == nil) != (i < allowed) {
				t.Errorf("%s with the tag %q: %v", r.request, tag, err)
			}
		}
	}
}

func TestAccessLimits(t *testing.T) {
	t.Parallel()
	for _, limit := range []string{"/vhost-limits/@/max-connections", "/user-limits/@/max-connections"} {
		n := newAccessTenant(t, harness.Shared(t))
		n.do("PUT "+limit, accessJSON{"value": 2})
		first := accessMust(n.dial091())(t)
		accessMust(n.session())(t)
		for _, n.webSocket = range []bool{true, false} {
			accessWant(t, accessErr(n.dial091()), "limit (2) is reached")
			accessWant(t, accessErr(n.raw10()), "limit (2) is reached")
		}
		harness.Check(t, accessErr(n.http("PUT /queues/@/q", accessJSON{})))
		harness.Check(t, first.Close())
		accessMust(n.session())(t)
		n.do("DELETE "+limit, nil)
		accessMust(n.session())(t)
	}

	n := newAccessTenant(t, harness.Shared(t))
	n.furnish()
	n.do("PUT /vhost-limits/@/max-queues", accessJSON{"value": 1})
	for _, op := range []accessOperation{
		accessTopologyOperations()[0], {over10: accessReceiving("new", nil)}, {over10: accessReceiving("/exchanges/x/k", nil)},
		{over10: accessReceiving("", &amqp10.ReceiverOptions{DynamicAddress: true})},
	} {
		for _, way := range op.ways() {
			accessWant(t, way.run(n.accessUser), "queue limit")
		}
	}

	n = newAccessTenant(t, harness.Shared(t))
	n.furnish()
	n.do("PUT /user-limits/@/max-channels", accessJSON{"value": 2})
	accessMust(n.channel())(t)
	accessMust(n.raw10())(t).attach(receiverAttach10("/queues/q"))
	accessWant(t, accessErr(n.channel()), "(530)", "limit of (2)")
	accessWant(t, accessThen(n.raw10, accessAttaching(senderAttach10("/queues/q"))), "limit of (2)", string(codec10.NotAllowed))
}

func TestVHostWarnsOfOrRefuses091Logins(t *testing.T) {
	t.Parallel()
	b := harness.Shared(t)
	n := newAccessTenant(t, b)
	n.do("PUT /vhosts/@", accessJSON{"amqp091_logins": "warn"})
	before := accessMust(n.channel())(t)
	harness.Eventually(t, "a warning that names the user", func() bool {
		return slices.ContainsFunc(b.Nodes, func(node *harness.Node) bool {
			return regexp.MustCompile(`"warn".*"user":"` + regexp.QuoteMeta(n.name) + `".*moving to AMQP 1.0`).MatchString(node.Log())
		})
	})

	n.do("PUT /vhosts/@", accessJSON{"amqp091_logins": "refuse"})
	accessWant(t, accessErr(n.dial091()), "(530)", "refuses AMQP 0-9-1 logins")
	accessMust(n.session())(t)
	harness.Queue(t, before, nil)
	n.do("PUT /queues/@/by-http", accessJSON{})

	n.do("PUT /vhosts/@", accessJSON{"amqp091_logins": "allow"})
	accessMust(n.channel())(t)
}
