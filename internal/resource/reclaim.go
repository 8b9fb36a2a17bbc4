package resource

import (
	"context"
	"time"
)

const (
	// A node is calm if it has deleted less than calmBytes in a calmPeriod.
	calmPeriod = 3 * time.Second
	calmBytes  = 1 << 20
	// Once it has deleted worthBytes, their room is freed when it is calm, or after busyPeriod.
	worthBytes = 16 << 20
	busyPeriod = 5 * time.Minute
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
	for last := time.Now(); ; {
		select {
		case <-ctx.Done():
			return
		case <-time.After(calmPeriod):
		}
		before := seen
		seen = m.config.Store.Discarded()
		reclaimed = min(reclaimed, seen)
		if seen-reclaimed >= worthBytes && (seen-before < calmBytes || time.Since(last) > busyPeriod) {
			m.reclaim(ctx, false)
			reclaimed, last = seen, time.Now()
		}
	}
}
