package commandlog

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/tandemq/tandemq/core/command"
)

// A Call is a short-lived connection to the log, for code that submits a command
// and waits for its answer. It has one command under way at a time, which bounds
// its effects. A refusal is returned as a *command.Error.
type Call struct {
	ctx    context.Context
	log    Log
	id     command.ConnID
	opened bool

	mu      sync.Mutex
	effects []command.Effect
	evicted error
	wake    chan struct{}
}

// StartCall connects to the log until Close. The call's waits end with ctx.
func StartCall(ctx context.Context, log Log) (*Call, error) {
	c := &Call{ctx: ctx, log: log, wake: make(chan struct{}, 1)}
	id, err := log.Connect(c)
	if err != nil {
		return nil, err
	}
	c.id = id
	return c, nil
}

// Administer makes a call for one admin command.
func Administer(ctx context.Context, log Log, cmd command.Admin) (command.Reply, error) {
	c, err := StartCall(ctx, log)
	if err != nil {
		return command.Reply{}, err
	}
	defer c.Close()
	return c.Request(cmd)
}

// Conn returns the id of the call's connection.
func (c *Call) Conn() command.ConnID { return c.id }

// Open enters a virtual host and opens a channel, which all but admin commands need.
func (c *Call) Open(open *command.OpenConnection, channel command.ChannelID) error {
	c.opened = true
	_, err := c.Do(open, &command.OpenChannel{Channel: channel})
	return err
}

// Do submits commands that have one effect between them, and waits for it.
func (c *Call) Do(commands ...command.Command) (command.Effect, error) {
	c.log.Admit(c.id)
	c.log.Submit(command.Batch{Conn: c.id, Commands: commands})
	for {
		if e, err := c.next(); e.Kind != 0 || err != nil {
			return e, err
		}
		select {
		case <-c.wake:
		case <-c.ctx.Done():
			return command.Effect{}, fmt.Errorf("the broker has not answered, and may yet make the change: %w", c.ctx.Err())
		}
	}
}

// next takes an effect, if one has come.
func (c *Call) next() (command.Effect, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.effects) == 0 {
		return command.Effect{}, c.evicted
	}
	e := c.effects[0]
	c.effects = c.effects[1:]
	if e.Kind == command.Failed {
		return e, e.Reply.Err
	}
	return e, nil
}

// Request is Do for a command that is answered by Replied.
func (c *Call) Request(cmd command.Command) (command.Reply, error) {
	e, err := c.Do(cmd)
	if err != nil {
		return command.Reply{}, err
	}
	return *e.Reply, nil
}

// Close ends the call, and returns to their queues the messages that it holds.
func (c *Call) Close() {
	if c.opened {
		c.log.Submit(command.Batch{Conn: c.id, Commands: []command.Command{&command.CloseConnection{}}})
	}
	c.log.Disconnect(c.id)
}

// Receive implements Receiver. An alarm answers no command, so it is dropped.
func (c *Call) Receive(effects []command.Effect) {
	c.change(func() {
		for _, e := range effects {
			if e.Kind != command.Blocked {
				c.effects = append(c.effects, e)
			}
		}
	})
}

// Evict implements Receiver.
func (c *Call) Evict(reason string) { c.change(func() { c.evicted = errors.New(reason) }) }

func (c *Call) change(do func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	do()
	select {
	case c.wake <- struct{}{}:
	default:
	}
}
