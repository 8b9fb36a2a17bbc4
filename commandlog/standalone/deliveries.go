package standalone

import (
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/store"
)

// A node bounds the bytes that wait for its connections, but only once they have
// them. These bound what the log has read and not yet handed over.
const (
	dispatchBytes = 4 << 20
	maxHeldBytes  = 16 << 20
)

// pace follows a batch, and takes its effects. After many bytes it dispatches in the
// middle of a round, and waits for the disk if too many of them do.
func (l *Log) pace(added []command.Effect) {
	for i := range added {
		l.unpaced += added[i].Cost()
	}
	if l.unpaced < dispatchBytes {
		return
	}
	l.unpaced = 0
	l.dispatch()
	if l.HeldBytes() <= maxHeldBytes {
		return
	}
	if err := l.sync(); err != nil {
		panic(store.Failure{Err: err})
	}
	l.dispatch()
}
