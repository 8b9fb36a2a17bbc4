package shovel

import (
	"cmp"
	"context"
	"errors"
	"net"

	"github.com/tandemq/tandemq/auth"
	"github.com/tandemq/tandemq/shovel/internal/relay"
	"github.com/tandemq/tandemq/shovel/internal/spec"
)

// A worker runs one revision of a shovel.
type worker struct {
	Definition
	relay *relay.Relay
	// last is what has been reported.
	last claimValue
	stop context.CancelFunc
	done chan struct{}
	// finished is set before done is closed, if the shovel is to be deleted.
	finished bool
}

// start goes on from the last report, if that is of the same revision.
func (s *supervisor) start(d Definition, parsed *spec.Shovel, last claimValue) *worker {
	logger := s.config.Logger.With().Str("shovel", d.Name).Str("vhost", d.VHost).Logger()
	config := relay.Config{
		Shovel: parsed, Name: d.Name, VHost: d.VHost, By: s.brokerName(), Forwarded: last.Forwarded, Remaining: last.Remaining,
		DialLocal: func(ctx context.Context, u *spec.URI) (net.Conn, error) {
			return s.door.dial(ctx, auth.Insider{Node: s.config.Node, User: cmp.Or(u.User, d.Owner), Password: u.Password, Checked: u.HasPassword})
		},
		Changed: func(state, reason string) {
			s.Wake()
			if reason == "" {
				logger.Info().Msg("a shovel is " + state)
			} else {
				logger.Warn().Str("reason", reason).Msg("a shovel is " + state)
			}
		},
	}
	if last.Revision != d.Revision {
		config.Forwarded, config.Remaining = 0, parsed.DeleteAfter
	}
	ctx, stop := context.WithCancel(s.ctx)
	w := &worker{Definition: d, relay: relay.New(config), last: claimValue{Revision: d.Revision, Node: s.config.Node}, stop: stop, done: make(chan struct{})}
	s.report(w, true)
	go func() {
		defer s.Wake()
		defer close(w.done)
		defer stop()
		ctx := ctx
		if parsed.Lifetime > 0 {
			var cancel context.CancelFunc
			ctx, cancel = context.WithDeadline(ctx, d.Declared.Add(parsed.Lifetime))
			defer cancel()
		}
		w.finished = w.relay.Run(ctx) || errors.Is(ctx.Err(), context.DeadlineExceeded)
		if w.finished {
			logger.Info().Uint64("forwarded", w.relay.Progress().Forwarded).Msg("a shovel has finished, and is deleted")
		}
	}()
	return w
}
