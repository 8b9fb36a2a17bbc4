package replica

import (
	"context"
	"encoding/hex"
	"errors"
	"io"
	"sync"
	"time"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/store"
	"github.com/tandemq/tandemq/storage"
)

// Changes are committed once they would fill the store's cache, so the messages of a
// shorter backlog are mostly gone before they are written. At half as much again
// the replica waits for the disk.
const defaultCacheBytes = 32 << 20

// A commit is a batch on its way to the store.
type commit struct {
	batch *storage.Batch
	done  chan struct{}
	err   error // set before done closes
}

func (c *commit) finished() bool {
	select {
	case <-c.done:
		return true
	default:
		return false
	}
}

func (r *Replica) keepUp() error {
	unsealed, eagerBytes := r.store.Unsealed(), r.config.Storage.CacheBytes
	if r.committing != nil && (unsealed > eagerBytes/2*3 || r.committing.finished()) {
		if err := r.endCommit(); err != nil {
			return err
		}
	}
	if unsealed > eagerBytes && r.committing == nil {
		r.beginCommit()
	}
	return nil
}

func (r *Replica) beginCommit() {
	r.machine.Save()
	r.store.Durable().Put(store.Replica.Key(), codec.Encode(r.walk))
	c := &commit{batch: r.store.Seal(), done: make(chan struct{})}
	r.committing, r.sealed = c, r.applied
	go func() {
		defer close(c.done)
		c.err = c.batch.Commit()
	}()
}

func (r *Replica) endCommit() error {
	c := r.committing
	if c == nil {
		return nil
	}
	r.committing = nil
	r.waitingSince.Store(new(time.Now()))
	defer r.waitingSince.Store(nil)
	<-c.done
	if c.err == nil {
		r.store.Written(c.batch)
	}
	return c.err
}

func (r *Replica) commit() error {
	if err := r.endCommit(); err != nil || r.sealed == r.applied {
		return err
	}
	r.beginCommit()
	return r.endCommit()
}

// Stalled returns how long entries have been held up by the disk.
func (r *Replica) Stalled() time.Duration {
	if since := r.waitingSince.Load(); since != nil {
		return time.Since(*since)
	}
	return 0
}

// Checkpoint starts to move the changes so far from memory to the store.
func (r *Replica) Checkpoint() error {
	return r.locked(func() error {
		err := r.keepUp()
		if err == nil && r.committing == nil && r.sealed != r.applied {
			r.beginCommit()
		}
		return err
	})
}

// Flush makes all that has been applied durable. Entries are applied meanwhile.
func (r *Replica) Flush() error {
	r.pinned.RLock()
	defer r.pinned.RUnlock()
	for wanted, done := r.View().Applied, false; !done; {
		var c *commit
		err := errors.Join(r.Checkpoint(), r.locked(func() error {
			c, done = r.committing, r.sealed >= wanted
			return nil
		}))
		if err != nil {
			return err
		}
		if c != nil {
			<-c.done
			if c.err != nil {
				return r.locked(r.endCommit)
			}
		}
	}
	err := r.store.Flush()
	return r.locked(func() error { return err })
}

// withStore keeps the store open during use, while entries are applied.
func (r *Replica) withStore(use func() error) error {
	r.pinned.RLock()
	defer r.pinned.RUnlock()
	if r.store == nil {
		return errClosed
	}
	return use()
}

// Reclaim frees the disk space of consumed messages.
func (r *Replica) Reclaim(ctx context.Context) error {
	return r.withStore(func() error { return r.store.Reclaim(ctx) })
}

// Discarded is that of the store, or 0 if it is closed.
func (r *Replica) Discarded() (bytes int64) {
	_ = r.withStore(func() error {
		bytes = r.store.Discarded()
		return nil
	})
	return bytes
}

func (r *Replica) transferDir() string { return r.config.Storage.Dir + ".transfer" }

// Export writes a state that has at least all that was flushed.
func (r *Replica) Export(w io.Writer) error {
	var export func(io.Writer) error
	err := r.withStore(func() (err error) {
		export, err = r.store.Pin()
		return err
	})
	if err != nil {
		return err
	}
	return export(w)
}

// Install takes on the state that another replica exported, unless its own is
// further. Either is durable when it returns. Only one may run at a time.
func (r *Replica) Install(from io.Reader) (err error) {
	incoming := r.config.Storage
	disk := incoming.FS
	incoming.Dir = disk.PathJoin(r.transferDir(), "in")
	defer func() { err = errors.Join(err, disk.RemoveAll(incoming.Dir)) }()
	if err := storage.Import(disk, incoming.Dir, from); err != nil {
		return err
	}
	index, err := appliedIn(incoming)
	if err != nil {
		return err
	}
	r.pinned.Lock()
	defer r.pinned.Unlock()
	return r.locked(func() error {
		if index < r.applied {
			return errors.Join(r.commit(), r.store.Flush())
		}
		r.config.Skipped()
		r.config.Storage.Logger.Info().Uint64("index", index).Msg("installing a snapshot")
		r.installs++
		if err := r.closeStore(); err != nil {
			return err
		}
		if err := storage.Replace(disk, r.config.Storage.Dir, incoming.Dir); err != nil {
			return err
		}
		return r.load()
	})
}

func appliedIn(o storage.Options) (index uint64, err error) {
	s, err := storage.Open(o)
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, s.Close()) }()
	defer storage.Recover(&err)
	var p progress
	store.Read(s.Durable(), store.Replica.Key(), p.walk)
	return p.applied, nil
}

// A Digest is a hash of the whole state as it was at one index.
type Digest struct {
	Index uint64 `json:"index"`
	Sum   string `json:"sum"`
}

// Digest returns the latest that has been computed, or zero.
func (r *Replica) Digest() Digest { return *r.digest.Load() }

func (r *Replica) beginDigest() error {
	r.stopDigest()
	if err := r.commit(); err != nil {
		return err
	}
	var hashing sync.WaitGroup
	hash, index := r.store.Digest(), r.applied
	ctx, cancel := context.WithCancel(context.Background())
	r.hashed, r.stopDigest = index, func() {
		cancel()
		hashing.Wait()
	}
	hashing.Go(func() {
		if sum, err := hash(ctx); err == nil {
			r.digest.Store(&Digest{index, hex.EncodeToString(sum)})
		} else if ctx.Err() == nil {
			r.config.Fail(err)
		}
	})
	return nil
}
