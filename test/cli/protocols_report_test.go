package cli

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	amqp10 "github.com/Azure/go-amqp"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/core/sighting"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/test/internal/cli"
	"github.com/tandemq/tandemq/test/internal/harness"
)

// A survey is an operator who asks the publishers' node, and applications in that virtual host.
type survey struct {
	cli.Operator
	broker *harness.Broker
}

func newSurvey(t *testing.T, b *harness.Broker) survey {
	s := survey{cli.Operator{T: t, At: b.Publisher, VHost: harness.Name(t)}, b}
	s.Script("vhost declare $V")
	return s
}

func (s survey) dial091(at *harness.Endpoint, name string) (*amqp091.Connection, *amqp091.Channel) {
	s.T.Helper()
	conn, err := amqp091.DialConfig(at.URL(), amqp091.Config{
		Vhost: s.VHost, Properties: amqp091.Table{"product": "shop", "version": "2.1", "connection_name": name},
	})
	harness.Check(s.T, err)
	s.T.Cleanup(func() { _ = conn.Close() })
	ch, err := conn.Channel()
	harness.Check(s.T, err)
	return conn, ch
}

func (s survey) dial10(at *harness.Endpoint, name string) (*amqp10.Conn, *amqp10.Session) {
	s.T.Helper()
	conn := at.Dial10(s.T, &amqp10.ConnOptions{HostName: "vhost:" + s.VHost, ContainerID: name, SASLType: amqp10.SASLTypePlain("guest", "guest")})
	session, err := conn.NewSession(harness.Context(s.T), nil)
	harness.Check(s.T, err)
	return conn, session
}

// job runs a 0-9-1 client that then disconnects.
func (s survey) job(name string, work func(*amqp091.Channel) error) {
	s.T.Helper()
	conn, ch := s.dial091(s.broker.Consumer, name)
	harness.Check(s.T, work(ch))
	harness.Check(s.T, conn.Close())
}

func (s survey) publishes(name, exchange string, keys ...string) {
	s.T.Helper()
	s.job(name, func(ch *amqp091.Channel) error {
		harness.Check(s.T, ch.Tx())
		for _, key := range keys {
			harness.Check(s.T, ch.Publish(exchange, key, false, false, amqp091.Publishing{}))
		}
		return ch.TxCommit()
	})
}

func (s survey) place(name string) api.ObjectProtocol {
	s.T.Helper()
	var report api.Protocols
	s.JSON("protocols @", &report)
	i := slices.IndexFunc(report.Items, func(p api.ObjectProtocol) bool { return p.Name == name })
	if i < 0 {
		s.T.Fatalf("%s is not in %+v", name, report.Items)
	}
	return report.Items[i]
}

// wantClient takes the role, the address and the advice.
func (s survey) wantClient(place, name, want string) {
	s.T.Helper()
	p := s.place(place)
	for _, c := range slices.Concat(p.Publishers, p.Consumers) {
		if got := strings.Join(strings.Fields(c.Role+" "+c.Address+" "+c.Advice), " "); c.ConnectionName == name && strings.HasPrefix(got, want) {
			return
		}
	}
	s.T.Errorf("%s has no client %s with %q: %+v", place, name, want, p)
}

func TestProtocolsGivesEachIdiomItsAddress(t *testing.T) {
	s := newSurvey(t, harness.Shared(t))
	s.Script(`
		queue declare 'eu/a b' @
		exchange declare x/y --type topic @
		binding declare x/y 'eu/a b' --key '#' @`)
	s.publishes("direct", "", "eu/a b")
	s.publishes("fixed", "x/y", "a/b", "a/b")
	s.publishes("changing", "x/y", "a", "b")
	s.job("poller", func(ch *amqp091.Channel) error {
		_, _, err := ch.Get("eu/a b", true)
		return err
	})
	s.job("listener", func(ch *amqp091.Channel) error {
		q, err := ch.QueueDeclare("", false, true, true, false, nil)
		harness.Check(t, err)
		harness.Consume(t, ch, q.Name)
		return ch.QueueBind(q.Name, "eu.#", "x/y", false, nil)
	})
	s.job("caller", func(ch *amqp091.Channel) error {
		_, err := ch.Consume("amq.rabbitmq.reply-to", "", true, false, false, false, nil)
		return err
	})
	s.job("idle\x1b[2J", func(*amqp091.Channel) error { return nil })

	s.wantClient("eu/a b", "direct", "publish /queues/eu%2Fa%20b")
	s.wantClient("eu/a b", "fixed", "publish /exchanges/x%2Fy/a%2Fb")
	s.wantClient("eu/a b", "poller", "get /queues/eu%2Fa%20b")
	s.wantClient("x/y", "changing", "publish a null target, with to = /exchanges/x%2Fy/KEY")
	s.wantClient("x/y", "listener", "subscribe /exchanges/x%2Fy/eu.%23")
	s.wantClient("x/y", "poller", "get /queues/eu%2Fa%20b")
	s.wantClient("", "caller", "direct reply-to a dynamic")
	s.Script(`
		protocols @                     => log in 0-9-1 guest shop 2.1 idle\x1b[2J
		protocols --match ^x @          =/> queue eu
		protocols --verdict free @      =/> queue eu
		protocols --verdict nice @      =! the verdict must be
		protocols --since yesterday     =! since must be
		protocols --vhost $V-not        =! no vhost`)
}

func TestProtocolsNamesTheFieldsThatChangeForm(t *testing.T) {
	s := newSurvey(t, harness.Shared(t))
	s.Script(`
		queue declare q @
		binding declare amq.fanout q @`)
	_, session := s.dial10(s.broker.Consumer, "new")
	sender, err := session.NewSender(harness.Context(t), "/queues/q", nil)
	harness.Check(t, err)
	harness.Send(t, sender, &amqp10.Message{
		Properties:            &amqp10.MessageProperties{MessageID: uint64(7), ContentType: new("text/plain")},
		ApplicationProperties: map[string]any{"id": amqp10.UUID{1}, "plain": "text"},
		Annotations:           amqp10.Annotations{"x-routing-key": "old"}, Value: []any{"a"},
	})
	s.job("old", func(ch *amqp091.Channel) error {
		harness.Get(t, ch, "q")
		m := amqp091.Publishing{ReplyTo: "r", MessageId: "1", Headers: amqp091.Table{"price": amqp091.Decimal{Scale: 1, Value: 5}, "plain": "text"}}
		harness.Check(t, ch.Publish("amq.fanout", "", false, false, m))
		return ch.Publish("amq.fanout", "", false, false, m)
	})
	receiver, err := session.NewReceiver(harness.Context(t), "/queues/q", nil)
	harness.Check(t, err)
	harness.Accept(t, receiver)
	harness.Accept(t, receiver)
	harness.Check(t, receiver.Close(harness.Context(t)))

	q := s.place("q")
	var got []string
	for _, n := range q.Changes {
		got = append(got, fmt.Sprint(n))
	}
	slices.Sort(got)
	want := []string{
		"{0-9-1 annotation x-routing-key dropped 1}", "{0-9-1 application property id a string 1}",
		"{0-9-1 body encoded sections, of type amqp-1.0 1}", "{0-9-1 message-id a string 1}",
		"{1.0 header price a string 2}", "{1.0 reply_to a /queues/ address 2}",
	}
	if x := s.place("amq.fanout"); q.To10 != 2 || q.To091 != 1 || x.To10 != 2 || x.To091 != 0 || !slices.Equal(got, want) {
		t.Errorf("the queue counts %d and %d, the exchange %d and %d, and the fields are %q", q.To10, q.To091, x.To10, x.To091, got)
	}
}

func TestProtocolsCountsOnlyApplications(t *testing.T) {
	s := newSurvey(t, harness.Shared(t))
	s.Script(`
		queue declare q @
		exchange publish '' body --key q @
		protocols @ => queue q unused (http) -`)
	_, session := s.dial10(s.broker.Consumer, "new")
	_, err := session.NewReceiver(harness.Context(t), "/queues/q", nil)
	harness.Check(t, err)
	s.Script(`
		protocols @             => queue q free so far (http) 1.0
		protocols --since 1ms @ => queue q free (http) 1.0`)
}

func TestProtocolsHidesOtherUsersClients(t *testing.T) {
	s := newSurvey(t, harness.Shared(t))
	s.Script(`
		queue declare q @
		user add $V --tags management
		permission set $V .* .* .* @`)
	s.publishes("secret", "", "q")
	as := []string{"protocols", "--json", "--url", "http://" + s.VHost + ":s3cret@" + s.At.HTTPAddr}
	output := cli.MustRun(t, s.At, "", as...)
	var report api.Protocols
	harness.Check(t, json.Unmarshal([]byte(output), &report))
	if len(report.VHosts) != 1 || report.Items[0].Verdict != api.Seen091 || strings.Contains(output, "secret") || strings.Contains(output, "guest") {
		t.Errorf("a management user sees %s", output)
	}
	_, err := cli.Run(t, s.At, "", append(as, "--vhost", "/")...)
	cli.WantError(t, err, "not authorised")
}

func TestProtocolsRemembersANightlyJobThroughChurnAndACrash(t *testing.T) {
	s := newSurvey(t, harness.Private(t))
	s.Script("queue declare q @")
	s.publishes("nightly", "", "q")
	for i := range 2 * sighting.MaxUsers {
		s.publishes(fmt.Sprint("web-", i), "", "q")
	}
	_, ch := s.dial091(s.broker.Consumer, "worker")
	harness.Consume(t, ch, "q")
	s.broker.Kill()
	s.broker.Start(t)
	harness.Eventually(t, "the old connections to end", func() bool { return s.place("q").Verdict == api.Seen091 })
	s.wantClient("q", "nightly", "publish /queues/q")
	s.wantClient("q", "worker", "consume /queues/q")
	if n := len(s.place("q").Publishers); n != sighting.MaxUsers {
		t.Errorf("%d publishers are remembered", n)
	}
}
