package replica

import (
	"fmt"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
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
)

// An Entry is the data of one command in the Raft log. Each is safe to log twice.
type Entry struct {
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

// Encode returns the format version, the head and the payload, in new memory.
func (e Entry) Encode() []byte {
	w := codec.Writer([]byte{codec.FormatVersion})
	w.Record(func() { e.walkHead(&w) })
	return append(w.Buffer(), e.Payload...)
}

// decode leaves the payload in data.
func (e *Entry) decode(data []byte) error {
	if len(data) == 0 {
		return codec.ErrDamaged
	}
	if data[0] != codec.FormatVersion {
		return fmt.Errorf("it has format version %d, and this TandemQ reads version %d: use a newer TandemQ", data[0], codec.FormatVersion)
	}
	w := codec.Reader(data[1:])
	w.Record(func() { e.walkHead(&w) })
	e.Payload = w.Buffer()
	return w.Err()
}
