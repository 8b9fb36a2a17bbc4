package bridge

import (
	"net/url"
	"testing"

	amqp10 "github.com/Azure/go-amqp"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/test/internal/harness"
)

// awkwardQueue declares a queue whose name must be percent-encoded in an address.
func awkwardQueue(t *testing.T, ch *amqp091.Channel) string {
	q, err := ch.QueueDeclare(harness.Name(t)+" a/b%41+é", true, false, false, false, nil)
	harness.Check(t, err)
	return q.Name
}

func TestBridge10ResponderAnswers091(t *testing.T) {
	t.Parallel()
	for name, replyQueue := range map[string]func(*testing.T, *amqp091.Channel) string{
		"named":  awkwardQueue,
		"direct": func(*testing.T, *amqp091.Channel) string { return "amq.rabbitmq.reply-to" },
		"exclusive": func(t *testing.T, ch *amqp091.Channel) string {
			q, err := ch.QueueDeclare("", false, true, true, false, nil)
			harness.Check(t, err)
			return q.Name
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			requests := newCrossing(t, nil)
			ch := requests.Publisher.ConfirmChannel(t)
			replyTo := replyQueue(t, ch)
			replies, err := ch.Consume(replyTo, "", true, false, false, false, nil)
			harness.Check(t, err)
			harness.Publish(t, ch, "", requests.name, amqp091.Publishing{ReplyTo: replyTo, CorrelationId: sampleURN})

			request := requests.accept10().Properties
			reply := &amqp10.Message{Properties: &amqp10.MessageProperties{To: request.ReplyTo, CorrelationID: request.CorrelationID}, Value: "pong"}
			for _, target := range []string{*request.ReplyTo, ""} {
				harness.Send(t, requests.Consumer.Sender(t, target, nil), reply)
				got := harness.Next(t, replies)
				harness.Equal(t, []string{got.CorrelationId, string(got.Body)}, []string{sampleURN, "pong"}, "reply")
			}
		})
	}
}

func TestBridge091ResponderAnswers10(t *testing.T) {
	t.Parallel()
	for name, replyLink := range map[string]func(*testing.T, *harness.Endpoint) *amqp10.Receiver{
		"named": func(t *testing.T, e *harness.Endpoint) *amqp10.Receiver {
			return e.Receiver(t, "/queues/"+url.PathEscape(awkwardQueue(t, e.Channel(t))), nil)
		},
		"dynamic": func(t *testing.T, e *harness.Endpoint) *amqp10.Receiver {
			return e.Receiver(t, "", &amqp10.ReceiverOptions{DynamicAddress: true})
		},
		"direct": func(t *testing.T, e *harness.Endpoint) *amqp10.Receiver {
			return e.Receiver(t, "", &amqp10.ReceiverOptions{
				DynamicAddress: true, SourceCapabilities: []string{"rabbitmq:volatile-queue"},
				SourceExpiryPolicy: amqp10.ExpiryPolicyLinkDetach, RequestedSenderSettleMode: amqp10.SenderSettleModeSettled.Ptr(),
			})
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			requests := newCrossing(t, nil)
			replies := replyLink(t, requests.Publisher)
			request := requests.send10(&amqp10.Message{
				Properties: &amqp10.MessageProperties{ReplyTo: new(replies.Address()), MessageID: sampleUUID()}, Value: "ping",
			}).get091()

			harness.Publish(t, requests.Consumer.ConfirmChannel(t), "", request.ReplyTo, amqp091.Publishing{CorrelationId: request.MessageId, Body: []byte("pong")})
			got := harness.Receive(t, replies)
			harness.Equal(t, []any{got.Properties.CorrelationID, string(got.GetData())}, []any{sampleUUID(), "pong"}, "reply")
		})
	}
}
