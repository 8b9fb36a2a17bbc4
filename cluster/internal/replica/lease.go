package replica

import (
	"bytes"
	"fmt"
	"slices"
	"time"

	"github.com/hashicorp/raft"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/store"
)

// A Lease is the right of one node's latest incarnation to serve clients.
type Lease struct {
	Node        string
	Incarnation command.Incarnation
	Nonce       uint64
	// Next is the number of the only proposal that it may apply now.
	Next   uint64
	Up     bool
	pieces uint64
}

// progress is the record that says how far the stored machine has come.
type progress struct {
	applied uint64
	leases  []Lease
}

func (p *progress) walk(w *codec.Walker) {
	codec.Uint(w, &p.applied)
	codec.List(w, &p.leases, func(s *Lease) {
		w.Record(func() {
			w.String(&s.Node)
			codec.Uint(w, &s.Incarnation)
			codec.Uint(w, &s.Nonce)
			codec.Uint(w, &s.Next)
			w.Flags(&s.Up)
			codec.Uint(w, &s.pieces)
		})
	})
}

func (s *Lease) pieceKey(i uint64) []byte { return store.Replica.Key(uint64(s.Incarnation), i) }

func (r *Replica) applyEntry(logged *raft.Log) error {
	var e Entry
	if err := e.decode(logged.Data); err != nil {
		return err
	}
	if e.Kind != Activate && e.Level > r.store.Level() {
		return fmt.Errorf("it is at level %d, and the state has only reached level %d", e.Level, r.store.Level())
	}
	now := message.Millis(logged.AppendedAt.UnixMilli())
	switch e.Kind {
	case Activate:
		if err := r.activate(logged.Index, e.Level); err != nil {
			return err
		}
	case Begin:
		r.begin(now, &e)
	case Tick:
		start := time.Now()
		r.command(now, &command.Tick{})
		r.tickTime.Add(int64(time.Since(start)))
	case End:
		if s := r.expecting(&e); s != nil {
			r.command(now, &command.NodeDown{Incarnation: s.Incarnation})
		}
	case Commands, Piece, Hash:
		if s := r.expecting(&e); s != nil {
			if err := r.applyProposal(now, s, &e); err != nil {
				return err
			}
		}
	default:
		return fmt.Errorf("its kind, %d, is unknown to this TandemQ", e.Kind)
	}
	for i := range r.leases {
		if s := &r.leases[i]; s.Up && r.machine.Incarnation(s.Node) != s.Incarnation {
			s.Up = false
			r.takePieces(s)
		}
	}
	return nil
}

func (r *Replica) expecting(e *Entry) *Lease {
	for i := range r.leases {
		if s := &r.leases[i]; s.Up && s.Incarnation == e.Incarnation && s.Next == e.Sequence {
			return s
		}
	}
	return nil
}

func (r *Replica) begin(now message.Millis, e *Entry) {
	i := slices.IndexFunc(r.leases, func(s Lease) bool { return s.Node == e.Node })
	if i < 0 {
		i, r.leases = len(r.leases), append(r.leases, Lease{Node: e.Node})
	}
	if s := &r.leases[i]; s.Incarnation == e.Incarnation {
		r.takePieces(s)
		r.command(now, &command.NodeUp{Node: e.Node})
		*s = Lease{Node: e.Node, Incarnation: r.machine.Incarnation(e.Node), Nonce: e.Nonce, Up: true}
	}
}

func (r *Replica) applyProposal(now message.Millis, s *Lease, e *Entry) error {
	s.Next++
	switch e.Kind {
	case Piece:
		r.store.Durable().Put(s.pieceKey(s.pieces), e.Payload)
		s.pieces++
		return nil
	case Hash:
		return r.beginDigest()
	default:
	}
	if s.pieces > 0 {
		e.Payload = bytes.Join(append(r.takePieces(s), e.Payload), nil)
	}
	for w, first := codec.Reader(e.Payload), true; len(w.Buffer()) > 0; first = false {
		var b command.Batch
		b.Walk(&w)
		if w.Err() != nil {
			return fmt.Errorf("it has a command that this TandemQ cannot read: %w", w.Err())
		}
		if first {
			r.apply(now, b)
		} else {
			r.applyMore(b)
		}
	}
	return nil
}

func (r *Replica) readPieces(s *Lease) (pieces [][]byte) {
	for i := range s.pieces {
		piece, ok := r.store.Durable().Get(s.pieceKey(i))
		if !ok {
			panic(store.Failure{Err: fmt.Errorf("record %q is missing", s.pieceKey(i))})
		}
		pieces = append(pieces, piece)
	}
	return pieces
}

func (r *Replica) takePieces(s *Lease) [][]byte {
	pieces := r.readPieces(s)
	for i := range s.pieces {
		r.store.Durable().Delete(s.pieceKey(i))
	}
	s.pieces = 0
	return pieces
}

func (r *Replica) command(now message.Millis, c command.Command) {
	r.apply(now, command.Batch{Commands: []command.Command{c}})
}

func (r *Replica) apply(now message.Millis, b command.Batch) {
	before := len(r.effects)
	r.effects = r.machine.Apply(now, b, r.effects)
	r.endBatch(before)
}

func (r *Replica) applyMore(b command.Batch) {
	before := len(r.effects)
	r.effects = r.machine.ApplyMore(b, r.effects)
	r.endBatch(before)
}
