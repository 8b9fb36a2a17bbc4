package test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"

	amqp10 "github.com/Azure/go-amqp"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
	"github.com/tandemq/tandemq/test/internal/harness"
)

type accessJSON = map[string]any

// An accessUser is a login and the way that it takes to a virtual host.
// Its methods return what the broker refuses, and fail the test for the rest.
type accessUser struct {
	t                     *testing.T
	at                    *harness.Endpoint
	name, password, vhost string
	webSocket             bool
}

// An accessTenant is a virtual host with a user of the same name. Changes are
// made on one node, and the user comes to another.
type accessTenant struct {
	accessUser
	admin accessUser
}

func accessGuest(t *testing.T, at *harness.Endpoint) accessUser {
	return accessUser{t: t, at: at, name: "guest", password: "guest", vhost: "/"}
}

func newAccessTenant(t *testing.T, b *harness.Broker) accessTenant {
	t.Helper()
	name := harness.Name(t)
	n := accessTenant{accessUser{t: t, at: b.Consumer, name: name, password: "secret of " + name, vhost: name}, accessGuest(t, b.Publisher)}
	n.admin.vhost = name
	n.do("PUT /vhosts/@", accessJSON{})
	t.Cleanup(func() {
		_, _ = n.admin.http("DELETE /vhosts/@", nil) // the test may have
		_, _ = n.admin.http("DELETE /users/@", nil)
	})
	n.do("PUT /users/@", accessJSON{"password": n.password, "tags": "management"})
	n.do("PUT /permissions/@/guest", accessJSON{"configure": ".*", "write": ".*", "read": ".*"})
	n.permit(".*", ".*", ".*")
	return n
}

// do makes a request as the administrator.
func (n accessTenant) do(request string, body any) string {
	n.t.Helper()
	answer, err := n.admin.http(request, body)
	harness.Check(n.t, err)
	return answer
}

func (n accessTenant) permit(configure, write, read string) {
	n.t.Helper()
	n.do("PUT /permissions/@/@", accessJSON{"configure": configure, "write": write, "read": read})
}

// furnish makes the queue q with one message, the topic exchange x that is bound
// to it by the key k, and the exchange y. It returns the administrator's channel.
func (n accessTenant) furnish() *amqp091.Channel {
	n.t.Helper()
	ch, err := n.admin.channel()
	harness.Check(n.t, err)
	_, err = ch.QueueDeclare("q", true, false, false, false, nil)
	harness.Check(n.t, errors.Join(err,
		ch.ExchangeDeclare("x", "topic", true, false, false, false, nil),
		ch.ExchangeDeclare("y", "direct", true, false, false, false, nil),
		ch.QueueBind("q", "k", "x", false, nil),
		ch.ExchangeBind("y", "k", "x", false, nil),
		accessPublish(ch, "", "q", amqp091.Publishing{}),
	))
	return ch
}

// http takes a request such as "GET /queues/@", where @ is the virtual host.
func (u accessUser) http(request string, body any) (string, error) {
	u.t.Helper()
	var content []byte
	if body != nil {
		content, _ = json.Marshal(body)
	}
	method, path, _ := strings.Cut(strings.ReplaceAll(request, "@", u.vhost), " ")
	r, err := http.NewRequest(method, "http://"+u.at.HTTPAddr+"/api"+path, bytes.NewReader(content))
	harness.Check(u.t, err)
	r.Header.Set("Content-Type", "application/json")
	if r.SetBasicAuth(u.name, u.password); u.name == "" {
		r.Header.Set("Authorization", "Bearer "+u.password)
	}
	response, err := (&http.Client{Timeout: harness.Timeout}).Do(r)
	harness.Check(u.t, err)
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	harness.Check(u.t, err)
	if response.StatusCode >= 300 {
		return "", fmt.Errorf("status %d: %s", response.StatusCode, answer)
	}
	return string(answer), nil
}

func (u accessUser) socket() net.Conn {
	if u.webSocket {
		return webSocketDial(u.t, u.at, "amqp")
	}
	return u.at.DialTCP(u.t)
}

func (u accessUser) dial091() (*amqp091.Connection, error) {
	return amqp091.Open(u.socket(), amqp091.Config{
		Vhost: u.vhost, SASL: []amqp091.Authentication{&amqp091.PlainAuth{Username: u.name, Password: u.password}},
	})
}

func (u accessUser) channel() (*amqp091.Channel, error) {
	conn, err := u.dial091()
	if err != nil {
		return nil, err
	}
	return conn.Channel()
}

func (u accessUser) dial10() (*amqp10.Conn, error) {
	return amqp10.NewConn(harness.Context(u.t), u.socket(), &amqp10.ConnOptions{
		HostName: "vhost:" + u.vhost, SASLType: amqp10.SASLTypePlain(u.name, u.password),
	})
}

func (u accessUser) session() (*amqp10.Session, error) {
	conn, err := u.dial10()
	if err != nil {
		return nil, err
	}
	return conn.NewSession(harness.Context(u.t), nil)
}

// raw10 has the same container as every other, and has begun a session.
func (u accessUser) raw10() (*raw10, error) {
	r := dialRaw10(u.t, u.at)
	if u.webSocket {
		r.socket = u.socket()
		r.reader.Reset(r.socket)
	}
	r.greet(codec10.HeaderSASL)
	expect10[codec10.SASLMechanisms](r)
	r.write(codec10.AppendSASLFrame(nil, &codec10.SASLInit{Mechanism: "PLAIN", InitialResponse: []byte("\x00" + u.name + "\x00" + u.password)}))
	equal10(u.t, expect10[codec10.SASLOutcome](r).Code, codec10.SASLOK)
	r.greet(codec10.HeaderAMQP)
	r.send(&codec10.Open{ContainerID: "shared", Hostname: "vhost:" + u.vhost})
	if refused, _ := expect10[codec10.Open](r).Properties.Get("amqp:connection-establishment-failed"); refused == true {
		return nil, expect10[codec10.Close](r).Error
	}
	r.begin()
	return r, nil
}

// accessPublish returns the reason if the message closes the channel.
func accessPublish(ch *amqp091.Channel, exchange, key string, m amqp091.Publishing) error {
	closed := ch.NotifyClose(make(chan *amqp091.Error, 1))
	if errors.Join(ch.Publish(exchange, key, false, false, m), ch.Qos(0, 0, false)) == nil {
		return nil
	}
	return fmt.Errorf("publish: %w", <-closed)
}

// accessSend treats every outcome but accepted as an error.
func accessSend(t *testing.T, s *amqp10.Session, address string, m *amqp10.Message) error {
	sender, err := s.NewSender(harness.Context(t), address, nil)
	if err != nil {
		return err
	}
	return accessSendOn(t, sender, m)
}

func accessSendOn(t *testing.T, sender *amqp10.Sender, m *amqp10.Message) error {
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

// accessManage makes one request of the node /management.
func accessManage(t *testing.T, s *amqp10.Session, request string, body any) error {
	ctx, name := harness.Context(t), harness.Name(t)
	requests, err := s.NewSender(ctx, "/management", &amqp10.SenderOptions{Name: name})
	harness.Check(t, err)
	responses, err := s.NewReceiver(ctx, "/management", &amqp10.ReceiverOptions{Name: name})
	harness.Check(t, err)
	harness.Check(t, managementPair{t, requests, responses}.send(request, body))
	if m := harness.Receive(t, responses); *m.Properties.Subject >= "300" {
		return fmt.Errorf("status %s: %v", *m.Properties.Subject, m.Value)
	}
	return nil
}

func accessWant(t *testing.T, err error, says ...string) {
	t.Helper()
	for _, text := range says {
		if err == nil || !strings.Contains(err.Error(), text) {
			t.Fatalf("got %v, want an error with %q", err, text)
		}
	}
}

// accessMust is for a step that the test needs to succeed: accessMust(step())(t).
func accessMust[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		harness.Check(t, err)
		return value
	}
}

func accessErr[T any](_ T, err error) error { return err }
