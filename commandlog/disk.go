package commandlog

import (
	"cmp"
	"context"
	"io"

	"github.com/tandemq/tandemq/core/broker"
)

// Export writes an image of the store, with all that has been confirmed.
func (l *Standalone) Export(w io.Writer) error {
	var (
		export func(io.Writer) error
		pinErr error
	)
	// Pinning between commands keeps the store from closing meanwhile.
	if err := l.borrow(l.syncSubmitted, func(*broker.Machine) { export, pinErr = l.store.Pin() }); err != nil || pinErr != nil {
		return cmp.Or(err, pinErr)
	}
	return export(w)
}

// Reclaim frees the disk space of consumed messages. Commands are applied meanwhile.
func (l *Standalone) Reclaim(ctx context.Context) error {
	var settleErr error
	if err := l.borrow(l.syncSubmitted, func(*broker.Machine) { settleErr = l.store.Settle() }); err != nil || settleErr != nil {
		return cmp.Or(err, settleErr)
	}
	return l.store.Reclaim(ctx)
}
