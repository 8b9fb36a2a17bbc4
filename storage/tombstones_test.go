package storage

import (
	"fmt"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/store"
)

// openKeepingTombstones returns a store whose compactions drop no tombstone.
func openKeepingTombstones(t *testing.T) *Store {
	s := mustOpen(t, Options{Dir: "/s", FS: vfs.NewMem(), CacheBytes: 10_000})
	snapshot := s.db.NewSnapshot()
	t.Cleanup(func() {
		check(t, snapshot.Close())
		check(t, s.Close())
	})
	return s
}

func TestScansPassEachTombstoneOnlyOnce(t *testing.T) {
	const count = 10_000
	key := func(n int) []byte { return store.Delayed.Key(1, uint64(n)) }
	for name, round := range map[string]func(r store.Records, n int) (want int){
		"behind a key that stays": func(r store.Records, n int) int {
			r.Put(key(0), nil)
			r.Put(key(n+1), nil)
			r.Delete(key(n))
			return 2
		},
		"before a key that stays": func(r store.Records, n int) int {
			r.Put(key(2*count), nil)
			r.Delete(key(n))
			return 1
		},
		"between keys that come and go": func(r store.Records, n int) int {
			r.Delete(key(count - n))
			r.Delete(key(count + n))
			r.Put(key(count-n-1), nil)
			r.Put(key(count+n+1), nil)
			return 2
		},
		"with nothing else": func(r store.Records, n int) int {
			r.Put(key(n), nil)
			r.Delete(key(n))
			return 0
		},
	} {
		for _, checkpointEvery := range []int{100, count} {
			t.Run(fmt.Sprint(name, "/", checkpointEvery), func(t *testing.T) {
				s := openKeepingTombstones(t)
				for n := 1; n < count; n++ {
					want := round(s.Durable(), n)
					if got := store.First(s.Durable(), key(0), store.Delayed.Key(2), 3); len(got) != want {
						t.Fatalf("round %d found %d records, want %d", n, len(got), want)
					}
					if n%checkpointEvery == 0 {
						check(t, s.Sync())
					}
				}
				if each := s.tombstonesPassed / count; each > 3*worthGap {
					t.Errorf("a scan passed %d tombstones on average", each)
				}
			})
		}
	}
}

func TestAScanDoesNotReadPastItsLastRecord(t *testing.T) {
	s := openKeepingTombstones(t)
	r := s.Durable()
	for n := range uint64(1000) {
		r.Delete(store.Expiry.Key(n + 1))
	}
	check(t, s.Sync())
	r.Put(store.Expiry.Key(0), nil)
	if found := store.First(r, store.Expiry.Key(), store.Expiry.Key(2000), 1); len(found) != 1 || s.tombstonesPassed > 0 {
		t.Errorf("found %d records, past %d tombstones", len(found), s.tombstonesPassed)
	}
}

func TestReadsOfALanePassEachTombstoneOnlyOnce(t *testing.T) {
	const rounds, perRound = 100, 200
	s := openKeepingTombstones(t)
	l, m := s.Lane(1, 0), &message.Message{Data: make([]byte, 100)}
	l.Append(0, m, true) // it is held throughout
	for tail := uint64(1); tail < rounds*perRound; tail += perRound {
		for seq := tail; seq < tail+perRound; seq++ {
			l.Append(seq, m, true)
		}
		check(t, s.Sync())
		s.Trim()
		for from, want := range []uint64{0, tail} {
			if e, ok := l.Next(uint64(from), tail+perRound); !ok || e.Seq != want {
				t.Fatalf("found message %d (%v), want %d", e.Seq, ok, want)
			}
		}
		for seq := tail; seq < tail+perRound; seq++ {
			l.Delete(seq, true)
		}
		check(t, s.Sync())
	}
	if each := s.tombstonesPassed / rounds; each > 8*perRound {
		t.Errorf("the reads of a round passed %d tombstones on average", each)
	}
}

func TestGapsStayFewAndKeepThoseInUse(t *testing.T) {
	var g gaps
	g.add("a", "b")
	g.add("c", "d")
	for n := range 10 * maxGaps {
		g.fill(fmt.Sprintf("c%08d", n))
		g.after("a").used = true
	}
	if first := g.after("a"); g.tree.Len() > maxGaps || first.from != "a" {
		t.Errorf("there are %d gaps, and the first is %+v", g.tree.Len(), first)
	}
}
