package replica

import (
	"bytes"
	"cmp"
	"reflect"

	"github.com/hashicorp/raft"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
)

// A Loss counts what a run of entries would have done.
type Loss struct {
	Entries int
	// Messages were published, in a transaction or not. Any of them may have been confirmed.
	Messages int
	// Settlements are acknowledgements and other outcomes, each of one or more deliveries.
	Settlements int
	// Changes counts the commands that change lasting objects, by the command's name.
	Changes map[string]int
	// Unreadable entries could not be decoded.
	Unreadable int
}

// LossFrom counts what the log's entries from cut to last hold, and applies nothing.
// It reads from first, which follows the state, to join a proposal whose pieces straddle the cut.
func (r *Replica) LossFrom(log raft.LogStore, first, cut, last uint64) (Loss, error) {
	counter := lossCounter{Loss: Loss{Changes: map[string]int{}}, leases: map[command.Incarnation]*pending{}}
	err := r.locked(func() error {
		for _, l := range r.leases {
			counter.leases[l.Incarnation] = &pending{next: l.Next, ended: !l.Up, payload: bytes.Join(r.readPieces(&l), nil)}
		}
		return nil
	})
	for index := first; index <= last && err == nil; index++ {
		var e raft.Log
		err = log.GetLog(index, &e)
		if err == nil && e.Type == raft.LogCommand {
			counter.read(e.Data, index >= cut)
		}
	}
	return counter.Loss, err
}

type lossCounter struct {
	Loss
	leases map[command.Incarnation]*pending
}

// pending is an incarnation's next proposal, and the pieces before it.
type pending struct {
	next    uint64
	payload []byte
	ended   bool
}

func (c *lossCounter) read(data []byte, lost bool) {
	var e Entry
	err := e.decode(data)
	if lost {
		c.Entries++
	}
	if err != nil || e.Kind < Begin || e.Kind > Activate {
		if lost {
			c.Unreadable++
		}
		return
	}
	if e.Kind == Activate && lost {
		c.Changes["cluster upgrade"]++
	}
	if e.Kind != Commands && e.Kind != Piece && e.Kind != Hash && e.Kind != End {
		return
	}
	p := cmp.Or(c.leases[e.Incarnation], new(pending))
	c.leases[e.Incarnation] = p
	if p.ended || e.Sequence != p.next { // it came too late, twice, or out of turn
		return
	}
	p.ended = e.Kind == End
	p.next++
	p.payload = append(p.payload, e.Payload...)
	if e.Kind == Commands {
		if lost {
			c.count(p.payload)
		}
		p.payload = nil
	}
}

func (c *lossCounter) count(payload []byte) {
	for w := codec.Reader(payload); len(w.Buffer()) > 0; {
		var b command.Batch
		b.Walk(&w)
		if w.Err() != nil {
			c.Unreadable++
			return
		}
		for _, cmd := range b.Commands {
			switch cmd := cmd.(type) {
			case *command.Publish:
				c.Messages++
			case *command.Commit:
				c.Messages += len(cmd.Publishes)
			case *command.Settle:
				c.Settlements++
			case command.Admin, *command.DeclareQueue, *command.DeleteQueue, *command.PurgeQueue, *command.DeclareExchange,
				*command.DeleteExchange, *command.Bind, *command.Move, *command.CancelDelayed:
				c.Changes[reflect.TypeOf(cmd).Elem().Name()]++
			}
		}
	}
}
