package httpapi

import (
	"fmt"
	"strconv"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/test/internal/harness"
)

// DrainNumbers requires the numbers below end, in order but for repeats, which it counts.
func (h *Client) DrainNumbers(queue string, end int, arguments amqp091.Table) (repeats int) {
	h.T.Helper()
	ch := h.Channel()
	depth, next := harness.Depth(h.T, ch, queue), 0
	deliveries, err := ch.Consume(queue, "", true, false, false, false, arguments)
	harness.Check(h.T, err)
	for range depth {
		i, _ := strconv.Atoi(string(harness.Next(h.T, deliveries).Body))
		if i > next {
			h.T.Fatalf("%s: %d came before %d", queue, i, next)
		}
		next = max(next, i+1)
	}
	if next != end {
		h.T.Fatalf("%s has %d of %d messages", queue, next, end)
	}
	return depth - end
}

// PublishNumbers publishes the numbers from first up to end, waits for their confirms, and disconnects.
func (h *Client) PublishNumbers(queue string, first, end int) {
	h.T.Helper()
	conn := h.Dial()
	ch, err := conn.Channel()
	harness.Check(h.T, err)
	harness.Check(h.T, ch.Confirm(false))
	var confirms []*amqp091.DeferredConfirmation
	for n := first; n < end; n++ {
		confirm, err := ch.PublishWithDeferredConfirm("", queue, false, false, amqp091.Publishing{
			DeliveryMode: amqp091.Persistent, MessageId: fmt.Sprint("m", n), Body: fmt.Append(nil, n),
		})
		harness.Check(h.T, err)
		confirms = append(confirms, confirm)
	}
	for _, confirm := range confirms {
		if !confirm.Wait() {
			h.T.Fatal("a publish was refused")
		}
	}
	harness.Check(h.T, conn.Close())
}

// AwaitNumbers reads the numbers below end, in order. Only one that has been seen may come again.
func (h *Client) AwaitNumbers(queue string, end int) (repeats int) {
	h.T.Helper()
	ch := h.Channel()
	defer ch.Close()
	deliveries, err := ch.Consume(queue, "", true, false, false, false, nil)
	harness.Check(h.T, err)
	for next := 0; next < end; {
		switch n, err := strconv.Atoi(string(harness.Next(h.T, deliveries).Body)); {
		case err != nil || n > next:
			h.T.Fatalf("got message %d (%v), and %d is missing", n, err, next)
		case n == next:
			next++
		default:
			repeats++
		}
	}
	return repeats
}
