package catalog

import (
	"cmp"
	"fmt"
	"iter"
	"slices"

	"github.com/tandemq/tandemq/core/argument"
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/policy"
	"github.com/tandemq/tandemq/core/queue"
	"github.com/tandemq/tandemq/core/store"
)

// DefaultVHost is the virtual host that a new broker has.
const DefaultVHost = "/"

// A VHost is what operators have set for a virtual host. Only the catalog changes it.
type VHost struct {
	record
	command.VHost
	Limits   Limits
	Policies policy.Set
}

// ID is never reused.
func (v *VHost) ID() uint64 { return v.id }

func (v *VHost) key() []byte { return store.VHost.Key(v.id) }

func (v *VHost) walk(w *codec.Walker) {
	w.Record(func() { v.Walk(w) })
	v.Limits.walk(w)
	codec.List(w, &v.Policies, func(p **policy.Policy) {
		codec.Optional(w, p, func(p *policy.Policy) { w.Record(func() { p.Walk(w) }) })
	})
}

func (c *Catalog) loadVHost(key, value []byte) {
	v := &VHost{record: record{id: store.Number(key, 0)}}
	store.Decode(key, value, v.walk)
	for _, p := range v.Policies {
		if err := p.Compile(); err != nil {
			panic(store.Failure{Err: fmt.Errorf("record %q: %w", key, err)})
		}
	}
	c.insertVHost(v)
}

func (c *Catalog) insertVHost(v *VHost) {
	c.vhosts[v.Name] = v
	c.vhostsByName.Add(v)
}

// VHost returns a virtual host, or the refusal for one that is missing.
func (c *Catalog) VHost(name string) (*VHost, *command.Error) {
	if v := c.vhosts[name]; v != nil {
		return v, nil
	}
	return nil, NoVHost(name)
}

// NoVHost is the refusal for a virtual host that is missing.
func NoVHost(name string) *command.Error {
	return command.Refuse(command.NotFound, "no vhost '%s'", name)
}

// VHosts yields the virtual hosts with their names, from a name on.
func (c *Catalog) VHosts(from string) iter.Seq2[string, *VHost] { return c.vhostsByName.From(from) }

// PutVHost adds a virtual host or changes its settings. It returns the one that it has added, if any.
func (c *Catalog) PutVHost(settings command.VHost) (added *VHost, _ *command.Error) {
	if err := checkVHost(&settings); err != nil {
		return nil, err
	}
	if v := c.vhosts[settings.Name]; v != nil {
		v.VHost = settings
		c.changed(v)
		return nil, nil
	}
	return c.addVHost(settings), nil
}

func checkVHost(v *command.VHost) *command.Error {
	r := argument.Reader{Args: message.Table{{Name: queue.TypeArgument, Value: cmp.Or(v.DefaultQueueType, queue.Classic.String())}}}
	queue.ReadSettings(&r)
	if r.Err != nil {
		return command.Refuse(command.PreconditionFailed, "the default queue type of vhost '%s': %s", v.Name, r.Err.Problem)
	}
	if !slices.Contains([]string{"", command.LoginsAllow, command.LoginsWarn, command.LoginsRefuse}, v.AMQP091Logins) {
		return command.Refuse(command.PreconditionFailed, "amqp091_logins of vhost '%s' is '%.80s', and must be %s, %s or %s",
			v.Name, v.AMQP091Logins, command.LoginsAllow, command.LoginsWarn, command.LoginsRefuse)
	}
	return checkName("vhost", v.Name)
}

// AddDefaultVHost gives a new broker its virtual host.
func (c *Catalog) AddDefaultVHost() *VHost {
	return c.addVHost(command.VHost{Name: DefaultVHost, Description: "Default virtual host"})
}

func (c *Catalog) addVHost(settings command.VHost) *VHost {
	v := &VHost{record: record{id: c.newID()}, VHost: settings}
	c.insertVHost(v)
	c.changed(v)
	return v
}

// DeleteVHost also deletes the permissions and parameters in it. The broker empties it first.
func (c *Catalog) DeleteVHost(v *VHost) {
	c.dropGrants(v.Name)
	c.dropParameters(v.Name)
	delete(c.vhosts, v.Name)
	c.vhostsByName.Remove(v)
	c.forget(v)
}

// SetPolicy sets or removes a policy. The broker then applies the virtual host's policies anew.
func (c *Catalog) SetPolicy(set *command.SetPolicy) (created bool, _ *command.Error) {
	v, err := c.VHost(set.VHost)
	if err != nil {
		return false, err
	}
	added := set.Policy
	policies, found := replace(v.Policies, &added, set.Remove, func(p *policy.Policy) bool {
		return p.Name == set.Name && p.Operator == set.Operator
	})
	if set.Remove && !found {
		return false, command.Refuse(command.NotFound, "no policy '%s' in vhost '%s'", set.Name, v.Name)
	}
	if !set.Remove {
		if err := checkName("policy", set.Name); err != nil {
			return false, err
		}
		if err := added.Compile(); err != nil {
			return false, command.Refuse(command.PreconditionFailed, "%v", err)
		}
	}
	v.Policies = policies
	c.changed(v)
	return !found, nil
}
