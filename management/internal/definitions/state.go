package definitions

import (
	"context"
	"slices"

	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/core/access"
	"github.com/tandemq/tandemq/core/catalog"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/report"
)

// maxReadings bounds the attempts to read definitions while none of them changes.
const maxReadings = 3

// A state is what an export reads of the machine, in several listings.
type state struct {
	vhosts     []report.VHostInfo
	users      []catalog.User
	parameters []command.Parameter
	queues     []report.QueueInfo
	exchanges  []report.ExchangeInfo
	bindings   []report.BindingInfo
}

// readSteady reads again if a definition has changed meanwhile.
func readSteady(ctx context.Context, log commandlog.Querier, vhost string) (*state, error) {
	before, err := commandlog.Ask(ctx, log, &report.Status{})
	if err != nil {
		return nil, err
	}
	log = commandlog.Local(log)
	for reading := 1; ; reading++ {
		s := new(state)
		if err := s.read(ctx, log, vhost); err != nil {
			return nil, err
		}
		after, err := commandlog.Ask(ctx, log, &report.Status{})
		if err != nil || after.Revision == before.Revision || reading == maxReadings {
			return s, err
		}
		before = after
	}
}

func (s *state) read(ctx context.Context, log commandlog.Querier, vhost string) (err error) {
	if err := s.readCatalog(ctx, log, vhost); err != nil {
		return err
	}
	if s.parameters, err = commandlog.Collect(ctx, log, &report.Parameters{}); err != nil {
		return err
	}
	if s.queues, err = commandlog.Collect(ctx, log, &report.Queues{VHost: vhost}); err != nil {
		return err
	}
	if s.exchanges, err = commandlog.Collect(ctx, log, &report.Exchanges{VHost: vhost}); err != nil {
		return err
	}
	s.bindings, err = commandlog.Collect(ctx, log, &report.Bindings{VHost: vhost})
	return err
}

func (s *state) readCatalog(ctx context.Context, log commandlog.Querier, vhost string) (err error) {
	if vhost != "" {
		v, err := commandlog.Ask(ctx, log, &report.VHost{Name: vhost})
		s.vhosts = []report.VHostInfo{v}
		return err
	}
	if s.vhosts, err = commandlog.Collect(ctx, log, &report.VHosts{}); err != nil {
		return err
	}
	s.users, err = commandlog.Collect(ctx, log, &report.Users{})
	return err
}

// prune drops exclusive queues, and all that refers to something which the state lacks.
func (s *state) prune() {
	vhosts := map[string]bool{}
	for i := range s.vhosts {
		vhosts[s.vhosts[i].Name] = true
	}
	for i := range s.users {
		u := &s.users[i] // its slices are the machine's
		u.Permissions = slices.DeleteFunc(slices.Clone(u.Permissions), func(p access.Permission) bool { return !vhosts[p.VHost] })
		u.Topics = slices.DeleteFunc(slices.Clone(u.Topics), func(p access.TopicPermission) bool { return !vhosts[p.VHost] })
	}
	s.parameters = slices.DeleteFunc(s.parameters, func(p command.Parameter) bool { return p.VHost != "" && !vhosts[p.VHost] })
	s.queues = slices.DeleteFunc(s.queues, func(q report.QueueInfo) bool { return q.Exclusive || !vhosts[q.VHost] })
	s.exchanges = slices.DeleteFunc(s.exchanges, func(x report.ExchangeInfo) bool { return !vhosts[x.VHost] })

	type end struct {
		vhost, name string
		isExchange  bool
	}
	ends := make(map[end]bool, len(s.queues)+len(s.exchanges))
	for i := range s.queues {
		ends[end{s.queues[i].VHost, s.queues[i].Name, false}] = true
	}
	for i := range s.exchanges {
		ends[end{s.exchanges[i].VHost, s.exchanges[i].Name, true}] = true
	}
	s.bindings = slices.DeleteFunc(s.bindings, func(b report.BindingInfo) bool {
		return !ends[end{b.VHost, b.Source, true}] || !ends[end{b.VHost, b.Destination, b.ToExchange}]
	})
}
