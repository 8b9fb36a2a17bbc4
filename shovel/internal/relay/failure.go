package relay

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/tandemq/tandemq/management/api"
)

// A blockage is a failure that is down to one message.
type blockage struct{ error }

func (r *Relay) batchFailed(batch []*parcel, err error) error {
	r.window = 1
	r.refusals++
	_, usable := errors.AsType[refusal](err)
	if usable && !r.sink.atomic {
		r.cautiousTill = time.Now().Add(caution)
	}
	if len(batch) == 1 && r.refusals > 1 {
		err = blockage{fmt.Errorf("the destination does not take %s: %w", batch[0], err)}
	}
	if !usable {
		return r.sinkFailed(err)
	}
	if r.refusals > 7 { // a busy queue that is often full is no news
		r.report(api.ShovelBlocked, err.Error())
	}
	r.sleep(backOff(5*time.Millisecond, time.Second, r.refusals-1))
	return nil
}

func (r *Relay) sinkFailed(err error) error {
	err = fmt.Errorf("destination %s: %w", r.sink.uri.Shown, err)
	r.closeSink()
	return err
}

func (r *Relay) sourceFailed(err error) error {
	err = fmt.Errorf("source %s: %w", r.source.uri.Shown, err)
	r.closeSource()
	if errors.Is(err, errUnreadable) {
		r.oneByOne = r.Source.Prefetch
		return blockage{err}
	}
	return err
}

// recover reports a failure, and waits until it is time to connect again.
func (r *Relay) recover(err error) {
	first, longest := 100*time.Millisecond, 5*time.Second
	if d := r.ReconnectDelay; d != nil {
		first, longest = max(*d, first), max(*d, 10*time.Second)
		if *d == 0 {
			r.closeSink()
			r.closeSource()
			r.report(api.ShovelTerminated, err.Error()+" (reconnect-delay is 0, so it stays stopped until it is restarted)")
			<-r.ctx.Done()
			return
		}
	}
	state := api.ShovelTerminated
	if _, blocked := errors.AsType[blockage](err); blocked {
		state = api.ShovelBlocked
	}
	r.report(state, err.Error())
	if time.Since(r.troubled) > time.Minute {
		r.failures = 0
	}
	r.sleep(backOff(first, longest, r.failures))
	r.failures, r.troubled = r.failures+1, time.Now()
}

// backOff doubles, and adds up to a quarter so that shovels do not call in step.
func backOff(first, longest time.Duration, failures int) time.Duration {
	for ; failures > 0 && first < longest; failures-- {
		first = min(2*first, longest)
	}
	return first + rand.N(first/4)
}

func (r *Relay) sleep(d time.Duration) {
	select {
	case <-time.After(d):
	case <-r.ctx.Done():
	}
}
