package migrate

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/migrate/internal/wire"
	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
)

var errNacked = errors.New("TandemQ refused a message, as a full queue does")

// A worker moves one batch of one queue at a time, over one connection to each broker.
type worker struct {
	*migration
	// stopping ends the work after the current batch.
	stopping context.Context

	vhost    string
	from, to *wire.Conn
	// consumed numbers the consumers, and published the messages on the channel to the destination.
	consumed, published uint64
	// batch has the source's tags of the latest publishes, which are not yet acknowledged.
	batch []uint64
}

// hangUp makes the source requeue whatever has not been acknowledged. Unlike a nack,
// that puts messages back at the head of every type of queue.
func (w *worker) hangUp() {
	w.to.Close()
	w.from.Close()
	w.from, w.to, w.published, w.batch = nil, nil, 0, nil
}

// visit gives a queue its turn.
func (w *worker) visit(ctx context.Context, q *queue) error {
	target, err := w.target(ctx, q)
	if err != nil {
		return err
	}
	if w.vhost != q.VHost || w.from == nil || w.aim(q) != nil {
		err = w.connect(ctx, q)
	}
	if err == nil && q.isStream() {
		err = w.copyStream(ctx, q)
	} else if err == nil {
		err = w.drain(ctx, q, target)
	}
	if err != nil {
		w.hangUp()
	}
	return err
}

// target returns the destination's queue, if that would keep the messages as well as the source does.
func (w *worker) target(ctx context.Context, q *queue) (*listedQueue, error) {
	var target listedQueue
	err := w.destination.get(ctx, path("queues", q.VHost, q.Name), &target)
	ttl, expires := target.limit("message-ttl")
	switch before, expired := q.listed.limit("message-ttl"); {
	case api.Refused(err, http.StatusNotFound):
		q.missing = true
		return nil, errors.New("TandemQ has no such queue")
	case err != nil:
		return nil, err
	case (target.Type == stream) != q.isStream():
		return nil, fmt.Errorf("its type is %s on the source, and %s on TandemQ", q.Type, target.Type)
	case bool(q.listed.Durable && !target.Durable):
		return nil, errors.New("it is durable on the source, and not on TandemQ")
	case expires && ttl == 0 && !q.isStream():
		return nil, errors.New("its message-ttl on TandemQ is 0, which would drop what is moved")
	case expires && (!expired || ttl < before) && !q.warnedOfTTL:
		q.warnedOfTTL = true
		w.say(fmt.Sprintf("%v: on TandemQ its messages expire after %d ms", q.queueName, ttl))
	}
	return &target, nil
}

func (w *worker) connect(ctx context.Context, q *queue) (err error) {
	w.hangUp()
	w.vhost = q.VHost
	if w.to, err = w.destination.dial(ctx, q.VHost); err != nil {
		return err
	}
	if w.from, err = w.source.dial(ctx, q.VHost); err != nil {
		return err
	}
	if _, err = wire.Call[*codec091.ConfirmSelectOK](w.to, &codec091.ConfirmSelect{}); err != nil {
		return err
	}
	return w.aim(q)
}

// aim sends later publishes straight to q. It also shows that both connections work.
func (w *worker) aim(q *queue) error {
	insert := &codec091.QueueDeclare{Queue: q.Name, Passive: true, Arguments: message.Table{{Name: insertArgument, Value: true}}}
	if _, err := wire.Call[*codec091.QueueDeclareOK](w.to, insert); err != nil {
		return fmt.Errorf("TandemQ: %w", err)
	}
	return q.count(w.from)
}

func (w *worker) consume(q *queue, prefetch int, arguments message.Table) (tag string, err error) {
	w.consumed++
	tag = "tandemq-migrate-" + strconv.FormatUint(w.consumed, 10)
	if _, err = wire.Call[*codec091.BasicQosOK](w.from, &codec091.BasicQos{PrefetchCount: uint16(prefetch)}); err == nil {
		_, err = wire.Call[*codec091.BasicConsumeOK](w.from, &codec091.BasicConsume{Queue: q.Name, ConsumerTag: tag, Arguments: arguments})
	}
	return tag, err
}

// A delivery is a message as it was published.
type delivery struct {
	tag              uint64
	exchange, key    string
	properties, body []byte
	// position is the header that the queue added: a stream's offset, or a delivery count.
	position message.Value
}

func (d *delivery) size() int64 { return int64(len(d.properties) + len(d.body)) }

func unpack(q *queue, e wire.Event) (d delivery, _ error) {
	switch m := e.Method.(type) {
	case *codec091.BasicDeliver:
		d = delivery{tag: m.DeliveryTag, exchange: m.Exchange, key: m.RoutingKey}
	case *codec091.BasicGetOK:
		d = delivery{tag: m.DeliveryTag, exchange: m.Exchange, key: m.RoutingKey}
	default:
		return d, wire.Unexpected(e)
	}
	d.properties, d.body = e.Properties, e.Body
	added := "x-delivery-count"
	if q.isStream() {
		added = offsetHeader
	}
	if q.Type == classic {
		return d, nil
	}
	var p codec091.Properties
	if err := p.Parse(e.Properties); err != nil {
		return d, err
	}
	var has bool
	d.position, has = p.Headers.Get(added)
	if has {
		p.Headers = p.Headers.Edit(nil, nil, added)
		if len(p.Headers) == 0 {
			p.Flags &^= codec091.HasHeaders
		}
		d.properties = p.Append(nil)
	}
	return d, nil
}

func (w *worker) forward(d *delivery) {
	w.to.Publish(d.exchange, d.key, d.properties, d.body)
	w.published++
	w.batch = append(w.batch, d.tag)
}

// confirms waits for the destination's word on the batch, and says which messages it has taken.
func (w *worker) confirms() (taken []bool, failure error) {
	taken, answered := make([]bool, len(w.batch)), make([]bool, len(w.batch))
	first := w.published - uint64(len(w.batch)) + 1
	for open := len(w.batch); open > 0; {
		e, err := w.to.Next(wire.Patience)
		if err != nil {
			return taken, fmt.Errorf("TandemQ: %w", err)
		}
		var tag uint64
		var multiple, acked bool
		switch m := e.Method.(type) {
		case *codec091.BasicAck:
			tag, multiple, acked = m.DeliveryTag, m.Multiple, true
		case *codec091.BasicNack:
			tag, multiple, failure = m.DeliveryTag, m.Multiple, errNacked
		default:
			return taken, wire.Unexpected(e)
		}
		for i := range w.batch {
			if own := first + uint64(i); !answered[i] && (own == tag || multiple && own < tag) {
				answered[i], taken[i] = true, acked
				open--
			}
		}
	}
	return taken, failure
}

func (w *worker) credit(q *queue, moved int) {
	q.Moved += int64(moved)
	w.moved.Add(int64(moved))
	w.waiting.Add(-int64(moved))
}
