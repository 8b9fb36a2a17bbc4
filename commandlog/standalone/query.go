package standalone

import (
	"context"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/report"
)

// A reading is work that runs between two commands, on the log's goroutine.
type reading struct {
	read func()
	// settled makes it wait until all that is submitted is applied and durable.
	settled bool
	done    chan struct{}
}

// Query implements commandlog.Log.
func (l *Log) Query(ctx context.Context, q report.Query) (report.Result, error) {
	return l.answer(ctx, q, true)
}

// QueryLocal implements commandlog.Log.
func (l *Log) QueryLocal(ctx context.Context, q report.Query) (report.Result, error) {
	return l.answer(ctx, q, false)
}

func (l *Log) answer(ctx context.Context, q report.Query, settled bool) (report.Result, error) {
	var (
		result  report.Result
		refusal *command.Error
	)
	if err := l.between(ctx, settled, func() { result, refusal = l.machine.Answer(q) }); err != nil {
		return nil, err
	}
	if refusal != nil {
		return nil, refusal
	}
	return result, nil
}

// between runs read between two commands. Once the log has taken it up, ctx no longer counts.
func (l *Log) between(ctx context.Context, settled bool, read func()) error {
	r := reading{read, settled, make(chan struct{})}
	select {
	case l.reads <- r:
	case <-ctx.Done():
		return ctx.Err()
	case <-l.done:
		return l.Ready()
	}
	select {
	case <-r.done:
		return nil
	case <-l.done:
		return l.Ready()
	}
}

func (l *Log) serveReading(r reading) error {
	if r.settled {
		l.applySubmitted()
		if l.machine.Unsaved() || l.store.Latest() > l.durable {
			if err := l.sync(); err != nil {
				return err
			}
		}
	}
	r.read()
	close(r.done)
	return nil
}
