package storage

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/store"
)

// benchEpoch is how many changes share a sync.
const benchEpoch = 256

// A benchLane is a lane of durable messages on the real disk, with too small a cache to keep them.
type benchLane struct {
	*testing.B
	store.Lane
	store *Store
	size  int
	// noise keeps compression from flattering the figures.
	noise []byte
	tail  uint64
}

func forBodySizes(b *testing.B, run func(*benchLane)) {
	for _, size := range []int{16, 1024, 64 << 10} {
		b.Run(fmt.Sprintf("%dB", size), func(b *testing.B) {
			s := mustOpen(b, Options{Dir: b.TempDir(), CacheBytes: 256 << 10})
			defer s.Close()
			l := &benchLane{B: b, Lane: s.Lane(1, 0), store: s, size: size, noise: make([]byte, 4<<20)}
			_, _ = rand.NewChaCha8([32]byte{}).Read(l.noise)
			b.ReportAllocs()
			b.SetBytes(int64(size))
			run(l)
		})
	}
}

func (l *benchLane) endOfStep(seq uint64) {
	if seq%benchEpoch == benchEpoch-1 {
		check(l, l.store.Sync())
		l.store.Trim()
	}
}

func (l *benchLane) appendOne() {
	data := l.noise[int(l.tail)*l.size%len(l.noise):][:l.size]
	l.Append(l.tail, &message.Message{Data: data, Durable: true}, true)
	l.endOfStep(l.tail)
	l.tail++
}

// drain times step on each message of a backlog in Pebble's tables, which it renews off the clock.
func (l *benchLane) drain(step func(seq uint64)) {
	for seq := uint64(0); l.Loop(); seq++ {
		if seq == l.tail {
			l.StopTimer()
			for range min(32<<20/l.size, 1<<16) {
				l.appendOne()
			}
			check(l, l.store.Flush())
			l.StartTimer()
		}
		step(seq)
		l.endOfStep(seq)
	}
}

func BenchmarkAppend(b *testing.B) {
	forBodySizes(b, func(l *benchLane) {
		for l.Loop() {
			l.appendOne()
		}
	})
}

func BenchmarkReadBacklog(b *testing.B) {
	forBodySizes(b, func(l *benchLane) {
		l.drain(func(seq uint64) {
			if entry, ok := l.Next(seq, l.tail); !ok || entry.Seq != seq {
				l.Fatalf("message %d is missing", seq)
			}
		})
	})
}

func BenchmarkDeleteBacklog(b *testing.B) {
	forBodySizes(b, func(l *benchLane) {
		l.SetBytes(0)
		l.drain(func(seq uint64) { l.Delete(seq, true) })
	})
}
