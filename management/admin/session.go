package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/core/broker"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/management/api"
)

// channel is the only one that a session opens.
const channel command.ChannelID = 1

func on() command.On { return command.On{Channel: channel, Soft: true} }

// A session is a connection to the log that lasts for one request. It has one
// command under way at a time, which bounds its effects.
type session struct {
	ctx    context.Context
	log    commandlog.Log
	id     command.ConnID
	opened bool

	mu      sync.Mutex
	effects []command.Effect
	evicted error
	wake    chan struct{}
}

func connect(ctx context.Context, log commandlog.Log) (s *session, err error) {
	s = &session{ctx: ctx, log: log, wake: make(chan struct{}, 1)}
	s.id, err = log.Connect(s)
	return s, unavailable(err)
}

func (s *session) Receive(effects []command.Effect) {
	s.change(func() {
		for _, e := range effects {
			if e.Kind != command.Blocked {
				s.effects = append(s.effects, e)
			}
		}
	})
}

func (s *session) Evict(reason string) { s.change(func() { s.evicted = errors.New(reason) }) }

func (s *session) change(do func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	do()
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// do submits commands that have one effect between them, and waits for it.
func (s *session) do(commands ...command.Command) (command.Effect, error) {
	s.log.Admit()
	s.log.Submit(command.Batch{Conn: s.id, Commands: commands})
	for {
		if e, err := s.next(); e.Kind != 0 || err != nil {
			return e, err
		}
		select {
		case <-s.wake:
		case <-s.ctx.Done():
			return command.Effect{}, unavailable(fmt.Errorf("the broker has not answered, and may yet make the change: %w", s.ctx.Err()))
		}
	}
}

// next takes an effect, if one has come.
func (s *session) next() (e command.Effect, _ error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.effects) == 0 {
		return e, unavailable(s.evicted)
	}
	if e, s.effects = s.effects[0], s.effects[1:]; e.Kind == command.Failed {
		return e, refused(e.Reply.Err)
	}
	return e, nil
}

// ask is do for a command that is answered by Replied.
func (s *session) ask(cmd command.Command) (command.Reply, error) {
	e, err := s.do(cmd)
	if err != nil {
		return command.Reply{}, err
	}
	return *e.Reply, nil
}

// look runs a function that shows messages through the session's channel.
func (s *session) look(read func(*broker.Machine) *command.Error) error {
	var refusal *command.Error
	err := s.log.Read(func(m *broker.Machine) { refusal = read(m) })
	return cmp.Or(unavailable(err), refused(refusal))
}

func (s *session) close() {
	if s.opened {
		s.log.Submit(command.Batch{Conn: s.id, Commands: []command.Command{&command.CloseConnection{}}})
	}
	s.log.Disconnect(s.id)
}

func administer(ctx context.Context, log commandlog.Log, cmd command.Admin) (command.Reply, error) {
	s, err := connect(ctx, log)
	if err != nil {
		return command.Reply{}, err
	}
	defer s.close()
	return s.ask(cmd)
}

// administer submits a command for a caller with a tag, who must see vhost unless that is empty.
func (c *Caller) administer(tag, vhost string, cmd command.Admin) (created bool, err error) {
	err = c.read(tag, vhost, func(*broker.Machine) error {
		if vhost != "" && !c.Has(api.Administrator) && !c.user.MayEnter(vhost) {
			return notInVHost()
		}
		return nil
	})
	if err != nil {
		return false, err
	}
	reply, err := administer(c.ctx, c.config.Log, cmd)
	return reply.Created, err
}

// within works in a virtual host, on a channel that has the caller's permissions.
// Check, which may be nil, sees the machine first.
func (c *Caller) within(vhost string, check func(*broker.Machine) error, work func(*session) error) error {
	err := c.read(api.Management, vhost, func(m *broker.Machine) error {
		switch {
		case !c.user.MayEnter(vhost):
			return notInVHost()
		case check != nil:
			return check(m)
		}
		return nil
	})
	if err != nil {
		return err
	}
	s, err := connect(c.ctx, c.config.Log)
	if err != nil {
		return err
	}
	defer s.close()
	s.opened = true
	open := &command.OpenConnection{VHost: vhost, User: c.user.Name, Token: c.user.Token(vhost), MaxUnsettled: maxGetCount}
	if _, err := s.do(open, &command.OpenChannel{Channel: channel}); err != nil {
		return err
	}
	return work(s)
}

// ask submits one command within a virtual host.
func (c *Caller) ask(vhost string, check func(*broker.Machine) error, cmd command.Command) (reply command.Reply, err error) {
	err = c.within(vhost, check, func(s *session) error {
		reply, err = s.ask(cmd)
		return err
	})
	return reply, err
}

// together carries out all of an administrator's commands, or none.
func (c *Caller) together(commands []command.Command) error {
	if err := cmp.Or(c.Need(api.Administrator), c.Confirmed()); err != nil {
		return err
	}
	steps := each(commands, func(cmd command.Command) command.ImportStep { return command.ImportStep{Command: cmd} })
	reply, err := administer(c.ctx, c.config.Log, &command.Import{Steps: steps})
	if len(reply.Problems) > 0 {
		return invalid("%s", reply.Problems[0].Text)
	}
	return err
}
