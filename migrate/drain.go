package migrate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/tandemq/tandemq/migrate/internal/wire"
	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
)

// deliveryWait is how long to wait for a message that was ready, but that may have
// expired or gone to another consumer.
const deliveryWait = 2 * time.Second

var errFull = errors.New("the queue on TandemQ is at its length limit: consume from it or raise the limit, and the rest can move")

// drain moves the messages that were ready when the turn began.
func (w *worker) drain(ctx context.Context, q *queue, target *listedQueue) error {
	if q.listed.Arguments["x-single-active-consumer"] == true && q.consumers > 0 {
		return errors.New("its single active consumer is still on the source")
	}
	turn := q.Left
	if w.Follow {
		turn = min(turn, followTurn)
	}
	for end := q.Moved + turn; q.Moved < end && q.Left > 0 && w.stopping.Err() == nil; {
		count, bytes, limited := room(target)
		if count <= 0 || bytes < max(1, q.needs) {
			return errFull
		}
		count = min(count, q.Left, batchSize)
		// A requeue counts against a delivery limit, so take no more than can be sure to move.
		if limit, ok := q.listed.limit("delivery-limit"); q.Type == quorum && (bytes < math.MaxInt64 || ok && limit == 0) {
			count = 1
		}
		before := q.Moved
		if err := w.moveBatch(q, int(count), bytes); err != nil {
			return err
		}
		// The answer also shows that the source has read the acknowledgements.
		if err := q.count(w.from); err != nil || q.Moved == before {
			return err
		}
		if limited {
			var err error
			if target, err = w.target(ctx, q); err != nil {
				return err
			}
		}
	}
	return nil
}

// room is what a queue can take without dropping or refusing anything.
func room(target *listedQueue) (count, bytes int64, limited bool) {
	count, bytes = math.MaxInt64, math.MaxInt64
	if most, ok := target.limit("max-length"); ok {
		count, limited = most-target.Ready, true
	}
	if most, ok := target.limit("max-length-bytes"); ok {
		bytes, limited = most-target.ReadyBytes, true
	}
	return count, bytes, limited
}

// moveBatch takes up to count messages, and acknowledges those that the destination confirms.
// After an error the rest are still held, so the caller must hang up.
func (w *worker) moveBatch(q *queue, count int, bytes int64) error {
	q.needs = 0
	use := func(e wire.Event) error {
		d, err := unpack(q, e)
		if err != nil {
			return err
		}
		bytes -= d.size()
		if bytes < 0 {
			q.needs = d.size()
			return errFull
		}
		w.forward(&d)
		return nil
	}
	// Cancelling a consumer would delete an auto-delete queue.
	take := w.takeByConsumer
	if q.listed.AutoDelete {
		take = w.takeByGet
	}
	takeErr := take(q, count, use)
	taken, err := w.confirms()

	run := slices.Index(append(taken, false), false)
	if run > 0 {
		w.from.Send(&codec091.BasicAck{DeliveryTag: w.batch[run-1], Multiple: true})
	}
	w.credit(q, run)
	for i := run; i < len(taken); i++ {
		if taken[i] {
			w.from.Send(&codec091.BasicAck{DeliveryTag: w.batch[i]})
			w.credit(q, 1)
		}
	}
	w.batch = w.batch[:0]

	refusal, is := errors.AsType[*wire.Refusal](err)
	if is && refusal.Code != codec091.ConnectionForced && refusal.Code != codec091.NotFound || errors.Is(err, errNacked) {
		q.abandoned = q.Type == quorum
		if q.abandoned {
			return fmt.Errorf("%w; this run does not try again, since that counts against the delivery limit", err)
		}
	}
	return cmp.Or(err, takeErr)
}

// takeByConsumer cancels before anything is acknowledged, so the source sends no more than count.
func (w *worker) takeByConsumer(q *queue, count int, use func(wire.Event) error) error {
	tag, err := w.consume(q, count, nil)
	for ; err == nil && count > 0; count-- {
		var e wire.Event
		if e, err = w.from.Next(deliveryWait); err == nil {
			err = use(e)
		}
	}
	if err != nil && !errors.Is(err, wire.ErrIdle) {
		return err
	}
	for w.from.Send(&codec091.BasicCancel{ConsumerTag: tag}); ; {
		e, err := w.from.Next(wire.Patience)
		if _, done := e.Method.(*codec091.BasicCancelOK); done || err != nil {
			return err
		}
		if err := use(e); err != nil {
			return err
		}
	}
}

func (w *worker) takeByGet(q *queue, count int, use func(wire.Event) error) error {
	for range count {
		w.from.Send(&codec091.BasicGet{Queue: q.Name})
	}
	for range count {
		e, err := w.from.Next(wire.Patience)
		if _, empty := e.Method.(*codec091.BasicGetEmpty); err == nil && !empty {
			err = use(e)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
