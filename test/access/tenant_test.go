package access

import (
	"errors"
	"fmt"
	"net"
	"net/http"
	"strings"
	"testing"

	amqp10 "github.com/Azure/go-amqp"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
	"github.com/tandemq/tandemq/test/internal/harness"
	"github.com/tandemq/tandemq/test/internal/httpapi"
	"github.com/tandemq/tandemq/test/internal/raw10"
)

type object = map[string]any

// An account is a login and the way that it takes to a virtual host.
// Its methods return what the broker refuses, and fail the test for the rest.
type account struct {
	t                     *testing.T
	at                    *harness.Endpoint
	name, password, vhost string
	webSocket             bool
}

// A tenant is a virtual host with a user of the same name. Changes are
// made on one node, and the user comes to another.
type tenant struct {
	account
	admin account
}

func guestAt(t *testing.T, at *harness.Endpoint) account {
	return account{t: t, at: at, name: "guest", password: "guest", vhost: "/"}
}

func newTenant(t *testing.T, b *harness.Broker) tenant {
	t.Helper()
	name := harness.Name(t)
	n := tenant{account{t: t, at: b.Consumer, name: name, password: "secret of " + name, vhost: name}, guestAt(t, b.Publisher)}
	n.admin.vhost = name
	n.do("PUT /vhosts/@", object{})
	t.Cleanup(func() {
		_, _ = n.admin.http("DELETE /vhosts/@", nil) // the test may have
		_, _ = n.admin.http("DELETE /users/@", nil)
	})
	n.do("PUT /users/@", object{"password": n.password, "tags": "management"})
	n.do("PUT /permissions/@/guest", object{"configure": ".*", "write": ".*", "read": ".*"})
	n.permit(".*", ".*", ".*")
	return n
}

// do makes a request as the administrator.
func (n tenant) do(request string, body any) string {
	n.t.Helper()
	answer, err := n.admin.http(request, body)
	harness.Check(n.t, err)
	return answer
}

func (n tenant) permit(configure, write, read string) {
	n.t.Helper()
	n.do("PUT /permissions/@/@", object{"configure": configure, "write": write, "read": read})
}

// furnish makes the queue q with one message, the topic exchange x that is bound
// to it by the key k, and the exchange y. It returns the administrator's channel.
func (n tenant) furnish() *amqp091.Channel {
	n.t.Helper()
	ch, err := n.admin.channel()
	harness.Check(n.t, err)
	_, err = ch.QueueDeclare("q", true, false, false, false, nil)
	harness.Check(n.t, errors.Join(err,
		ch.ExchangeDeclare("x", "topic", true, false, false, false, nil),
		ch.ExchangeDeclare("y", "direct", true, false, false, false, nil),
		ch.QueueBind("q", "k", "x", false, nil),
		ch.ExchangeBind("y", "k", "x", false, nil),
		tryPublish(ch, "", "q", amqp091.Publishing{}),
	))
	return ch
}

// http takes a request such as "GET /queues/@", where @ is the virtual host.
func (u account) http(request string, body any) (string, error) {
	u.t.Helper()
	client := httpapi.Client{
		T: u.t, Broker: &harness.Broker{Consumer: u.at}, User: u.name, Password: u.password,
		Header: http.Header{"Content-Type": {"application/json"}},
	}
	if u.name == "" {
		client.Header.Set("Authorization", "Bearer "+u.password)
	}
	method, path, _ := strings.Cut(strings.ReplaceAll(request, "@", u.vhost), " ")
	status, answer := client.Do(method+" /api"+path, body)
	if status >= 300 {
		return "", fmt.Errorf("status %d: %s", status, answer)
	}
	return answer, nil
}

func (u account) socket() net.Conn {
	if u.webSocket {
		return harness.DialWebSocket(u.t, u.at, "amqp")
	}
	return u.at.DialTCP(u.t)
}

func (u account) dial091() (*amqp091.Connection, error) {
	return amqp091.Open(u.socket(), amqp091.Config{
		Vhost: u.vhost, SASL: []amqp091.Authentication{&amqp091.PlainAuth{Username: u.name, Password: u.password}},
	})
}

func (u account) channel() (*amqp091.Channel, error) {
	conn, err := u.dial091()
	if err != nil {
		return nil, err
	}
	return conn.Channel()
}

func (u account) dial10() (*amqp10.Conn, error) {
	return amqp10.NewConn(harness.Context(u.t), u.socket(), &amqp10.ConnOptions{
		HostName: "vhost:" + u.vhost, SASLType: amqp10.SASLTypePlain(u.name, u.password),
	})
}

func (u account) session() (*amqp10.Session, error) {
	conn, err := u.dial10()
	if err != nil {
		return nil, err
	}
	return conn.NewSession(harness.Context(u.t), nil)
}

// raw10 has the same container as every other, and has begun a session.
func (u account) raw10() (*raw10.Client, error) {
	r := raw10.Dial(u.t, u.at)
	if u.webSocket {
		r.Socket = u.socket()
		r.Reader.Reset(r.Socket)
	}
	r.Greet(codec10.HeaderSASL)
	raw10.Expect[codec10.SASLMechanisms](r)
	r.Write(codec10.AppendSASLFrame(nil, &codec10.SASLInit{Mechanism: "PLAIN", InitialResponse: []byte("\x00" + u.name + "\x00" + u.password)}))
	harness.Equal(u.t, raw10.Expect[codec10.SASLOutcome](r).Code, codec10.SASLOK)
	r.Greet(codec10.HeaderAMQP)
	r.Send(&codec10.Open{ContainerID: "shared", Hostname: "vhost:" + u.vhost})
	if refused, _ := raw10.Expect[codec10.Open](r).Properties.Get("amqp:connection-establishment-failed"); refused == true {
		return nil, raw10.Expect[codec10.Close](r).Error
	}
	r.Begin()
	return r, nil
}

// tryPublish returns the reason if the message closes the channel.
func tryPublish(ch *amqp091.Channel, exchange, key string, m amqp091.Publishing) error {
	closed := ch.NotifyClose(make(chan *amqp091.Error, 1))
	if errors.Join(ch.Publish(exchange, key, false, false, m), ch.Qos(0, 0, false)) == nil {
		return nil
	}
	return fmt.Errorf("publish: %w", <-closed)
}

// trySend treats every outcome but accepted as an error.
func trySend(t *testing.T, s *amqp10.Session, address string, m *amqp10.Message) error {
	sender, err := s.NewSender(harness.Context(t), address, nil)
	if err != nil {
		return err
	}
	return trySendOn(t, sender, m)
}

func trySendOn(t *testing.T, sender *amqp10.Sender, m *amqp10.Message) error {
	m.Data = [][]byte{[]byte("body")}
	receipt, err := sender.SendWithReceipt(harness.Context(t), m, nil)
	if err != nil {
		return err
	}
	switch outcome, err := receipt.Wait(harness.Context(t)); outcome := outcome.(type) {
	case *amqp10.StateAccepted:
		return nil
	case *amqp10.StateRejected:
		return outcome.Error
	default:
		return errors.Join(err, fmt.Errorf("the outcome is %T", outcome))
	}
}

// tryManage makes one request of the node /management.
func tryManage(t *testing.T, s *amqp10.Session, request string, body any) error {
	ctx, name := harness.Context(t), harness.Name(t)
	requests, err := s.NewSender(ctx, "/management", &amqp10.SenderOptions{Name: name})
	harness.Check(t, err)
	responses, err := s.NewReceiver(ctx, "/management", &amqp10.ReceiverOptions{Name: name})
	harness.Check(t, err)
	harness.Check(t, harness.ManagementPair{T: t, Requests: requests, Responses: responses}.Send(request, body))
	if m := harness.Receive(t, responses); *m.Properties.Subject >= "300" {
		return fmt.Errorf("status %s: %v", *m.Properties.Subject, m.Value)
	}
	return nil
}
