package replica

import (
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/level"
)

// A Kind says what an entry does. Its number is in the log.
type Kind uint8

const (
	// Begin starts Node's next incarnation, if its latest is still Incarnation.
	// The proposer knows its own by Nonce.
	Begin Kind = iota + 1
	// Commands, Piece and Hash count only as number Sequence of a live Incarnation.
	// Commands applies the batches in Payload, and renews the lease even if there are none.
	Commands
	// Piece stages a Payload, which the next Commands completes.
	Piece
	// Hash makes every replica compute its digest.
	Hash
	// End ends Incarnation, unless it has had proposal number Sequence since.
	End
	// Tick passes a Tick to the machine.
	Tick
	// Activate raises the replica to Level, unless it is there already.
	Activate
)

// An Entry is the data of one command in the Raft log. Each is safe to log twice.
type Entry struct {
	// Level is the first byte, so a binary that lacks it stops there. 0 means the first.
	Level       level.Level
	Kind        Kind
	Incarnation command.Incarnation
	Sequence    uint64
	Nonce       uint64
	Node        string
	Payload     []byte
}

func (e *Entry) walkHead(w *codec.Walker) {
	codec.Uint(w, &e.Kind)
	codec.Uint(w, &e.Incarnation)
	codec.Uint(w, &e.Sequence)
	codec.Uint(w, &e.Nonce)
	w.String(&e.Node)
}

// Encode returns the level, the head and the payload, in new memory.
func (e Entry) Encode() []byte {
	w := codec.Writer([]byte{byte(max(e.Level, level.First))})
	w.Record(func() { e.walkHead(&w) })
	return append(w.Buffer(), e.Payload...)
}

// decode leaves the payload in data.
func (e *Entry) decode(data []byte) error {
	if len(data) == 0 {
		return codec.ErrDamaged
	}
	if err := level.Check(int(data[0])); err != nil {
		return err
	}
	e.Level = level.Level(data[0])
	w := codec.Reader(data[1:])
	w.Record(func() { e.walkHead(&w) })
	e.Payload = w.Buffer()
	return w.Err()
}
