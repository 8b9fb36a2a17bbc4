package migrate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/tandemq/tandemq/migrate/internal/wire"
	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
)

const (
	// maxCounters bounds the connections that are kept open for counting.
	maxCounters          = 64
	defaultDeliveryLimit = 20
)

type queueName struct {
	VHost string `json:"vhost"`
	Name  string `json:"name"`
}

func (n queueName) String() string { return describe("queue", n.Name, n.VHost) }

// A queue is one of the source's. During a pass it belongs to one worker.
type queue struct {
	Count
	listed    listedQueue
	consumers int
	// gone is from the source, and missing is from the destination.
	gone, missing bool
	// An abandoned queue gets no more turns, since each would count against its delivery limit.
	abandoned bool
	retryAt   time.Time
	// needs is the size of a first message for which the destination had no room.
	needs int64
	// caughtUp says that a stream has been copied to its end.
	caughtUp    bool
	warnedOfTTL bool
}

func (q *queue) isStream() bool { return q.Type == stream }

func (q *queue) fail(err error) {
	if err != nil {
		q.Problem = err.Error()
	}
}

// track takes the source's current list. A queue that has gone is kept only for its count.
func (m *migration) track(list []listedQueue) {
	for _, q := range m.queues {
		q.gone = true
	}
	for _, listed := range list {
		name := queueName{listed.VHost, listed.Name}
		if m.queues[name] == nil {
			m.queues[name] = &queue{Count: Count{queueName: name}}
		}
		q := m.queues[name]
		q.listed, q.Type, q.gone = listed, listed.Type, false
	}
	maps.DeleteFunc(m.queues, func(_ queueName, q *queue) bool { return q.gone && q.Moved == 0 })
}

func (m *migration) sorted() []*queue {
	return slices.SortedFunc(maps.Values(m.queues), func(a, b *queue) int {
		return cmp.Or(cmp.Compare(a.VHost, b.VHost), cmp.Compare(a.Name, b.Name))
	})
}

// warn notes how a queue that has messages could lose them, though the migration does not.
func (m *migration) warn(q *queue) {
	if q.Left == 0 {
		return
	}
	note := func(format string, args ...any) { m.report.note(q.String(), format, args...) }
	if !q.listed.Durable {
		note("is not durable, so a restart of TandemQ drops its messages")
	}
	if q.listed.AutoDelete && q.consumers > 0 {
		note("is auto-delete: if its consumers leave the source, the messages that have not moved go with it")
	}
	if ttl, ok := q.listed.limit("message-ttl"); ok {
		note("its messages expire %v after they have moved", time.Duration(ttl)*time.Millisecond)
	}
	if unused, ok := q.listed.limit("expires"); ok {
		note("is deleted with its messages if no consumer comes to TandemQ within %v", time.Duration(unused)*time.Millisecond)
	}
	limit, limited := q.listed.limit("delivery-limit")
	switch _, bounded := q.listed.limit("max-length-bytes"); {
	case q.isStream() && (bounded || q.listed.Arguments["x-max-age"] != nil || q.listed.Policy["max-age"] != nil):
		note("TandemQ applies its retention message by message, and counts age from the copy")
	case q.Type == quorum && limited && limit < defaultDeliveryLimit:
		note("has a delivery limit of %d, and the source counts a killed migration as a delivery", limit)
	case q.Type == quorum && !limited && strings.HasPrefix(m.source.overview.Version, "3."):
		m.report.note("quorum queues", "have a delivery limit of %d on TandemQ, unless a policy sets another", defaultDeliveryLimit)
	}
}

// A counter asks the source how many messages are ready, which its HTTP API knows only late.
type counter struct {
	source *side
	conns  map[string]*wire.Conn
	// down is the last failure to connect, which stands for a moment for its whole virtual host.
	down struct {
		vhost string
		until time.Time
		err   error
	}
}

func (c *counter) count(ctx context.Context, q *queue) (err error) {
	conn, cached := c.conns[q.VHost]
	if !cached {
		if c.down.vhost == q.VHost && time.Now().Before(c.down.until) {
			return c.down.err
		}
		if c.conns == nil || len(c.conns) >= maxCounters {
			c.close()
		}
		if conn, err = c.source.dial(ctx, q.VHost); err != nil {
			c.down.vhost, c.down.until, c.down.err = q.VHost, time.Now().Add(retryPause/2), err
			return err
		}
		c.conns[q.VHost] = conn
	}
	if err = q.count(conn); err != nil {
		conn.Close()
		delete(c.conns, q.VHost)
		if cached {
			return c.count(ctx, q) // the connection may have broken long ago
		}
	}
	return err
}

func (c *counter) close() {
	for _, conn := range c.conns {
		conn.Close()
	}
	c.conns, c.down.until = map[string]*wire.Conn{}, time.Time{}
}

func (q *queue) count(source *wire.Conn) error {
	ok, err := wire.Call[*codec091.QueueDeclareOK](source, &codec091.QueueDeclare{Queue: q.Name, Passive: true})
	if refusal, is := errors.AsType[*wire.Refusal](err); is && refusal.Code == codec091.NotFound && strings.Contains(refusal.Text, "no queue") {
		q.gone, q.Left, q.consumers = true, 0, 0 // the same code with another text is for a node that is down
		return nil
	} else if err != nil {
		return err
	}
	q.Left, q.consumers = int64(ok.Messages), int(ok.Consumers)
	return nil
}

// countLeft finds what is still only on the source. After a full run, it also waits
// for the statistics on queues without consumers, whose messages a basic.get may hold.
func (m *migration) countLeft(ctx context.Context, thorough bool) error {
	m.counter.close()
	recount := func(q *queue) {
		switch err := m.counter.count(ctx, q); {
		case err != nil:
			q.fail(err)
		case q.Left == 0:
			q.Problem = ""
		}
	}
	suspects := map[queueName]*queue{}
	for _, q := range m.sorted() {
		switch {
		case q.gone:
			q.Left, q.Problem = 0, ""
		case q.isStream():
			q.Left = 0
			if !q.caughtUp {
				q.Problem = cmp.Or(q.Problem, "it has not been copied to its end")
			}
		default:
			// RabbitMQ counts whoever holds a quorum queue's message as a consumer.
			recount(q)
			if q.consumers > 0 || thorough && (q.Type != quorum || m.source.isTandemQ()) {
				suspects[q.queueName] = q
			}
		}
	}
	// The statistics may still show what this run has held, so only a count that lasts is believed.
	for giveUp := time.Now().Add(2 * m.source.statisticsLag); len(suspects) > 0; sleep(ctx, retryPause/4) {
		var list []listedQueue
		if err := m.source.get(ctx, "queues"+queueColumns, &list); err != nil {
			return err
		}
		held, early := map[queueName]*queue{}, time.Since(m.started) < 2*m.source.statisticsLag
		for _, listed := range list {
			if q := suspects[queueName{listed.VHost, listed.Name}]; q != nil {
				if q.Unacked > 0 {
					recount(q) // they may have been requeued
				}
				q.Unacked = listed.Unacked
				if q.Unacked > 0 || early && q.Type == quorum {
					held[q.queueName] = q
				}
			}
		}
		suspects = held
		if time.Now().After(giveUp) {
			break
		}
	}
	for _, q := range suspects {
		if q.Unacked > 0 && q.Problem == "" {
			q.Problem = fmt.Sprintf("applications hold %d of its messages unacknowledged", q.Unacked)
		}
	}
	return nil
}
