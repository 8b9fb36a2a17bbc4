package limits

import (
	"net/http"
	"testing"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/test/internal/harness"
	"github.com/tandemq/tandemq/test/internal/httpapi"
	"github.com/tandemq/tandemq/test/internal/raw10"
)

func TestCommitAboveItsLimitIsRefusedWhole(t *testing.T) {
	t.Parallel()
	b := harness.Private(t)
	httpapi.Guest(t, b, "%2F").Want(http.StatusNoContent, "PUT vhost-limits/$V/max-commit-enqueues", `{"value": 4}`)
	const reason = "at least 6 times, and max-commit-enqueues of vhost '/' is 4"
	admin := b.Publisher.ConfirmChannel(t)

	// declare returns a fanout exchange with two queues, and a third queue with one message.
	declare := func(t *testing.T) (exchange string, targets []string, source string) {
		exchange = harness.Exchange(t, admin, "fanout")
		targets = []string{harness.Queue(t, admin, nil), harness.Queue(t, admin, nil)}
		for _, queue := range targets {
			harness.Check(t, admin.QueueBind(queue, "", exchange, false, nil))
		}
		source = harness.Queue(t, admin, nil)
		harness.Publish(t, admin, "", source, amqp091.Publishing{Body: []byte("held")})
		return exchange, targets, source
	}
	wantOnlyTheFirstCommit := func(t *testing.T, targets []string, source string) {
		harness.AwaitDepth(t, admin, source, 1)
		for _, queue := range targets {
			harness.Equal(t, harness.Depth(t, admin, queue), 2, "the depth")
		}
	}

	t.Run("0-9-1", func(t *testing.T) {
		exchange, targets, source := declare(t)
		conn := b.Publisher.Dial091(t)
		ch := harness.Must(conn.Channel())(t)
		harness.Check(t, ch.Tx())
		commit := func(count int) error {
			for range count {
				harness.Publish(t, ch, exchange, "", amqp091.Publishing{})
			}
			return ch.TxCommit()
		}
		harness.Check(t, commit(2))
		harness.Check(t, harness.Next(t, harness.Consume(t, ch, source)).Ack(false))
		harness.Refusal(t, commit(3), amqp091.PreconditionFailed, reason)
		wantOnlyTheFirstCommit(t, targets, source)
		harness.Must(conn.Channel())(t) // only the channel has closed
	})

	t.Run("1.0", func(t *testing.T) {
		exchange, targets, source := declare(t)
		c := raw10.NewController(t, b.Publisher, "/queues/"+source, "/exchanges/"+exchange)
		txn := c.Declare()
		c.Post(txn, "a", "b")
		c.Discharge(txn, false)

		txn = c.Declare()
		held := c.Fetch("held")
		c.Retire(txn, held, held, true)
		c.Post(txn, "c", "d", "e")
		c.FailCommit(txn, reason)
		wantOnlyTheFirstCommit(t, targets, source)
		c.Discharge(c.Declare(), false) // the coordinator goes on
	})
}

func TestLimitsParameterReplacesTheLimitOnCommits(t *testing.T) {
	h := httpapi.New(t)
	for _, c := range []struct{ request, body, want string }{
		{"PUT parameters/vhost-limits/$V/limits", `{"value": {"max-queues": 7}}`, `"value":{"max-queues":7}`},
		{"POST definitions/$V", `{"parameters": [{"component": "vhost-limits", "name": "limits", "value": {"max-queues": 8}}]}`, `"value":{"max-queues":8}`},
		{"DELETE parameters/vhost-limits/$V/limits", "", "[]"},
	} {
		h.Want(http.StatusNoContent, "PUT vhost-limits/$V/max-commit-enqueues", `{"value": 4}`)
		h.Want(http.StatusOK, "GET vhost-limits/$V", nil, `"max-commit-enqueues":4`)
		status, answer := h.Do(c.request, c.body)
		if status >= http.StatusMultipleChoices {
			t.Fatalf("%s: status %d, %s", c.request, status, answer)
		}
		h.Want(http.StatusOK, "GET vhost-limits/$V", nil, c.want)
	}
}
