package shovel

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"maps"
	"slices"
	"time"

	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/core/catalog"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/shovel/internal/relay"
	"github.com/tandemq/tandemq/shovel/internal/spec"
)

// claimComponent marks the parameters that say which node runs a shovel.
const claimComponent = "tandemq-shovel-claim"

// A claimValue says how far its holder has come with one revision.
type claimValue struct {
	Revision, Node string
	Since          time.Time
	relay.Progress
}

// A Snapshot is what a machine knows of shovels.
type Snapshot struct {
	Parameters []command.Parameter
	up         map[command.Incarnation]bool
}

// Look reads the nodes after the parameters, so it knows the holder of every claim.
func Look(ctx context.Context, log commandlog.Querier) (Snapshot, error) {
	parameters, err := commandlog.Collect(ctx, log, &report.Parameters{InVHosts: true})
	if err != nil {
		return Snapshot{}, err
	}
	status, err := commandlog.Ask(ctx, commandlog.Local(log), &report.Status{})
	s := Snapshot{Parameters: parameters, up: map[command.Incarnation]bool{}}
	for _, n := range status.Nodes {
		if n.Up {
			s.up[n.Incarnation] = true
		}
	}
	return s, err
}

func (s Snapshot) equal(other Snapshot) bool {
	return maps.Equal(s.up, other.up) && slices.EqualFunc(s.Parameters, other.Parameters, func(a, b command.Parameter) bool {
		return a.VHost == b.VHost && a.Component == b.Component && a.Name == b.Name && a.Holder == b.Holder && bytes.Equal(a.Value, b.Value)
	})
}

// claim returns a shovel's last report, and its holder, which is 0 if that is down.
func (s Snapshot) claim(vhost, name string) (r claimValue, holder command.Incarnation) {
	p, found := catalog.FindParameter(s.Parameters, vhost, claimComponent, name)
	if !found || json.Unmarshal(p.Value, &r) != nil || !s.up[p.Holder] {
		return r, 0
	}
	return r, p.Holder
}

// Settled reports whether no node runs an earlier revision of a shovel, or one that is deleted.
func (s Snapshot) Settled(vhost, name string) bool {
	d, _ := findDefinition(s.Parameters, vhost, name)
	r, holder := s.claim(vhost, name)
	return holder == 0 || r.Revision == d.Revision
}

// Status describes one of the snapshot's shovels.
func (s Snapshot) Status(d Definition) api.Shovel {
	r, holder := s.claim(d.VHost, d.Name)
	if r.Revision != d.Revision {
		r = claimValue{Since: d.Declared, Progress: relay.Progress{Remaining: spec.Never}}
	}
	if holder == 0 || r.State == "" {
		r.Node, r.State, r.Reason, r.Pending = "", api.ShovelStarting, "", 0
	}
	status := api.Shovel{
		Name: d.Name, VHost: d.VHost, Type: "dynamic", Node: r.Node, State: r.State, Reason: r.Reason,
		Timestamp: r.Since.UTC().Format(time.DateTime), Forwarded: r.Forwarded, Pending: r.Pending, Remaining: "unlimited",
	}
	if r.Remaining >= 0 {
		status.Remaining = r.Remaining
	}
	if r.State == api.ShovelRunning || r.State == api.ShovelBlocked {
		status.BlockedStatus = r.State
	}
	parsed, err := spec.Parse(d.Value)
	if err != nil {
		status.State, status.Reason = api.ShovelTerminated, err.Error()
		return status
	}
	from, to := parsed.Source, parsed.Dest
	status.SourceURI, status.SourceProtocol = cmp.Or(r.SourceURI, from.URIs[0].Shown), from.Protocol
	status.SourceQueue, status.SourceExchange, status.SourceKey, status.SourceAddress = from.Queue, from.Exchange, from.Key, from.Address
	status.DestURI, status.DestProtocol = cmp.Or(r.DestURI, to.URIs[0].Shown), to.Protocol
	status.DestQueue, status.DestExchange, status.DestKey, status.DestAddress = to.Queue, to.Exchange, to.Key, to.Address
	return status
}
