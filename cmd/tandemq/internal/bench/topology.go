package bench

import (
	"context"
	"crypto/rand"
	"fmt"
	"strings"
	"time"

	"github.com/tandemq/tandemq/cmd/tandemq/internal/client"
)

// A topology is the queues and the exchange of a run.
type topology struct {
	plan *Plan
	// exchange has a name that no other run has, or is "" for the default one.
	exchange string
	// made are the queues that were not there before.
	made []string
	// backlog is what the queues held at the start.
	backlog uint64
}

// administer calls use with a new connection, since a broker may have stopped reading a publisher's.
func (t *topology) administer(ctx context.Context, use func(admin) error) error {
	side := Side{URL: t.plan.Publish.URL, Protocol: client.AMQP091}
	if t.plan.Publishers == 0 {
		side.URL = t.plan.Consume.URL
	}
	if t.plan.only10() {
		side.Protocol = client.AMQP10
	}
	c, err := dial(ctx, t.plan, side)
	if err != nil {
		return err
	}
	defer c.base().close()
	a, err := c.asAdmin()
	if err != nil {
		return err
	}
	return use(a)
}

func (t *topology) declare(a admin) error {
	p := t.plan
	for i := range p.Queues {
		if err := t.declareQueue(a, p.queueName(i)); err != nil {
			return fmt.Errorf("queue %q: %w", p.queueName(i), err)
		}
	}
	if p.Exchange == direct {
		return nil
	}
	t.exchange = namePrefix + p.Name + "-" + strings.ToLower(rand.Text()[:10])
	err := a.declareExchange(t.exchange, p.Exchange)
	for i := 0; err == nil && i < p.bindings(); i++ {
		err = a.bind(p.queueName(i%p.Queues), t.exchange, p.bindingKey(i))
	}
	if err != nil {
		return fmt.Errorf("exchange %q: %w", t.exchange, err)
	}
	return nil
}

func (t *topology) declareQueue(a admin, name string) error {
	messages, exists, err := a.depth(name)
	switch draining := t.plan.Publishers == 0; {
	case err != nil:
		return err
	case draining && !exists:
		return fmt.Errorf("it does not exist: fill it with --consumers 0 --name %s", t.plan.Name)
	case draining:
		t.backlog += messages
		if t.plan.QueueType == "" {
			return nil
		}
	case messages > 0:
		return fmt.Errorf("it holds %d messages: drain it with --publishers 0, or choose another --name", messages)
	case !exists:
		t.made = append(t.made, name) // first, in case only the answer gets lost
	}
	return a.declareQueue(name, t.plan.QueueType)
}

// awaitDepth returns what the queues hold, once that is want or has stopped growing.
func (t *topology) awaitDepth(a admin, want uint64, patience time.Duration) (held uint64, err error) {
	for grown := time.Now(); ; time.Sleep(tick) {
		before := held
		held = 0
		for i := range t.plan.Queues {
			messages, _, err := a.depth(t.plan.queueName(i))
			if err != nil {
				return 0, err
			}
			held += messages
		}
		if held > before {
			grown = time.Now()
		}
		if held >= want || time.Since(grown) > patience {
			return held, nil
		}
	}
}

// remove deletes what the run made, except for queues that are to be kept.
func (t *topology) remove(ctx context.Context, keepQueues bool) error {
	if keepQueues {
		t.made = nil
	}
	if len(t.made) == 0 && t.exchange == "" {
		return nil
	}
	err := t.administer(ctx, func(a admin) (err error) {
		if t.exchange != "" {
			err = a.deleteExchange(t.exchange)
		}
		for i := 0; err == nil && i < len(t.made); i++ {
			err = a.deleteQueue(t.made[i])
		}
		return err
	})
	if err != nil {
		return fmt.Errorf("%s%s-* may be left on the broker: %w", namePrefix, t.plan.Name, err)
	}
	return nil
}
