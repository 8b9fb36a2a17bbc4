package auth

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/rs/zerolog"

	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/core/access"
	"github.com/tandemq/tandemq/core/catalog"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/report"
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

// A round is one query, which may cost a sync or a trip to the leader, for all the
// logins that arrived during the one before.
type round struct {
	names []string
	users []catalog.User
	done  chan struct{}
	err   error
}

// lookUp returns an empty user if there is none of that name.
func (d *directory) lookUp(name string) (catalog.User, error) {
	d.mu.Lock()
	leads := d.next == nil || len(d.next.names) == report.PageSize
	if leads {
		d.next = &round{done: make(chan struct{})}
	}
	r, place := d.next, len(d.next.names)
	r.names = append(r.names, name)
	d.mu.Unlock()

	if leads {
		d.run(r)
	}
	<-r.done
	if r.err != nil {
		return catalog.User{}, r.err
	}
	return r.users[place], nil
}

func (d *directory) run(r *round) {
	defer close(r.done)
	d.turn.Lock()
	defer d.turn.Unlock()
	d.mu.Lock()
	if d.next == r {
		d.next = nil
	}
	d.mu.Unlock()
	r.users, r.err = commandlog.Ask(context.Background(), d.log, &report.NamedUsers{Names: r.names})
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

func (d *directory) find(name string) account {
	d.seedAdmin()
	user, err := d.lookUp(name)
	if err != nil {
		return account{User: d.findLocal(name).User, unconfirmed: err}
	}
	return account{User: user}
}

func (d *directory) findLocal(name string) account {
	users, err := commandlog.Ask(context.Background(), commandlog.Local(d.log), &report.NamedUsers{Names: []string{name}})
	if err != nil {
		return account{unconfirmed: err}
	}
	return account{User: users[0]}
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
		users, err := commandlog.Collect(context.Background(), d.log, &report.Users{})
		if err != nil {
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
	ctx, query := context.Background(), &report.Parameter{Component: Component, Name: decoyKeyName}
	key, err = commandlog.Ask(ctx, commandlog.Local(d.log), query)
	if key != nil || err != nil {
		return key, err
	}
	d.seeding.Lock()
	defer d.seeding.Unlock()
	for {
		key, err = commandlog.Ask(ctx, d.log, query)
		if key != nil || err != nil {
			return key, err
		}
		d.log.Submit(command.Batch{Commands: []command.Command{
			&command.SetParameter{Parameter: command.Parameter{Component: Component, Name: decoyKeyName, Value: randomBytes(32)}},
		}})
	}
}
