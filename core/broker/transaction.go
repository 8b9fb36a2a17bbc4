package broker

import (
	"slices"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
)

// A stagedOutcome waits for its transaction to commit.
type stagedOutcome struct {
	txn         uint32
	channel     command.ChannelID
	tag         uint64
	outcome     command.Outcome
	annotations message.Table
}

func (s *stagedOutcome) walk(w *codec.Walker) {
	codec.Uint(w, &s.txn)
	codec.Uint(w, &s.channel)
	codec.Uint(w, &s.tag)
	codec.Uint(w, &s.outcome)
	w.Table(&s.annotations)
}

func (m *Machine) stage(ch *channel, d *delivery, c *command.Settle) {
	m.env.Charge(2)
	d.staged = true
	ch.staged++
	ch.unsettled.touch(d)
	ch.conn.staged = append(ch.conn.staged, stagedOutcome{c.Txn, ch.number, d.tag, c.Outcome, c.Annotations})
	m.changed(ch.conn, false)
}

// unstage removes and returns the staged outcomes that match.
func (m *Machine) unstage(conn *connection, matches func(*stagedOutcome) bool) (removed []stagedOutcome) {
	m.env.Charge(len(conn.staged) / 8)
	conn.staged = slices.DeleteFunc(conn.staged, func(s stagedOutcome) bool {
		if !matches(&s) {
			return false
		}
		ch := conn.channels[s.channel]
		d := ch.unsettled.find(s.tag)
		d.staged = false
		ch.staged--
		ch.unsettled.touch(d)
		m.touch(ch)
		m.changed(conn, false)
		removed = append(removed, s)
		return true
	})
	if len(conn.staged) == 0 {
		conn.staged = nil
	}
	return removed
}

func (m *Machine) rollback(ch *channel, c *command.Rollback) *command.Error {
	m.unstage(ch.conn, func(s *stagedOutcome) bool { return s.txn == c.Txn })
	m.reply(ch, c.On, command.Reply{})
	return nil
}

func (m *Machine) commit(ch *channel, c *command.Commit) *command.Error {
	outcomes := m.unstage(ch.conn, func(s *stagedOutcome) bool { return s.txn == c.Txn })
	if len(outcomes) < int(c.Outcomes) {
		return command.Refuse(command.PreconditionFailed, "%d of the transaction's %d deliveries are no longer held", int(c.Outcomes)-len(outcomes), c.Outcomes)
	}
	turn := m.turn
	copied, err := m.checkCommit(ch, c, outcomes)
	if err != nil {
		return err
	}
	m.bulky = copied > bulkyCommit
	defer func() { m.bulky = false }()
	m.turn = turn // the same seeds give the same routes
	for _, p := range c.Publishes {
		x, _ := ch.exchangeOf(&p.Message)
		m.plan(x, &p.Message, ch.conn.id, fromClient)
		m.countPublish(ch, x, p)
		m.carryOut(p)
		m.returnIfUnrouted(ch, p)
	}
	for _, s := range outcomes {
		on := ch.conn.channels[s.channel]
		m.settle(on, on.unsettled.find(s.tag), s.outcome, s.annotations)
		m.resume(on)
	}
	m.reply(ch, c.On, command.Reply{})
	return nil
}
