package spool

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"os"
	"reflect"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
)

const share = 128 << 10

// newSpool returns one that must be empty when the test ends.
func newSpool(t *testing.T, room int64) *Spool {
	t.Parallel()
	var s *Spool
	dir := t.TempDir()
	s = New(Config{Dir: dir, Share: share, MessageSize: share, DiskRoom: func() int64 { return room - s.scratch.onDisk() }})
	t.Cleanup(func() {
		eventually(t, "an empty spool", func() bool {
			memory, disk := s.Usage()
			return memory == 0 && disk == 0
		})
		s.mu.Lock()
		defer s.mu.Unlock()
		if names, _ := os.ReadDir(dir); len(names) > 0 || len(s.bodies) > 0 || s.holdings.Len() > 0 {
			t.Errorf("%d files, %d bodies and %d holdings are left", len(names), len(s.bodies), s.holdings.Len())
		}
	})
	return s
}

func eventually(t *testing.T, what string, condition func() bool) {
	t.Helper()
	for end := time.Now().Add(time.Minute); !condition(); time.Sleep(time.Millisecond) {
		if time.Now().After(end) {
			t.Fatalf("timed out waiting for %s", what)
		}
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func noise(seed, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8)}).Read(data)
	return data
}

// effect returns the nth of a mix of small and large deliveries, and answers.
func effect(n int) command.Effect {
	e := command.Effect{Kind: command.Delivered, Tag: uint64(n), Consumer: "c"}
	if n%7 == 0 {
		e.Reply = &command.Reply{Ref: uint32(n)}
	}
	if n%14 != 0 {
		e.Message = &message.Message{RoutingKey: "k", Data: noise(n, []int{1, 900, MinBody - 1, 40, MinBody, 5, 3*MinBody + 1, 70, 9}[n%9])}
	}
	return e
}

func TestQueuesKeepTheirOrderWithinTheBound(t *testing.T) {
	s := newSpool(t, 1<<30)
	random := rand.New(rand.NewPCG(1, 2))
	var queues [3]Queue
	var pushed, taken [3]int
	take := func(i, most int) {
		entries, err := queues[i].Take()
		check(t, err)
		if len(entries) == 0 {
			return
		}
		entries = entries[:min(len(entries), most)]
		for _, e := range entries {
			got := e.Effect
			if e.Body != nil {
				m := *got.Message
				m.Data, err = e.Body.View(0, e.Body.Len())
				check(t, err)
				got.Message = &m
			}
			if !reflect.DeepEqual(got, effect(taken[i])) {
				t.Fatalf("queue %d gave effect %d changed, or in place of %d", i, got.Tag, taken[i])
			}
			taken[i]++
		}
		queues[i].Done(len(entries))
	}
	var mostOnDisk int64
	for range 2000 {
		i := random.IntN(len(queues))
		queues[i].Push(s, []command.Effect{effect(pushed[i])})
		pushed[i]++
		s.AwaitRoom()
		memory, disk := s.Usage()
		if memory > 4*share { // twice the share, and the same again while it is being packed
			t.Fatalf("%d bytes are in memory", memory)
		}
		mostOnDisk = max(mostOnDisk, disk)
		if random.IntN(10) == 0 {
			take(i, 1+random.IntN(5))
			queues[i].Trim()
		}
	}
	if mostOnDisk < 20*share {
		t.Fatalf("only %d bytes went to disk", mostOnDisk)
	}
	for i := range 2 {
		for taken[i] < pushed[i] {
			take(i, 100)
		}
	}
	queues[2].Close()
}

func TestAPacketKeepsEveryFieldOfAnEffect(t *testing.T) {
	s := newSpool(t, 1<<30)
	want := Entry{Effect: effect(7)}
	fields := reflect.ValueOf(&want.Effect).Elem()
	for i := range fields.NumField() {
		switch f := fields.Field(i); {
		case f.CanUint():
			f.SetUint(uint64(i + 1))
		case f.Kind() == reflect.Bool:
			f.SetBool(true)
		case f.Kind() == reflect.String:
			f.SetString(strings.Repeat("x", i))
		case f.IsZero():
			t.Fatalf("give Effect.%s a value here, and add it to packet.walk", fields.Type().Field(i).Name)
		}
	}
	got, err := pack(s, []Entry{want})[0].unpack()
	check(t, err)
	if !reflect.DeepEqual(got, []Entry{want}) {
		t.Fatalf("got %+v, want %+v", got, want)
	}
}

func TestASharedBodyCountsOnceAndIsMovedOnce(t *testing.T) {
	s := newSpool(t, 1<<30)
	effects := []command.Effect{{Kind: command.Delivered, Message: &message.Message{Data: noise(0, share/2)}}}
	queues := make([]Queue, 1000)
	for i := range queues {
		queues[i].Push(s, effects)
		defer queues[i].Close()
	}
	if memory, disk := s.Usage(); memory != share/2 || disk != 0 {
		t.Fatalf("%d bytes are in memory and %d on disk", memory, disk)
	}
	defer s.Keep(make([]byte, share)).Release()
	eventually(t, "the older body to move", func() bool {
		memory, disk := s.Usage()
		return memory == share && disk == share/2
	})
}

func TestTapesReuseBlocksAndFindDamage(t *testing.T) {
	s := newSpool(t, 1<<30)
	first, second, third := s.NewTape(), s.NewTape(), s.NewTape()
	defer second.Free()
	defer third.Free()
	data := noise(1, 10*blockSize+7)
	for rest := data; len(rest) > 0; rest = rest[min(len(rest), 5000):] {
		check(t, first.Append(rest[:min(len(rest), 5000)]))
		check(t, second.Append(rest[:min(len(rest), 5000)]))
	}
	first.Free()
	check(t, third.Append(data))
	if s.scratch.length != 22 {
		t.Errorf("the file has %d blocks for two tapes of 11", s.scratch.length)
	}
	got := make([]byte, len(data)-100)
	for _, tape := range []*Tape{second, third} {
		check(t, tape.Read(got, 100))
		if !bytes.Equal(got, data[100:]) {
			t.Fatal("a tape has changed")
		}
	}
	_, err := third.file.WriteAt([]byte{^data[3*blockSize]}, int64(third.blocks[3])*blockSize)
	check(t, err)
	if err := third.Read(got, 0); !errors.Is(err, errDamaged) {
		t.Fatalf("got %v from a damaged tape", err)
	}
}

func TestFreeBlocksGoBackToTheDiskWhileOthersAreInUse(t *testing.T) {
	s := newSpool(t, 1<<30)
	large, small := s.NewTape(), s.NewTape()
	defer small.Free()
	check(t, large.Append(make([]byte, minReturned*blockSize)))
	check(t, small.Append([]byte("kept")))
	large.Free()
	eventually(t, "holes", func() bool {
		s.scratch.mu.Lock()
		defer s.scratch.mu.Unlock()
		return s.scratch.onDisk() == blockSize
	})
	check(t, small.Append(noise(2, blockSize)))
	got := make([]byte, small.Len())
	check(t, small.Read(got, 0))
	if !bytes.Equal(got, append([]byte("kept"), noise(2, blockSize)...)) {
		t.Fatal("a tape has changed")
	}
}

// A hoarder has one parcel until it is abandoned.
type hoarder struct {
	spool  *Spool
	parcel *Parcel
	since  time.Time
	reason atomic.Pointer[string]
}

func (h *hoarder) StalledSince() time.Time { return h.since }

func (h *hoarder) Abandon(reason string) {
	h.reason.Store(&reason)
	go func() {
		h.parcel.Release()
		h.spool.Forget(h)
	}()
}

func TestWithoutDiskTheLongestStalledAreAbandoned(t *testing.T) {
	const room = 4 * share
	s := newSpool(t, room)
	hoarders := make([]*hoarder, 20)
	for i := range hoarders {
		h := &hoarder{spool: s, parcel: s.Keep(make([]byte, share)), since: time.Now().Add(-time.Hour)}
		if i == 0 {
			h.since = time.Time{} // nothing waits for it
		}
		hoarders[i] = h
		s.Watch(h)
		s.AwaitRoom()
		if memory, disk := s.Usage(); memory > 4*share || disk > room/2 {
			t.Fatalf("%d bytes are in memory and %d on disk", memory, disk)
		}
	}
	spared := false
	for i, h := range hoarders {
		switch reason := h.reason.Load(); {
		case reason == nil:
			spared = i > 0
			h.parcel.Release()
		case i == 0 || spared || !strings.Contains(*reason, "disk-free-limit"):
			t.Errorf("client %d was abandoned, because %s", i, *reason)
		}
	}
	if !spared {
		t.Error("every client was abandoned")
	}
}

func TestNobodyWaitsIfNothingCanBeDone(t *testing.T) {
	s := newSpool(t, 0)
	defer s.Keep(make([]byte, 5*share)).Release()
	s.AwaitRoom()
	s.Acquire()
	s.Release()
	if !s.Short() {
		t.Fatal("the parcel has left memory without a disk")
	}
}
