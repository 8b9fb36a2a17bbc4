package broker

import (
	"github.com/tandemq/tandemq/core/access"
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/queue"
)

// A requester is whom a purge answers. Await cannot, since the count is known only at the end.
type requester struct {
	conn    command.ConnID
	channel command.ChannelID
	ref     uint32
}

func (r *requester) walk(w *codec.Walker) {
	codec.Uint(w, &r.conn)
	codec.Uint(w, &r.channel)
	codec.Uint(w, &r.ref)
}

func (m *Machine) purgeQueue(ch *channel, c *command.PurgeQueue) *command.Error {
	switch q, err := ch.queueFor(access.Read, c.Name); {
	case err != nil:
		return err
	case q.Type == queue.Stream:
		return command.Refuse(command.NotImplemented, "queue.purge not supported by stream queues %s", q)
	case q.held() || q.job != 0:
		return errWait
	default:
		q.purger = &requester{ch.conn.id, ch.number, c.Ref}
		m.run(q)
		return nil
	}
}

func (m *Machine) continuePurging(q *queueState) (done bool) {
	if q.purger == nil {
		return true
	}
	purged, done := q.Purge()
	if done {
		m.answerPurge(q, purged+m.discardDelayed(q))
		m.wake(q)
	}
	return done
}

func (m *Machine) answerPurge(q *queueState, purged uint64) {
	r := q.purger
	q.purger = nil
	if ch := m.channel(r.conn, r.channel); ch != nil {
		m.reply(ch, command.On{Ref: r.ref}, command.Reply{Name: q.declared.Name, Messages: purged})
	}
}
