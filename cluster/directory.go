package cluster

import (
	"cmp"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/tandemq/tandemq/cluster/internal/raftlog"
	"github.com/tandemq/tandemq/cluster/internal/replica"
	"github.com/tandemq/tandemq/commandlog/standalone"
	"github.com/tandemq/tandemq/core/level"
	"github.com/tandemq/tandemq/core/store"
	"github.com/tandemq/tandemq/storage"
	"github.com/tandemq/tandemq/storage/journal"
)

const (
	recordKey = "TandemQ"
	// boltBucket is where raft-boltdb keeps what it is given to Set.
	boltBucket     = "conf"
	raftTermKey    = "CurrentTerm"
	maxSegmentSize = 16 << 20
	wipeAdvice     = "stop the node and empty its data directory, and it rejoins by itself"
)

var errInUse = errors.New("it is in use by another broker")

// A record is what a node knows of itself. It changes as a whole.
type record struct {
	// Level follows the state's, so that an older binary stops before it opens anything else.
	Level int `json:"Format"`
	Node  string
	Dir   string
	// Cluster is empty until the node is a member.
	Cluster  string
	Snapshot raft.SnapshotMeta
	// Floor is the index of the latest snapshot that did not come from this log.
	Floor uint64
	// Disagreements have been seen with other members, and not yet disproved.
	Disagreements []disagreement `json:",omitempty"`
	// Diverged says why the node has stopped for good, if it has.
	Diverged string `json:",omitempty"`
}

// A directory is all that a node keeps on disk.
type directory struct {
	bolt    *raftboltdb.BoltStore
	log     *raftlog.Log
	replica *replica.Replica
	fail    func(error)
	// standalone says that it had a standalone node's data when it was opened.
	standalone bool

	updating sync.Mutex
	record   atomic.Pointer[record]
}

func newID() string { return strings.ToLower(rand.Text()[:16]) }

func boltPath(dir string) string { return filepath.Join(dir, "raft", "raft.db") }

func openBolt(dir string) (*raftboltdb.BoltStore, error) {
	bolt, err := raftboltdb.New(raftboltdb.Options{Path: boltPath(dir), BoltOptions: &bbolt.Options{Timeout: time.Millisecond}})
	if errors.Is(err, bolterrors.ErrTimeout) {
		return nil, errInUse
	}
	return bolt, err
}

// readRecord returns a new record if there is none. It writes nothing, and refuses a newer level.
func readRecord(dir string) (r record, err error) {
	fresh := record{Level: int(level.First), Dir: newID()}
	if info, err := os.Stat(boltPath(dir)); err != nil || info.Size() == 0 {
		return fresh, nil //nolint:nilerr // opening it for writing reports a directory that cannot be used
	}
	db, err := bbolt.Open(boltPath(dir), 0, &bbolt.Options{Timeout: time.Millisecond, ReadOnly: true})
	if errors.Is(err, bolterrors.ErrTimeout) {
		return r, errInUse
	} else if err != nil {
		return r, err
	}
	defer db.Close()
	err = db.View(func(tx *bbolt.Tx) error {
		r = fresh
		if bucket := tx.Bucket([]byte(boltBucket)); bucket != nil && bucket.Get([]byte(recordKey)) != nil {
			r = record{}
			return json.Unmarshal(bucket.Get([]byte(recordKey)), &r)
		}
		return nil
	})
	return r, cmp.Or(err, level.Check(r.Level))
}

// CheckStandalone fails if the group's directory belongs to a cluster, whose
// other members would not learn of what a standalone node did to it.
func CheckStandalone(dir string) error {
	r, err := readRecord(dir)
	if err == nil && r.Cluster != "" {
		err = fmt.Errorf("it belongs to node %q of a cluster: start it with its node-id and the cluster flags", r.Node)
	}
	return inDirectory(dir, err)
}

func inDirectory(dir string, err error) error {
	if err == nil || strings.Contains(err.Error(), "data directory "+dir) {
		return err
	}
	return fmt.Errorf("data directory %s: %w", dir, err)
}

// openDirectory fills in the storage of hooks, and opens the replica with it.
func openDirectory(c Config, hooks replica.Config) (*directory, error) {
	d := &directory{fail: hooks.Fail}
	hooks.Inspect, hooks.AtLevel = c.Inspect, d.recordLevel
	hooks.Storage = storage.Options{Dir: filepath.Join(c.Dir, "state"), FS: cmp.Or(c.FS, vfs.Default), Logger: c.Logger, CacheBytes: c.CacheBytes}
	if err := d.open(c, hooks); err != nil {
		return nil, inDirectory(c.Dir, errors.Join(err, d.close()))
	}
	return d, nil
}

func (d *directory) open(c Config, state replica.Config) (err error) {
	disk, logDir := state.Storage.FS, filepath.Join(c.Dir, "raft", "log")
	r, err := readRecord(c.Dir)
	if err != nil {
		return err
	}
	if err := storage.CheckLevel(state.Storage); err != nil {
		return err
	}
	if err := storage.MakeDir(disk, filepath.Dir(logDir)); err != nil {
		return err
	}
	if d.bolt, err = openBolt(c.Dir); err != nil {
		return err
	}
	d.record.Store(&r)
	if r.Cluster == "" {
		if d.standalone, err = settleStandalone(state); err != nil {
			return err
		}
		err = errors.Join(storage.MakeDir(disk, logDir), d.update(func(r *record) { r.Node = c.Node }))
	} else if r.Node != c.Node {
		err = fmt.Errorf("it belongs to node %q, and node-id is %q", r.Node, c.Node)
	}
	if err != nil {
		return err
	}

	d.log, err = raftlog.Open(journal.Options{FS: disk, Dir: logDir, SegmentSize: int64(min(c.LogSize/16, maxSegmentSize)), Fail: d.fail})
	if errors.Is(err, journal.ErrDamaged) || errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%w: %s", err, wipeAdvice)
	} else if err != nil {
		return err
	}
	if err := d.log.DropThrough(r.Floor); err != nil {
		return err
	}
	if err := storage.FinishReplace(disk, state.Storage.Dir); err != nil {
		return err
	}
	if files, _ := disk.List(state.Storage.Dir); len(files) == 0 && r.Cluster != "" {
		return errors.New("its state is missing: " + wipeAdvice)
	}
	d.replica, err = replica.Open(state)
	return err
}

// settleStandalone restarts a standalone node's data once, if there is any, so
// that what was transient or in flight is accounted for before it is replicated.
func settleStandalone(state replica.Config) (found bool, err error) {
	if _, err := state.Storage.FS.Stat(state.Storage.Dir); errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	st, err := storage.Open(state.Storage)
	if err != nil {
		return false, err
	}
	defer func() { err = errors.Join(err, st.Close()) }()
	defer storage.Recover(&err)
	_, found = st.Durable().Get(store.Machine.Key())
	if !found {
		return false, nil
	}
	if _, replicated := st.Durable().Get(store.Replica.Key()); replicated {
		return false, errors.New("it has a cluster's state, but has lost its Raft files: " + wipeAdvice)
	}
	return true, standalone.Settle(st, state.Inspect)
}

func (d *directory) close() (err error) {
	if d.replica != nil {
		err = d.replica.Close()
	}
	if d.log != nil {
		err = errors.Join(err, d.log.Close())
	}
	if d.bolt != nil {
		err = errors.Join(err, d.bolt.Close())
	}
	return err
}

func (d *directory) update(change func(*record)) error {
	d.updating.Lock()
	defer d.updating.Unlock()
	r := *d.record.Load()
	change(&r)
	encoded, err := json.Marshal(r)
	if err == nil {
		err = d.Set([]byte(recordKey), encoded)
	}
	if err == nil {
		d.record.Store(&r)
	}
	return err
}

func (d *directory) recordLevel(at level.Level) error {
	if d.record.Load().Level == int(at) {
		return nil
	}
	return d.update(func(r *record) { r.Level = int(at) })
}

// found makes the directory the first of a new cluster, unless it has left the
// given one. Its state becomes a snapshot with no log before it, so that every
// member is sent that state.
func (d *directory) found(previous string, index, term uint64, members []raft.Server) error {
	err := d.update(func(r *record) {
		if r.Cluster == previous {
			r.Cluster, r.Floor = newID(), index
			r.Disagreements, r.Diverged = nil, ""
			r.Snapshot = snapshotMetadata(index, term, raft.Configuration{Servers: members}, index)
		}
	})
	if err != nil {
		return err
	}
	return d.log.DropThrough(d.record.Load().Floor)
}

// Set implements raft.StableStore. Raft would only log some of its failures.
func (d *directory) Set(key, value []byte) error { return d.checked(d.bolt.Set(key, value)) }

// SetUint64 implements raft.StableStore. Raft panics if it cannot save its term, and
// must not act in that term either. The node is stopping, so the goroutine just ends.
func (d *directory) SetUint64(key []byte, n uint64) error {
	err := d.checked(d.bolt.SetUint64(key, n))
	if err != nil && string(key) == raftTermKey {
		runtime.Goexit()
	}
	return err
}

// Get implements raft.StableStore.
func (d *directory) Get(key []byte) ([]byte, error) { return d.bolt.Get(key) }

// GetUint64 implements raft.StableStore.
func (d *directory) GetUint64(key []byte) (uint64, error) { return d.bolt.GetUint64(key) }

func (d *directory) checked(err error) error {
	if err != nil {
		d.fail(fmt.Errorf("cannot write raft.db: %w", err))
	}
	return err
}
