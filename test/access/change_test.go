package access

import (
	"net/url"
	"regexp"
	"slices"
	"testing"

	amqp10 "github.com/Azure/go-amqp"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
	"github.com/tandemq/tandemq/test/internal/harness"
	"github.com/tandemq/tandemq/test/internal/raw10"
)

// openEverything returns a consumer of q over each protocol, by how it will end.
func openEverything(u account) (ends []func() error) {
	t := u.t
	for _, u.webSocket = range []bool{false, true} {
		ch := harness.Must(u.channel())(t)
		closed := ch.NotifyClose(make(chan *amqp091.Error, 1))
		harness.Consume(t, ch, "q")
		receiver := harness.Must(harness.Must(u.session())(t).NewReceiver(harness.Context(t), "/queues/q", &amqp10.ReceiverOptions{Credit: -1}))(t)
		ends = append(ends,
			func() error { return harness.Next(t, closed) },
			func() error { return harness.ErrorOf(receiver.Receive(harness.Context(t), nil)) })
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
		{"PUT /permissions/@/@", object{"configure": ".*", "write": ".*", "read": "other"}, "read access to queue 'q'"},
		{"DELETE /permissions/@/@", nil, "access to vhost"},
		{"DELETE /users/@", nil, "is deleted"},
		{"DELETE /vhosts/@", nil, "deleted"},
	} {
		t.Run(c.request, func(t *testing.T) {
			t.Parallel()
			n := newTenant(t, harness.Shared(t))
			ch, ends := n.furnish(), openEverything(n.account)
			harness.AwaitDepth(t, ch, "q", 0)
			n.do(c.request, c.body)
			for _, end := range ends {
				harness.WantError(t, end(), c.says)
			}
			harness.WantError(t, harness.ErrorOf(n.http("DELETE /queues/@/q/contents", nil)), "status 40")
			if c.request != "DELETE /vhosts/@" {
				harness.AwaitDepth(t, ch, "q", 1)
			}
		})
	}
}

func TestAccessToWriteEndsOnOpenLinksAndTransactions(t *testing.T) {
	t.Parallel()
	for _, need := range []string{"write:x", "write:key:k"} {
		n := newTenant(t, harness.Shared(t))
		admin, ch, txn := n.furnish(), harness.Must(n.channel())(t), harness.Must(n.channel())(t)
		sender := harness.Must(harness.Must(n.session())(t).NewSender(harness.Context(t), "/exchanges/x/k", nil))(t)
		harness.Check(t, tryPublish(ch, "x", "k", amqp091.Publishing{}))
		harness.Check(t, trySendOn(t, sender, &amqp10.Message{}))
		harness.Check(t, txn.Tx())
		harness.Check(t, tryPublish(txn, "x", "k", amqp091.Publishing{}))

		n.permitAllBut(need)
		harness.WantError(t, tryPublish(ch, "x", "k", amqp091.Publishing{}), "refused")
		harness.WantError(t, trySendOn(t, sender, &amqp10.Message{}), "refused")
		harness.WantError(t, txn.TxCommit(), "refused")
		harness.AwaitDepth(t, admin, "q", 3)
	}
}

func TestAccessToASubscriptionNeedsItsExchange(t *testing.T) {
	t.Parallel()
	for _, need := range []string{"read:x", "read:key:k"} {
		n := newTenant(t, harness.Shared(t))
		n.furnish()
		r, subscribe, lookUp := harness.Must(n.raw10())(t), raw10.ReceiverAttach("/exchanges/x/k"), raw10.ReceiverAttach("")
		subscribe.Source.Capabilities, subscribe.Source.Durable, lookUp.Source = []codec10.Symbol{"shared"}, codec10.DurableConfiguration, nil
		r.Attach(subscribe)
		n.permitAllBut(need)
		raw10.WantError(t, raw10.Expect[codec10.Detach](r).Error, codec10.UnauthorizedAccess, "exchange 'x'")
		harness.WantError(t, connectThen(n.raw10, attaching(lookUp)), "unauthorized-access")
	}
}

func TestAccessToALinkIsItsOwnUsers(t *testing.T) {
	t.Parallel()
	n, other := newTenant(t, harness.Shared(t)), newTenant(t, harness.Shared(t))
	admin := n.furnish()
	other.furnish()
	n.do("PUT /permissions/@/"+other.name, object{"configure": ".*", "write": ".*", "read": ".*"})
	other.do("PUT /permissions/@/"+n.name, object{"configure": ".*", "write": ".*", "read": ".*"})
	anotherUser, anotherVHost := other.account, n.account
	anotherUser.vhost, anotherVHost.vhost = n.vhost, other.vhost
	link := raw10.Lasting(raw10.ReceiverAttach("/queues/q"))
	attach := func(u account, unsettled int) *raw10.Client {
		t.Helper()
		r := harness.Must(u.raw10())(t)
		harness.Equal(t, len(r.Attach(link).Unsettled), unsettled)
		return r
	}

	owner := attach(n.account, 0)
	link.Unsettled = codec10.Map{raw10.Unsettled(owner.Tags("")[0], 0)}
	attach(anotherUser, 0)
	attach(anotherVHost, 0)
	owner.Echo(owner.LinkFlow(0, 1, 0)) // it is not stolen
	owner.Detach(0, false)
	attach(anotherUser, 0)
	attach(n.account, 1).Detach(0, false)

	n.permitAllBut("read:q")
	harness.WantError(t, connectThen(n.raw10, attaching(link)), "unauthorized-access")
	n.do("DELETE /users/@", nil)
	harness.AwaitDepth(t, admin, "q", 1)
}

func TestAccessToDirectReplyTo(t *testing.T) {
	t.Parallel()
	const replyTo = "amq.rabbitmq.reply-to"
	n, other := newTenant(t, harness.Shared(t)), newTenant(t, harness.Shared(t))
	admin := n.furnish()
	harness.Get(t, admin, "q")
	n.permitOnly("write:amq.default")
	asker := harness.Must(n.channel())(t)
	replies := harness.Must(asker.Consume(replyTo, "", true, false, false, false, nil))(t)
	harness.Check(t, tryPublish(asker, "", "q", amqp091.Publishing{ReplyTo: replyTo}))
	address := harness.Get(t, admin, "q").ReplyTo
	address10 := "/queues/" + url.PathEscape(address)

	// Even the administrator can do no more with the address than answer.
	for name, spy := range map[string]func(*amqp091.Channel) error{
		"consume": func(ch *amqp091.Channel) error {
			return harness.ErrorOf(ch.Consume(address, "", true, false, false, false, nil))
		},
		"purge": func(ch *amqp091.Channel) error { return harness.ErrorOf(ch.QueuePurge(address, false)) },
		"bind":  func(ch *amqp091.Channel) error { return ch.QueueBind(address, "k", "x", false, nil) },
	} {
		if connectThen(n.admin.channel, spy) == nil {
			t.Errorf("another client can %s", name)
		}
	}
	harness.WantError(t, receiving(address10, nil)(t, harness.Must(n.admin.session())(t)), "amqp:")
	_, _ = harness.Must(n.admin.channel())(t).QueueDelete(address, false, false, false) // the answer below shows that it stays

	harness.Check(t, tryPublish(harness.Must(other.channel())(t), "", address, amqp091.Publishing{Body: []byte("another virtual host")}))
	n.permitAllBut("write:amq.default")
	harness.WantError(t, tryPublish(harness.Must(n.channel())(t), "", address, amqp091.Publishing{}), "refused")
	harness.WantError(t, trySend(t, harness.Must(n.session())(t), address10, &amqp10.Message{}), "refused")
	harness.Check(t, tryPublish(admin, "", address, amqp091.Publishing{Body: []byte("answer")}))
	harness.Equal(t, string(harness.Next(t, replies).Body), "answer")
}

func TestAccessToAnotherUserID(t *testing.T) {
	t.Parallel()
	n := newTenant(t, harness.Shared(t))
	n.furnish()
	claim := func(id string) (over091, over10 error) {
		return tryPublish(harness.Must(n.channel())(t), "", "q", amqp091.Publishing{UserId: id}),
			trySend(t, harness.Must(n.session())(t), "/queues/q", &amqp10.Message{Properties: &amqp10.MessageProperties{UserID: []byte(id)}})
	}
	over091, over10 := claim("guest")
	harness.WantError(t, over091, "user_id")
	harness.WantError(t, over10, "user-id")
	for _, c := range [][2]string{{"", n.name}, {"impersonator", "guest"}} {
		n.do("PUT /users/@", object{"password": n.password, "tags": c[0]})
		over091, over10 = claim(c[1])
		if over091 != nil || over10 != nil {
			t.Errorf("with the tags %q: %v, %v", c[0], over091, over10)
		}
	}
}

func TestAccessByTag(t *testing.T) {
	t.Parallel()
	n := newTenant(t, harness.Shared(t))
	requests := []struct {
		request string
		body    any
	}{
		{"GET /queues/@", nil},
		{"PUT /policies/@/p", object{"pattern": "q", "definition": object{"max-length": 1}}},
		{"GET /users", nil},
		{"GET /definitions", nil},
		{"PUT /permissions/@/@", object{"configure": ".*", "write": ".*", "read": ".*"}},
		{"PUT /vhost-limits/@/max-queues", object{"value": 9}},
		{"PUT /users/@", object{"password": n.password, "tags": "administrator"}},
	}
	for tag, allowed := range map[string]int{"": 0, "management": 1, "monitoring": 1, "policymaker": 2, "administrator": len(requests)} {
		n.do("PUT /users/@", object{"password": n.password, "tags": tag})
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
		n := newTenant(t, harness.Shared(t))
		n.do("PUT "+limit, object{"value": 2})
		first := harness.Must(n.dial091())(t)
		harness.Must(n.session())(t)
		for _, n.webSocket = range []bool{true, false} {
			harness.WantError(t, harness.ErrorOf(n.dial091()), "limit (2) is reached")
			harness.WantError(t, harness.ErrorOf(n.raw10()), "limit (2) is reached")
		}
		harness.Check(t, harness.ErrorOf(n.http("PUT /queues/@/q", object{})))
		harness.Check(t, first.Close())
		harness.Must(n.session())(t)
		n.do("DELETE "+limit, nil)
		harness.Must(n.session())(t)
	}

	n := newTenant(t, harness.Shared(t))
	n.furnish()
	n.do("PUT /vhost-limits/@/max-queues", object{"value": 1})
	for _, op := range []operation{
		topologyOperations()[0], {over10: receiving("new", nil)}, {over10: receiving("/exchanges/x/k", nil)},
		{over10: receiving("", &amqp10.ReceiverOptions{DynamicAddress: true})},
	} {
		for _, way := range op.ways() {
			harness.WantError(t, way.run(n.account), "queue limit")
		}
	}

	n = newTenant(t, harness.Shared(t))
	n.furnish()
	n.do("PUT /user-limits/@/max-channels", object{"value": 2})
	harness.Must(n.channel())(t)
	harness.Must(n.raw10())(t).Attach(raw10.ReceiverAttach("/queues/q"))
	harness.WantError(t, harness.ErrorOf(n.channel()), "(530)", "limit of (2)")
	harness.WantError(t, connectThen(n.raw10, attaching(raw10.SenderAttach("/queues/q"))), "limit of (2)", string(codec10.NotAllowed))
}

func TestVHostWarnsOfOrRefuses091Logins(t *testing.T) {
	t.Parallel()
	b := harness.Shared(t)
	n := newTenant(t, b)
	n.do("PUT /vhosts/@", object{"amqp091_logins": "warn"})
	before := harness.Must(n.channel())(t)
	harness.Eventually(t, "a warning that names the user", func() bool {
		return slices.ContainsFunc(b.Nodes, func(node *harness.Node) bool {
			return regexp.MustCompile(`"warn".*"user":"` + regexp.QuoteMeta(n.name) + `".*moving to AMQP 1.0`).MatchString(node.Log())
		})
	})

	n.do("PUT /vhosts/@", object{"amqp091_logins": "refuse"})
	harness.WantError(t, harness.ErrorOf(n.dial091()), "(530)", "refuses AMQP 0-9-1 logins")
	harness.Must(n.session())(t)
	harness.Queue(t, before, nil)
	n.do("PUT /queues/@/by-http", object{})

	n.do("PUT /vhosts/@", object{"amqp091_logins": "allow"})
	harness.Must(n.channel())(t)
}
