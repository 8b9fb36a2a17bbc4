package auth

import (
	"bytes"
	"context"
	"errors"
	"net"
	"net/netip"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/rs/zerolog"

	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/commandlog/standalone"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/protocol/bridge"
	"github.com/tandemq/tandemq/storage"
)

// These addresses are only shown to the authenticator. Nothing dials them.
const local, remote, otherRemote = "127.0.0.1:1", "192.0.2.1:1", "192.0.2.2:1"

// A rig is an authenticator on a real log, which can lose its majority.
type rig struct {
	*Authenticator
	t      *testing.T
	log    *partableLog
	logged *bytes.Buffer
}

type partableLog struct {
	commandlog.Log
	parted atomic.Bool
}

func (l *partableLog) Query(ctx context.Context, q report.Query) (report.Result, error) {
	if l.parted.Load() {
		return nil, errors.New("no majority")
	}
	return l.Log.Query(ctx, q)
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newRig(t *testing.T, config Config) rig {
	store := must(storage.Open(storage.Options{Dir: "/state", FS: vfs.NewMem()}))
	log := must(standalone.Start(store, bridge.Inspect))
	t.Cleanup(func() { _, _ = log.Close(), store.Close() })
	return rig{t: t, log: &partableLog{Log: log}}.with(config)
}

// with returns another node's authenticator, or this one's after a restart.
func (r rig) with(config Config) rig {
	r.logged = new(bytes.Buffer)
	r.Authenticator = must(New(config, r.log, zerolog.New(zerolog.SyncWriter(r.logged))))
	r.t.Cleanup(r.Close)
	return r
}

func (r rig) submit(commands ...command.Command) { r.log.Submit(command.Batch{Commands: commands}) }

func (r rig) put(name string, credential []byte, tags ...string) {
	r.submit(&command.PutUser{Name: name, Credential: credential, Tags: tags})
}

func (r rig) accepts(user, password, peer string) bool {
	id, err := r.Password(user, password, peer)
	return err == nil && id.Name == user
}

func addr(peer string) net.Addr { return net.TCPAddrFromAddrPort(netip.MustParseAddrPort(peer)) }
