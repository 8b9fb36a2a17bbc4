package auth

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/rs/zerolog"

	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/core/access"
	"github.com/tandemq/tandemq/core/broker"
	"github.com/tandemq/tandemq/core/catalog"
	"github.com/tandemq/tandemq/core/command"
)

// Component marks the parameters that this package keeps, which nobody else may see or change.
const Component = "tandemq-auth"

const (
	administrator = "administrator"
	decoyKeyName  = "decoy-key"
)

// A directory reads users from the machine.
type directory struct {
	log    commandlog.Log
	logger zerolog.Logger

	// admin is the first administrator, until the machine has been looked at for one.
	admin   atomic.Pointer[command.PutUser]
	seeding sync.Mutex

	mu   sync.Mutex
	next *round
	turn sync.Mutex // held by the round that is reading
}

// A round is one Log.Read, which may cost a sync or a trip to the leader, for all
// the logins that arrived during the one before.
type round struct {
	reads []func(*broker.Machine)
	done  chan struct{}
	err   error
}

func (d *directory) read(read func(*broker.Machine)) error {
	d.mu.Lock()
	leads := d.next == nil
	if leads {
		d.next = &round{done: make(chan struct{})}
	}
	r := d.next
	r.reads = append(r.reads, read)
	d.mu.Unlock()

	if leads {
		d.turn.Lock()
		d.mu.Lock()
		d.next = nil
		d.mu.Unlock()
		r.err = d.log.Read(func(m *broker.Machine) {
			for _, read := range r.reads {
				read(m)
			}
		})
		d.turn.Unlock()
		close(r.done)
	}
	<-r.done
	return r.err
}

// An account is what a login needs of the machine. Its User is empty if there is none.
type account struct {
	catalog.User
	// unconfirmed is why this node's own copy was read.
	unconfirmed error
}

func (u account) identity() *Identity {
	return &Identity{Name: u.Name, Tags: u.Tags, Unconfirmed: u.unconfirmed, permissions: u.Permissions}
}

// hasGuestPassword reports whether this is guest as a new TandemQ or RabbitMQ has it.
func (u account) hasGuestPassword() bool {
	c := credentialOf(u.User)
	return u.Name == Guest && c.matchesDigest(Guest)
}

func (d *directory) find(name string) (u account) {
	d.seedAdmin()
	if err := d.read(func(m *broker.Machine) { u.User, _ = m.User(name) }); err != nil {
		u = d.findLocal(name)
		u.unconfirmed = err
	}
	return u
}

func (d *directory) findLocal(name string) (u account) {
	u.unconfirmed = d.log.ReadLocal(func(m *broker.Machine) { u.User, _ = m.User(name) })
	return u
}

// seedAdmin creates the first administrator. A cluster's node can do so only
// once it has a majority, so every login tries until it is done.
func (d *directory) seedAdmin() {
	if d.admin.Load() == nil {
		return
	}
	d.seeding.Lock()
	defer d.seeding.Unlock()
	for admin := d.admin.Load(); admin != nil; {
		var users []catalog.User
		if d.read(func(m *broker.Machine) { users = m.Users() }) != nil {
			return
		}
		i := slices.IndexFunc(users, func(u catalog.User) bool {
			return !u.Initial && (u.Name == admin.Name || u.Name != Guest && slices.Contains(u.Tags, administrator))
		})
		if i >= 0 {
			if users[i].Name != admin.Name || !slices.Contains(users[i].Tags, administrator) {
				d.logger.Warn().Str("user", users[i].Name).Msg("admin-user changes nothing, since this user exists")
			}
			d.admin.Store(nil)
			return
		}
		d.logger.Info().Str("user", admin.Name).Msg("creating the first administrator")
		put := *admin
		d.log.Submit(command.Batch{Commands: []command.Command{&put, &command.SetPermission{
			User:       admin.Name,
			Permission: access.Permission{VHost: catalog.DefaultVHost, Configure: ".*", Write: ".*", Read: ".*"},
		}}})
	}
}

// decoyKey returns the secret behind the SCRAM salts of users who do not exist.
// It is stored, because a real salt is the same on every node and after a restart.
func (d *directory) decoyKey() (key []byte, err error) {
	read := func(m *broker.Machine) {
		for _, p := range m.Parameters() {
			if p.VHost == "" && p.Component == Component && p.Name == decoyKeyName {
				key = p.Value
			}
		}
	}
	if err = d.log.ReadLocal(read); key != nil || err != nil {
		return key, err
	}
	d.seeding.Lock()
	defer d.seeding.Unlock()
	for {
		if err = d.read(read); key != nil || err != nil {
			return key, err
		}
		d.log.Submit(command.Batch{Commands: []command.Command{
			&command.SetParameter{Parameter: command.Parameter{Component: Component, Name: decoyKeyName, Value: randomBytes(32)}},
		}})
	}
}
