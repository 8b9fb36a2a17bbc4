// Package spool bounds the memory that a node spends on bytes which wait for clients.
//
// On their way out, effects wait in a Queue, and large bodies and unwritten output
// in a Parcel. The spool counts both for the whole node, and a body that many
// connections share counts once:
//
//	up to the share    all stays in memory
//	above it           what has waited longest moves to a scratch file
//	above twice that   whoever would add more waits for that move, never for a client
//
// If the scratch file has no room, four times the share may stay in memory. Past that,
// clients get a moment to make room, and then those stalled longest are closed.
//
// On their way in, bytes stay in memory while a Budget has room for them, and
// otherwise go to a Tape in the same file.
//
// Nothing here outlasts the process, or is replicated. This package is not an API.
package spool

import (
	"container/list"
	"errors"
	"fmt"
	"math"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// minAge keeps what a healthy client is about to take in memory, unless memory is short.
	minAge = 100 * time.Millisecond
	// patience is how long clients have to make room, when the scratch file has none.
	patience = 250 * time.Millisecond
	// pause is the time between two looks at something that cannot be done yet.
	// While memory is not short, longPause of them pass.
	pause     = 2 * time.Millisecond
	longPause = 10

	// unlimited is a share that is never reached, and that can still be multiplied.
	unlimited = math.MaxInt64 / 8
	// maxPermits is more than a machine has cores.
	maxPermits = 1024
)

// Config describes a node's spool. The zero value keeps everything in memory.
type Config struct {
	// Dir is where the scratch file is made.
	Dir string
	// DiskRoom returns the free bytes above the disk's floor. The file takes half at most.
	DiskRoom func() int64
	// Share is the memory for bytes on their way out, and InputShare for those on their way in.
	Share, InputShare int64
	// MessageSize is the largest message.
	MessageSize int
}

// A Client is a connection that may hold up bytes.
type Client interface {
	// StalledSince is when the client last took anything, or zero if nothing waits for it.
	StalledSince() time.Time
	// Abandon closes the connection. It does not block.
	Abandon(reason string)
}

// A holder has counted bytes in memory.
type holder interface {
	// shed moves them towards the scratch file. It is called without the spool's lock.
	shed() error
}

// A holding is a holder's place in the spool, which guards it.
type holding struct {
	holder holder
	place  *list.Element // nil while bytes is 0
	bytes  int64
	since  time.Time
}

// A Spool is safe for concurrent use.
type Spool struct {
	// Input is for half-sent messages and open transactions, ReadBuffers for what
	// has been read and not parsed, and Answers for those that clients have not read.
	Input, ReadBuffers, Answers Budget
	// Loading is held by whoever brings a client's input back from a Tape.
	Loading sync.Mutex

	share   int64
	scratch scratch
	permits chan struct{}
	// counted is the sum of the holdings. It changes only under mu.
	counted atomic.Int64
	// full says that the scratch file has refused the last move.
	full atomic.Bool

	mu        sync.Mutex
	room      sync.Cond
	holdings  list.List         // of *holding, the oldest first
	bodies    map[*byte]*Parcel // the shared parcels that are in memory, by their first byte
	clients   map[Client]struct{}
	relieving bool
	// stuckSince is when the file was found full, if memory has been short ever since.
	stuckSince time.Time
	// helpless says that no client could be closed either, so that waiting is of no use.
	helpless bool
}

// New returns a spool. It has a goroutine and a file only while it needs them.
func New(config Config) *Spool {
	if config.Dir == "" {
		config.Share, config.InputShare = unlimited, unlimited
	}
	s := &Spool{share: config.Share, bodies: map[*byte]*Parcel{}, clients: map[Client]struct{}{}}
	s.room.L = &s.mu
	s.scratch.dir, s.scratch.diskRoom = config.Dir, config.DiskRoom
	s.Input.limit = config.InputShare
	s.ReadBuffers.limit, s.Answers.limit = config.Share/4, config.Share/2
	// To convert a message takes about twice its size.
	s.permits = make(chan struct{}, max(1, min(s.Fits(2*config.MessageSize), maxPermits)))
	return s
}

// Fits returns how many messages of that size make up the share.
func (s *Spool) Fits(size int) int { return int(min(s.share/int64(max(size, 1)), math.MaxInt32)) }

// Usage returns the bytes that wait in memory, on their way out or in, and in the scratch file.
func (s *Spool) Usage() (memory, disk int64) {
	return s.counted.Load() + s.Input.used.Load(), s.scratch.size()
}

// Short reports whether AwaitRoom might wait.
func (s *Spool) Short() bool {
	counted := s.counted.Load()
	return counted > 2*s.share && (counted > 4*s.share || !s.full.Load())
}

// AwaitRoom waits while memory is short. Call it before the log hands over more.
func (s *Spool) AwaitRoom() {
	if !s.Short() {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.Short() && !s.helpless {
		s.room.Wait()
	}
}

// Acquire waits for a permit to load and encode large messages, which takes memory
// that is not counted yet. Count the result, and then call Release.
func (s *Spool) Acquire() {
	s.permits <- struct{}{}
	if !s.Short() {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.Short() && !s.full.Load() { // without a disk, only writing to clients makes room
		s.room.Wait()
	}
}

// Release gives a permit back.
func (s *Spool) Release() { <-s.permits }

// Watch lets the spool abandon a client, until Forget.
func (s *Spool) Watch(c Client) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.clients[c] = struct{}{}
}

// Forget undoes Watch.
func (s *Spool) Forget(c Client) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.clients, c)
}

func (s *Spool) watches(c Client) bool {
	_, ok := s.clients[c]
	return ok
}

// count sets a holding's bytes. It needs mu.
func (s *Spool) count(h *holding, bytes int64) {
	counted := s.counted.Add(bytes - h.bytes)
	h.bytes = bytes
	switch {
	case bytes > 0 && h.place == nil:
		h.place, h.since = s.holdings.PushBack(h), time.Now()
	case bytes == 0 && h.place != nil:
		s.holdings.Remove(h.place)
		h.place = nil
	}
	if counted > s.share && !s.relieving {
		s.relieving = true
		go s.relieve()
	}
	if s.relieving && !s.Short() {
		s.stuckSince = time.Time{}
		s.room.Broadcast()
	}
}

// renew makes a holding the youngest. It needs mu.
func (s *Spool) renew(h *holding) {
	if h.place != nil {
		s.holdings.MoveToBack(h.place)
		h.since = time.Now()
	}
}

// relieve sheds the oldest holdings until the rest are within the share.
func (s *Spool) relieve() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.counted.Load() > s.share {
		oldest := s.holdings.Front().Value.(*holding)
		if s.counted.Load() <= 2*s.share && time.Since(oldest.since) < minAge {
			s.sleep()
			continue
		}
		s.mu.Unlock()
		err := oldest.holder.shed()
		s.mu.Lock()
		switch {
		case err == nil:
			s.full.Store(false)
			s.helpless = false
			continue
		case !errors.Is(err, errBusy):
			s.full.Store(true)
			s.helpless = s.Short() && !s.abandonOne(err)
			s.room.Broadcast()
		}
		s.renew(oldest)
		s.sleep()
	}
	s.full.Store(false)
	s.relieving, s.helpless = false, false
}

// sleep lets go of mu for a moment, which is shorter if others are waiting.
func (s *Spool) sleep() {
	s.mu.Unlock()
	defer s.mu.Lock()
	time.Sleep(pause)
	for i := 1; i < longPause && !s.Short(); i++ {
		time.Sleep(pause)
	}
}

// abandonOne closes the client that has been stalled longest, once it or the spool
// has waited long enough. It needs mu, and reports whether any client is stalled.
func (s *Spool) abandonOne(cause error) bool {
	var worst Client
	var worstSince time.Time
	for c := range s.clients {
		since := c.StalledSince()
		if !since.IsZero() && (worst == nil || since.Before(worstSince)) {
			worst, worstSince = c, since
		}
	}
	if worst == nil {
		return false
	}
	if s.stuckSince.IsZero() {
		s.stuckSince = time.Now()
	}
	stalled := time.Since(worstSince)
	if max(stalled, time.Since(s.stuckSince)) < patience {
		return true
	}
	worst.Abandon(fmt.Sprintf("the client has taken nothing for %v, %d bytes wait in memory for the node's clients (see memory-limit), and %v",
		stalled.Round(time.Millisecond), s.counted.Load(), cause))
	// What it frees may be enough. Forget follows that.
	for i := 0; i < longPause && s.watches(worst); i++ {
		s.sleep()
	}
	delete(s.clients, worst)
	return true
}
