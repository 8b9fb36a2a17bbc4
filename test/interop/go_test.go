package interop

import (
	"maps"
	"net/url"
	"strings"
	"testing"

	amqp10 "github.com/Azure/go-amqp"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/test/internal/harness"
)

func TestGo(t *testing.T) {
	testDirections(t, client{"amqp091-go", publishGo091, consumeGo091}, client{"go-amqp", publishGo10, consumeGo10})
}

func publishGo091(t *testing.T, at *harness.Endpoint, exchange string, messages []message) {
	ch := at.ConfirmChannel(t)
	for _, m := range messages {
		harness.Publish(t, ch, exchange, m.Key, amqp091.Publishing{
			DeliveryMode: amqp091.Persistent, MessageId: m.ID, ContentType: m.ContentType, Headers: m.Headers, Body: []byte(m.Body),
		})
	}
}

func consumeGo091(t *testing.T, at *harness.Endpoint, queue string, count int) (messages []message) {
	ch := at.Channel(t)
	deliveries := harness.Consume(t, ch, queue)
	for range count {
		d := harness.Next(t, deliveries)
		harness.Check(t, d.Ack(false))
		maps.DeleteFunc(d.Headers, func(name string, _ any) bool { return strings.HasPrefix(name, "x-") })
		messages = append(messages, message{d.RoutingKey, d.MessageId, d.ContentType, d.Headers, string(d.Body)})
	}
	harness.Check(t, ch.Close())
	return messages
}

func publishGo10(t *testing.T, at *harness.Endpoint, exchange string, messages []message) {
	sender := at.Sender(t, "", nil)
	for _, m := range messages {
		to := "/exchanges/" + exchange + "/" + url.PathEscape(m.Key)
		switch outcome := harness.Outcome(t, sender, &amqp10.Message{
			Header:                &amqp10.MessageHeader{Durable: true},
			Properties:            &amqp10.MessageProperties{To: &to, MessageID: m.ID, ContentType: &m.ContentType},
			ApplicationProperties: m.Headers,
			Data:                  [][]byte{[]byte(m.Body)},
		}).(type) {
		case *amqp10.StateAccepted, *amqp10.StateReleased:
		default:
			t.Fatalf("the outcome of message %s is %+v", m.ID, outcome)
		}
	}
}

func consumeGo10(t *testing.T, at *harness.Endpoint, queue string, count int) (messages []message) {
	receiver := at.Receiver(t, "/queues/"+queue, nil)
	for range count {
		m := harness.Accept(t, receiver)
		key, _ := m.Annotations["x-routing-key"].(string)
		id, _ := m.Properties.MessageID.(string)
		messages = append(messages, message{key, id, *m.Properties.ContentType, m.ApplicationProperties, string(m.GetData())})
	}
	harness.Check(t, receiver.Close(harness.Context(t)))
	return messages
}
