package pace

import (
	"context"
	"time"

	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/core/report"
)

// Log returns a log that answers a job's costly queries in turns. A turn goes on
// after the answer, and so covers the work on it too.
func Log(log commandlog.Log) commandlog.Log { return pacedLog{log} }

type pacedLog struct{ commandlog.Log }

func isCostly(q report.Query) bool {
	switch q.(type) {
	case interface{ Resume(report.Cursor) }, *report.NamedQueues, *report.Declared, *report.Peek, *report.Delayed, *report.Explain:
		return true
	}
	return false
}

// Query waits for the disk and for other nodes before the turn, and not within it.
func (l pacedLog) Query(ctx context.Context, q report.Query) (report.Result, error) {
	Rest(ctx)
	if Of(ctx) == nil || !isCostly(q) {
		return l.Log.Query(ctx, q)
	}
	if _, err := l.Log.Query(ctx, &report.Status{}); err != nil {
		return nil, err
	}
	return l.QueryLocal(ctx, q)
}

// QueryLocal charges the machine's time twice, so that polling gets half as much of it.
func (l pacedLog) QueryLocal(ctx context.Context, q report.Query) (report.Result, error) {
	j := Of(ctx)
	if j == nil || !isCostly(q) {
		return l.Log.QueryLocal(ctx, q)
	}
	if err := Room(ctx); err != nil {
		return nil, err
	}
	if err := Work(ctx); err != nil {
		return nil, err
	}
	began := time.Now()
	result, err := l.Log.QueryLocal(ctx, q)
	j.pool.mu.Lock()
	defer j.pool.mu.Unlock()
	j.pool.charge(j, min(time.Since(began), turnLength))
	return result, err
}
