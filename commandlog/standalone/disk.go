package standalone

import (
	"cmp"
	"context"
	"io"
)

// fullCheckpoint returns once Pebble's files have all that has been submitted. Commands are applied meanwhile.
func (l *Log) fullCheckpoint() error {
	var done <-chan struct{}
	if err := l.between(context.Background(), true, func() { done = l.store.RequestFullCheckpoint() }); err != nil {
		return err
	}
	select {
	case <-done:
		return nil
	case <-l.store.Failed():
		return errStorageFailed
	case <-l.done:
		return l.Ready()
	}
}

// Export writes an image of the store, with all that has been confirmed.
func (l *Log) Export(w io.Writer) error {
	if err := l.fullCheckpoint(); err != nil {
		return err
	}
	var (
		export func(io.Writer) error
		pinErr error
	)
	// Pinning between commands keeps the store from closing meanwhile.
	if err := l.between(context.Background(), false, func() { export, pinErr = l.store.Pin() }); err != nil || pinErr != nil {
		return cmp.Or(err, pinErr)
	}
	return export(w)
}

// Discarded estimates the bytes of the messages that have been deleted from the store.
func (l *Log) Discarded() int64 { return l.store.Discarded() }

// Reclaim gives their room back to the disk. Urgency changes nothing: there is no history to give up.
func (l *Log) Reclaim(ctx context.Context, _ bool) error {
	if err := l.fullCheckpoint(); err != nil {
		return err
	}
	return l.store.Reclaim(ctx)
}
