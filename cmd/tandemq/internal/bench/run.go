package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"
)

const (
	// tick is how often a run looks at its counters. No figure depends on it.
	tick = 20 * time.Millisecond
	// grace is how long a run that is ending waits for the broker.
	grace = 2 * time.Second
)

var errTooLarge = fmt.Errorf("a delivery is over %d bytes", maxSize)

// Counts are messages so far. A message counts as received once for each queue.
type Counts struct {
	Sent      uint64 `json:"sent"`
	Confirmed uint64 `json:"confirmed"`
	Received  uint64 `json:"received"`
}

type consumer struct {
	*checker
	receiver receiver
}

type run struct {
	plan       *Plan
	topology   topology
	noise      noise
	queues     []*queue
	publishers []*publisher
	consumers  []consumer
	wires      []*wire

	start            time.Time
	readers, writers sync.WaitGroup
	// failure holds the first error of a connection.
	failure chan error
}

// Run carries out a plan that has passed Check, and calls progress many times a second.
// If ctx ends, it stops publishing and reports on what was sent. There is a report if
// the load began, and an error if the broker failed or a check did.
func Run(ctx context.Context, plan Plan, progress func(time.Duration, Counts)) (*Report, error) {
	r := &run{plan: &plan, topology: topology{plan: &plan}, noise: newNoise(), failure: make(chan error, 1)}
	// Connections outlive ctx, to finish what is under way.
	lasting := context.WithoutCancel(ctx)
	connected, disconnect := context.WithCancel(lasting)
	defer disconnect()

	var report *Report
	keep := context.AfterFunc(ctx, disconnect)
	err := r.prepare(connected)
	if !keep() {
		err = errors.New("interrupted before the first message")
	}
	if err == nil {
		report, err = r.load(ctx, progress)
	}
	disconnect()
	err = errors.Join(err, r.topology.remove(lasting, report != nil && plan.Consumers == 0))
	if report != nil && err != nil {
		report.Error = err.Error()
	}
	return report, err
}

func (r *run) prepare(ctx context.Context) error {
	p := r.plan
	if !p.NoDeclare {
		if err := r.topology.administer(ctx, r.topology.declare); err != nil {
			return err
		}
	}
	for i := range p.Queues {
		r.queues = append(r.queues, &queue{name: p.queueName(i), backlog: p.Publishers == 0, flows: map[uint16]*flow{}})
	}
	for id := range p.publishers() {
		if err := r.addPublisher(ctx, id); err != nil {
			return fmt.Errorf("publisher %d: %w", id+1, err)
		}
	}
	// A backlog starts to flow with the first consumer, so all connect before any subscribes.
	connections := make([]connection, p.Queues*p.Consumers)
	for i := range connections {
		var err error
		if connections[i], err = r.connect(ctx, p.Consume); err != nil {
			return fmt.Errorf("consumer %d: %w", i+1, err)
		}
	}
	r.start = time.Now()
	for i, c := range connections {
		q := r.queues[i%p.Queues]
		receiver, err := c.asReceiver(p, q.name)
		if err != nil {
			return fmt.Errorf("consumer of %q: %w", q.name, err)
		}
		r.consumers = append(r.consumers, consumer{newChecker(q, r.noise), receiver})
	}
	if p.Publishers > 0 {
		r.start = time.Now()
	}
	return nil
}

func (r *run) connect(ctx context.Context, side Side) (connection, error) {
	c, err := dial(ctx, r.plan, side)
	if err == nil {
		r.wires = append(r.wires, c.base())
	}
	return c, err
}

func (r *run) addPublisher(ctx context.Context, id int) error {
	plan := r.plan
	p := &publisher{plan: plan, id: uint16(id), quota: maxNumber, room: newSignal(), unconfirmed: make([]time.Duration, plan.Confirms)}
	if all := uint64(plan.publishers()); plan.Count > 0 {
		p.quota = (plan.Count + all - 1 - uint64(id)) / all
	}
	own := id % plan.Queues
	reached := r.queues[own : own+1]
	if plan.Exchange == fanout {
		reached = r.queues
	}
	for i := 0; i < len(reached) && plan.Consumers > 0; i++ {
		f := &flow{publisher: p}
		reached[i].flows[p.id], p.flows = f, append(p.flows, f)
	}
	c, err := r.connect(ctx, plan.Publish)
	if err == nil {
		p.sender, err = c.asSender(plan, plan.route(r.topology.exchange, own))
	}
	r.publishers = append(r.publishers, p)
	return err
}

func (r *run) fail(who string, err error) {
	if err == nil {
		return
	}
	select {
	case r.failure <- fmt.Errorf("%s: %w", who, err):
	default:
	}
}

// launch starts every connection's work. Publishing ends with ctx.
func (r *run) launch(ctx context.Context) {
	for _, w := range r.wires {
		w.lift()
	}
	for _, c := range r.consumers {
		pause := func(arrived time.Time) error { return c.record(arrived.Sub(r.start)) }
		r.readers.Go(func() {
			r.fail(fmt.Sprintf("consumer of %q", c.queue.name), c.receiver.receive(c.take, pause))
			_ = pause(time.Now()) // for repeats that came with the last frames
		})
	}
	for _, p := range r.publishers {
		who := fmt.Sprintf("publisher %d", int(p.id)+1)
		confirm := func(first, last uint64) error { return p.confirm(first, last, time.Since(r.start)) }
		r.readers.Go(func() { r.fail(who, p.sender.listen(confirm)) })
		r.writers.Go(func() {
			if err := p.publish(ctx, r.start, r.noise); err != nil {
				time.Sleep(5 * tick) // the listener may have the broker's reason
				r.fail(who, err)
			}
			p.finished.Store(true)
		})
	}
}

// counts also says whether all publishers had finished before it counted.
func (r *run) counts() (c Counts, finished bool) {
	finished = true
	for _, p := range r.publishers {
		finished = p.finished.Load() && finished
		c.Sent += p.sent.Load()
		c.Confirmed += p.confirmed.Load()
	}
	for _, consumer := range r.consumers {
		c.Received += consumer.received.Load()
	}
	return c, finished
}

// missing is the number of confirms and of deliveries that the broker owes.
func (r *run) missing(c Counts) (confirms, deliveries uint64) {
	if r.plan.Confirms > 0 {
		confirms = c.Sent - min(c.Confirmed, c.Sent)
	}
	if due := c.Sent*r.plan.copies() + r.topology.backlog; r.plan.Consumers > 0 {
		deliveries = due - min(c.Received, due)
	}
	return confirms, deliveries
}

// An ending is why the load stopped.
type ending uint8

const (
	complete ending = iota
	// cutShort leaves messages in the queues, as the user asked.
	cutShort
	stalled
	broken
)

// watch waits for the end of the load. Publishing ends with ctx at the latest.
func (r *run) watch(ctx, publishing context.Context, progress func(time.Duration, Counts)) (Counts, ending, error) {
	var (
		last      Counts
		moved     = time.Now()
		patience  = r.plan.Timeout + time.Duration(r.plan.interval())
		ticker    = time.NewTicker(tick)
		interrupt = ctx.Done()
		giveUp    <-chan time.Time
	)
	defer ticker.Stop()
	for {
		select {
		case err := <-r.failure:
			last, _ = r.counts()
			return last, broken, err
		case <-interrupt:
			interrupt, giveUp = nil, time.After(grace)
		case <-giveUp:
			return last, cutShort, nil
		case <-ticker.C:
		}
		now, finished := r.counts()
		if now != last {
			last, moved = now, time.Now()
		}
		progress(time.Since(r.start), now)
		switch confirms, deliveries := r.missing(now); {
		case finished && confirms == 0 && deliveries == 0:
			return now, complete, nil
		case r.plan.Publishers == 0 && publishing.Err() != nil:
			return now, cutShort, nil
		case time.Since(moved) > patience:
			return now, stalled, fmt.Errorf("the broker did nothing for %v (--timeout), with %d confirms and %d deliveries to come",
				r.plan.Timeout, confirms, deliveries)
		}
	}
}

// disconnect closes every connection, and waits for their goroutines.
func (r *run) disconnect(end ending) {
	patience := r.plan.Timeout
	if end != complete {
		patience = min(patience, grace)
	}
	for _, w := range r.wires {
		r.readers.Go(func() { w.leave(patience) })
	}
	r.readers.Wait()
	for _, w := range r.wires {
		w.cut()
	}
	r.writers.Wait()
}

func (r *run) load(ctx context.Context, progress func(time.Duration, Counts)) (*Report, error) {
	publishing, stop := context.WithCancel(ctx)
	defer stop()
	if r.plan.Duration > 0 {
		defer time.AfterFunc(r.plan.Duration, stop).Stop()
	}
	r.launch(publishing)
	counts, end, err := r.watch(ctx, publishing, progress)
	stop()

	var faults Faults
	elapsed := time.Since(r.start)
	if due := counts.Sent * r.plan.copies(); end == complete && r.plan.Consumers == 0 {
		err = r.topology.administer(context.WithoutCancel(ctx), func(a admin) error {
			held, err := r.topology.awaitDepth(a, due, r.plan.Timeout)
			elapsed = time.Since(r.start)
			if err == nil {
				faults.Lost, faults.Repeated = due-min(held, due), held-min(held, due)
			}
			return err
		})
	}
	r.disconnect(end)

	faults.Lost += r.lost(counts, end)
	report := r.report(counts, faults, end, elapsed)
	report.Interrupted = ctx.Err() != nil
	return report, errors.Join(report.err(), err, r.surplus(counts, end))
}

// lost counts the messages that should have arrived by the end.
func (r *run) lost(c Counts, end ending) uint64 {
	if end != complete && end != stalled {
		return 0
	}
	var gaps, damaged uint64
	for _, q := range r.queues {
		for _, f := range q.flows {
			gaps += f.gaps()
		}
	}
	for _, consumer := range r.consumers {
		damaged += consumer.faults.Damaged
	}
	gaps -= min(gaps, damaged)
	confirms, deliveries := r.missing(c)
	if r.plan.Publishers == 0 {
		return max(gaps, deliveries, r.plan.Count-min(c.Received, r.plan.Count))
	}
	// What a stalled broker has not confirmed, it has not promised.
	return cmp.Or(deliveries-min(deliveries, confirms*r.plan.copies()), gaps)
}

func (r *run) surplus(c Counts, end ending) error {
	if p := r.plan; p.Publishers == 0 && end == complete && p.Count > 0 && c.Received > p.Count {
		return fmt.Errorf("the queues held %d messages, and --count is %d", c.Received, p.Count)
	}
	return nil
}
