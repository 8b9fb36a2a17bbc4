package protocol

import (
	"sync/atomic"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/protocol/spool"
)

// These stand for the memory of an effect's Reply, and of each unsettled message that it lists.
const (
	replySize     = 128
	unsettledSize = 32
)

// An inbox holds the effects that the log has released to a connection. The
// core's windows bound the deliveries in it, the reader bounds the rest, and the
// spool bounds the memory of all inboxes together.
type inbox struct {
	conn    *Conn
	wake    chan struct{}
	effects spool.Queue
	// answers is the cost of the effects that no window bounds, and replies is
	// the memory of their Reply fields.
	answers, replies atomic.Int64
	eviction         atomic.Pointer[string]
}

// Receive implements commandlog.Receiver. It may wait for the disk, but never for a client.
func (in *inbox) Receive(effects []command.Effect) {
	in.Keep(effects)
	in.wakeWriter()
	in.conn.spool().AwaitRoom()
}

// Keep implements commandlog.Flusher.
func (in *inbox) Keep(effects []command.Effect) {
	var answers answerCount
	for i := range effects {
		answers.add(&effects[i])
	}
	in.countAnswers(answers, 1)
	in.effects.Push(in.conn.spool(), effects)
}

// Evict implements commandlog.Receiver.
func (in *inbox) Evict(reason string) {
	in.eviction.Store(&reason)
	in.wakeWriter()
}

func (in *inbox) wakeWriter() {
	select {
	case in.wake <- struct{}{}:
	default:
	}
}

// An answerCount sums up the effects that no window bounds.
type answerCount struct{ cost, replies int64 }

func (a *answerCount) add(e *command.Effect) {
	if e.Reply != nil {
		a.replies += replySize
		if link := e.Reply.Link; link != nil {
			listed := int64(len(link.Deliveries)+len(link.Publishes)) * unsettledSize
			a.replies, a.cost = a.replies+listed, a.cost+listed
		}
	}
	if e.Reply != nil || e.Kind != command.Delivered {
		a.cost += int64(e.Cost())
	}
}

func (in *inbox) countAnswers(a answerCount, sign int64) {
	if a.cost != 0 {
		in.answers.Add(sign * a.cost)
		in.replies.Add(sign * a.replies)
	}
}
