package migration

import (
	"context"

	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/core/sighting"
	"github.com/tandemq/tandemq/management/internal/pace"
)

// entryBytes is the memory for one place, sighting or client, and a quarter of it for a binding.
const entryBytes = 256

// A site is what a report needs of one virtual host.
type site struct {
	// places are its queues and then its exchanges, each by name.
	places []*place
	logins []report.Client
}

// A gathering joins several listings. It passes over what came or went between them.
type gathering struct {
	ctx               context.Context
	sites             map[string]*site
	queues, exchanges map[report.Name]*place
	identities        map[command.ConnID]report.Client
	consumers         map[*place][]report.Client
}

// gather returns a site for each of the virtual hosts, and notes the connections that are open.
func (s *Surveyor) gather(ctx context.Context, log commandlog.Querier, vhosts []report.VHostInfo) (map[string]*site, error) {
	g := gathering{
		ctx:   ctx,
		sites: map[string]*site{}, queues: map[report.Name]*place{}, exchanges: map[report.Name]*place{},
		identities: map[command.ConnID]report.Client{}, consumers: map[*place][]report.Client{},
	}
	for i := range vhosts {
		g.sites[vhosts[i].Name] = new(site)
	}
	if err := g.read(ctx, log, s.pick.VHost); err != nil {
		return nil, err
	}
	for id := range g.identities {
		s.live[id] = true
	}
	for q, clients := range g.consumers {
		q.showOpen(clients, sighting.Consumer, s.now)
	}
	for _, site := range g.sites {
		for _, q := range site.places {
			for _, from := range q.sources {
				if x := g.exchanges[report.Name{VHost: q.VHost, Name: from.Exchange}]; x != nil {
					x.adopt(q, from.Key)
				}
			}
		}
	}
	return g.sites, nil
}

func (g *gathering) read(ctx context.Context, log commandlog.Querier, vhost string) error {
	if err := commandlog.Each(ctx, log, &report.Connections{VHost: vhost}, g.addConnection); err != nil {
		return err
	}
	if err := commandlog.Each(ctx, log, &report.QueueUses{VHost: vhost}, func(use *report.Use) { g.addPlace(use, true) }); err != nil {
		return err
	}
	if err := commandlog.Each(ctx, log, &report.ExchangeUses{VHost: vhost}, func(use *report.Use) { g.addPlace(use, false) }); err != nil {
		return err
	}
	if err := commandlog.Each(ctx, log, &report.Consumers{VHost: vhost}, g.addConsumer); err != nil {
		return err
	}
	return commandlog.Each(ctx, log, &report.Bindings{VHost: vhost}, g.addBinding)
}

func (g *gathering) addConnection(c *report.ConnectionInfo) {
	if site := g.sites[c.VHost]; site != nil {
		pace.Hold(g.ctx, 2*entryBytes)
		g.identities[c.ID] = c.Identity()
		site.logins = append(site.logins, g.identities[c.ID])
	}
}

func (g *gathering) addPlace(use *report.Use, isQueue bool) {
	site := g.sites[use.VHost]
	if site == nil {
		return
	}
	pace.Hold(g.ctx, (1+len(use.Sightings))*entryBytes)
	p, name := &place{Use: *use, isQueue: isQueue}, report.Name{VHost: use.VHost, Name: use.Name}
	site.places = append(site.places, p)
	switch {
	case !isQueue:
		g.exchanges[name] = p
	case len(p.Sightings) > 0: // an unused queue has no client to advise, or to count for an exchange
		g.queues[name] = p
	}
}

func (g *gathering) addConsumer(c *report.ConsumerInfo) {
	q := g.queues[report.Name{VHost: c.VHost, Name: c.Queue}]
	if client, known := g.identities[c.Connection.ID]; known && q != nil {
		pace.Hold(g.ctx, entryBytes)
		g.consumers[q] = append(g.consumers[q], client)
	}
}

func (g *gathering) addBinding(b *report.BindingInfo) {
	if q := g.queues[report.Name{VHost: b.VHost, Name: b.Destination}]; q != nil && !b.ToExchange {
		pace.Hold(g.ctx, entryBytes/4)
		q.sources = append(q.sources, source{b.Source, b.Key, len(b.Args) > 0})
	}
}
