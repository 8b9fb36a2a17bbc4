package standalone

import (
	"context"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/core/store"
)

// A reading is work that runs between two commands, on the log's goroutine.
type reading struct {
	read func()
	// settled makes it wait until all that is submitted is applied and durable.
	// Every command waits for that sync too, so queries do not use it.
	settled bool
	done    chan struct{}
}

// A heldAnswer is that of a query, which has seen changes that are not durable yet.
type heldAnswer struct {
	after   store.Epoch
	release chan struct{}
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
		release chan struct{}
	)
	err := l.between(ctx, false, func() {
		if settled {
			l.applySubmitted()
			release = l.holdAnswer()
		}
		result, refusal = l.machine.Answer(q)
	})
	if err != nil {
		return nil, err
	}
	if release != nil {
		select {
		case <-release:
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-l.done:
			return nil, l.Ready()
		}
	}
	if refusal != nil {
		return nil, refusal
	}
	return result, nil
}

// holdAnswer returns a channel that closes once every change so far is durable, or nil if each is.
func (l *Log) holdAnswer() chan struct{} {
	after := l.store.Latest()
	if l.machine.Unsaved() {
		after = l.store.Open()
	}
	if after <= l.durable {
		return nil
	}
	last := len(l.answers) - 1
	if last >= 0 && l.answers[last].after >= after {
		return l.answers[last].release
	}
	release := make(chan struct{})
	l.answers = append(l.answers, heldAnswer{after, release})
	return release
}

// releaseAnswers lets go of those that are durable now, and hastens the commit for the rest.
func (l *Log) releaseAnswers() {
	for len(l.answers) > 0 && l.answers[0].after <= l.durable {
		close(l.answers[0].release)
		l.answers = l.answers[1:]
	}
	l.awaited = l.awaited || len(l.answers) > 0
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
