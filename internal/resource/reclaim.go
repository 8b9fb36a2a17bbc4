package resource

import (
	"context"
	"time"
)

const (
	// Room is freed once worthBytes have been deleted, and the last period has added
	// less than one in calmShare of them. That is soon after a burst, and else seldom.
	worthBytes = 16 << 20
	calmPeriod = 3 * time.Second
	calmShare  = 10
)

// A Store can give the room of deleted messages back to the disk.
type Store interface {
	// Discarded estimates the bytes that have been deleted so far. It may start again from 0.
	Discarded() int64
	// Reclaim is urgent during an alarm, and is then called again and again.
	Reclaim(ctx context.Context, urgent bool) error
}

func (m *Monitor) reclaim(ctx context.Context, urgent bool) {
	if err := m.config.Store.Reclaim(ctx, urgent); err != nil && ctx.Err() == nil {
		m.config.Logger.Error().Err(err).Msg("cannot free the room of deleted messages")
	}
}

func (m *Monitor) reclaimWhenCalm(ctx context.Context) {
	var seen, reclaimed int64
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(calmPeriod):
		}
		before := seen
		seen = m.config.Store.Discarded()
		reclaimed = min(reclaimed, seen)
		if waiting := seen - reclaimed; waiting >= worthBytes && seen-before < waiting/calmShare {
			m.reclaim(ctx, false)
			reclaimed = seen
		}
	}
}
