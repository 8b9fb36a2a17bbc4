// Package catalog holds what operators define for the whole broker: users with
// their permissions and limits, virtual hosts with their settings and policies,
// and parameters. It also knows the nodes, and their alarms.
//
// It is part of the state machine, so it is deterministic, and one goroutine owns
// it. It knows no queue or connection: a change that takes rights away returns a
// Revocation, which the broker carries out. This package is not an API.
package catalog

import (
	"slices"
	"strings"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/ordered"
	"github.com/tandemq/tandemq/core/store"
)

// maxName is the longest name of anything, in bytes.
const maxName = 255

// A Catalog is the users, virtual hosts, parameters and nodes of a broker.
type Catalog struct {
	store store.Store
	newID func() uint64

	users        map[string]*account
	usersByName  *ordered.Index[string, account]
	vhosts       map[string]*VHost
	vhostsByName *ordered.Index[string, VHost]
	// grants counts each user's permissions, of both kinds, by virtual host.
	grants     map[string]map[*account]int
	parameters *ordered.Index[*command.Parameter, parameter]
	list       parameterList
	nodes      []Node

	unsaved  []stored
	revision uint64
}

// New returns an empty catalog. It takes the ids of new records from newID.
func New(s store.Store, newID func() uint64) *Catalog {
	c := &Catalog{
		store:        s,
		newID:        newID,
		users:        map[string]*account{},
		usersByName:  ordered.New(func(u *account) string { return u.Name }, strings.Compare),
		vhosts:       map[string]*VHost{},
		vhostsByName: ordered.New(func(v *VHost) string { return v.Name }, strings.Compare),
		grants:       map[string]map[*account]int{},
		parameters:   ordered.New(func(p *parameter) *command.Parameter { return &p.Parameter }, compareParameters),
	}
	c.list.parameters = c.parameters
	return c
}

// Load reads the catalog's own records, and panics with a store.Failure if one is
// damaged. The nodes are in the machine's record: see WalkNodes.
func (c *Catalog) Load() {
	c.loadParameters()
	store.Each(c.store, store.User, c.loadUser)
	store.Each(c.store, store.VHost, c.loadVHost)
}

// A record is the bookkeeping of something that is stored under a key of its own.
type record struct {
	id      uint64
	unsaved bool
	gone    bool
}

func (r *record) base() *record { return r }

type stored interface {
	base() *record
	key() []byte
	walk(w *codec.Walker)
}

// changed notes a change to a definition.
func (c *Catalog) changed(s stored) {
	c.revision++
	c.saveLater(s)
}

func (c *Catalog) saveLater(s stored) {
	if r := s.base(); !r.unsaved {
		r.unsaved = true
		c.unsaved = append(c.unsaved, s)
	}
}

func (c *Catalog) forget(s stored) {
	c.revision++
	s.base().gone = true
	store.Forget(c.store, true, s.key())
}

// Unsaved reports whether Save has records to write.
func (c *Catalog) Unsaved() bool { return len(c.unsaved) > 0 }

// Save writes the records that have changed.
func (c *Catalog) Save() {
	for _, s := range c.unsaved {
		r := s.base()
		r.unsaved = false
		if !r.gone {
			store.Keep(c.store, true, s.key(), s.walk)
		}
	}
	c.unsaved = nil
}

// Revision rises with each change to a definition. It is not stored.
func (c *Catalog) Revision() uint64 { return c.revision }

func checkName(kind, name string) *command.Error {
	if name == "" || len(name) > maxName {
		return command.Refuse(command.PreconditionFailed, "the name of a %s must have 1 to %d bytes, and has %d", kind, maxName, len(name))
	}
	return nil
}

// replace returns a copy of list without what matches, and with item unless remove is set.
func replace[T any](list []T, item T, remove bool, matches func(T) bool) (changed []T, found bool) {
	changed = slices.DeleteFunc(slices.Clone(list), matches)
	found = len(changed) < len(list)
	if !remove {
		changed = append(changed, item)
	}
	return changed, found
}
