// Package admin is what operators can do to a broker, as typed functions. The
// HTTP API and the web console are thin layers over it.
//
// A Caller acts for one user during one request. Its methods apply RabbitMQ's
// rules for tags, and leave the permissions on queues and exchanges to the core.
// Each sees all that any node had answered before it was called, and each error
// is an *api.Error. An empty virtual host in a listing means all that the user
// may see. A long listing is lists.Items, which asks the machine as it is read. This package is not an API.
package admin

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/tandemq/tandemq/auth"
	"github.com/tandemq/tandemq/cluster"
	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/core/catalog"
	"github.com/tandemq/tandemq/internal/resource"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/pace"
	"github.com/tandemq/tandemq/management/internal/rates"
	"github.com/tandemq/tandemq/management/internal/refusal"
	"github.com/tandemq/tandemq/protocol"
)

// Config is what a Service needs of its node.
type Config struct {
	Log commandlog.Log
	// Ready returns nil while the node can serve clients, and otherwise why not.
	Ready func() error
	// Cluster is nil if the node stands alone.
	Cluster *cluster.Node
	// Node is this node's name as clients see it, and Version is TandemQ's own.
	Node, Version string
	// Limits hold for a message that is published here, as for a client's.
	Limits protocol.Limits
	// Listeners has the host:port of each open port, by api.Listener's protocol.
	Listeners map[string]string
	// WakeShovels tells the node that a shovel has been changed.
	WakeShovels func()
	// Resources may be nil. So may CertificateExpiry, on a node without TLS.
	Resources         func() resource.Usage
	CertificateExpiry func() time.Time
}

// A Service serves all the callers of one node. It is safe for concurrent use.
type Service struct {
	config Config
	// unpaced is for an import, which must not wait for those who poll.
	unpaced commandlog.Log
	started time.Time
	sampler *rates.Sampler
	traffic trafficSum
	sums    queueSums
}

// Start begins to sample the broker's counters, until Close.
func Start(config Config) *Service {
	unpaced := config.Log
	config.Log = pace.Log(unpaced)
	return &Service{config: config, unpaced: unpaced, started: time.Now(), sampler: rates.Start(config.Log)}
}

// Close ends the sampling.
func (s *Service) Close() { s.sampler.Close() }

// A Caller is a user who has logged in.
type Caller struct {
	*Service
	ctx  context.Context
	user *auth.Identity
}

// For admits a user whose tags allow any use of the service. The caller's waits end with ctx.
func (s *Service) For(ctx context.Context, user *auth.Identity) (*Caller, error) {
	pace.Of(ctx).Name(user.Name)
	c := &Caller{Service: s, ctx: ctx, user: user}
	return c, c.Need(api.Management)
}

// Whoami describes the caller.
func (c *Caller) Whoami() api.Whoami {
	return api.Whoami{Name: c.user.Name, Tags: c.user.Tags, Internal: c.user.Token(catalog.DefaultVHost) == nil}
}

// Has reports whether the caller has a tag, or one that includes it.
func (c *Caller) Has(tag string) bool {
	return c.user.HasTag(tag) || c.user.HasTag(api.Administrator) ||
		tag == api.Management && (c.user.HasTag(api.Monitoring) || c.user.HasTag(api.Policymaker))
}

// Need refuses a caller who lacks a tag.
func (c *Caller) Need(tag string) error {
	switch {
	case c.Has(tag):
		return nil
	case tag == api.Monitoring:
		tag = "monitor"
	}
	return refusal.Forbidden("Not %s user", tag)
}

// Confirmed refuses a caller whom a node without a majority could check only against its own copy.
func (c *Caller) Confirmed() error { return refusal.Unavailable(c.user.Unconfirmed) }

// only returns the item of a listing that matches, or else absent.
func only[T any](items []T, err error, absent error, matches func(T) bool) (item T, _ error) {
	if i := slices.IndexFunc(items, matches); i >= 0 {
		return items[i], err
	}
	return item, cmp.Or(err, absent)
}

func notInVHost() error { return refusal.Forbidden("User not authorised to access virtual host") }
