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
	// What is deleted is only an estimate, so even a little waits for maxPeriods at most.
	maxPeriods = 100
)

// A reclaimPlan decides, once in each period, whether to free the room of what is deleted.
type reclaimPlan struct {
	// seen is what had been deleted by the last period, and reclaimed by the last freeing.
	seen, reclaimed int64
	// waited counts the periods since then in which something was left.
	waited int
}

func (p *reclaimPlan) isDue(discarded int64) bool {
	added := discarded - p.seen
	p.seen, p.reclaimed = discarded, min(p.reclaimed, discarded)
	waiting := discarded - p.reclaimed
	if waiting > 0 {
		p.waited++
	}
	calm := waiting >= worthBytes && added < waiting/calmShare
	if !calm && p.waited < maxPeriods {
		return false
	}
	p.reclaimed, p.waited = discarded, 0
	return true
}

// reclaimRoom frees disk when things are calm, and again and again while it is short.
func (m *Monitor) reclaimRoom(ctx context.Context) {
	var (
		plan    reclaimPlan
		urgency chore
	)
	periods := time.NewTicker(calmPeriod)
	defer periods.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-m.short:
			urgency.do(func() { m.reclaim(ctx, true) })
		case <-periods.C:
			if plan.isDue(m.config.Store.Discarded()) {
				m.reclaim(ctx, false)
			}
		}
	}
}

func (m *Monitor) reclaim(ctx context.Context, urgent bool) {
	if err := m.config.Store.Reclaim(ctx, urgent); err != nil && ctx.Err() == nil {
		m.config.Logger.Error().Err(err).Msg("cannot free the room of deleted messages")
	}
}
