package dedup

import (
	"maps"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/store"
)

// traceRecords keeps a nil for each deleted key, as a store does for a time, and counts
// the keys that its scans step on.
type traceRecords struct {
	values  map[string][]byte
	stepped int
}

func (r *traceRecords) Get(key []byte) ([]byte, bool) {
	return r.values[string(key)], r.values[string(key)] != nil
}
func (r *traceRecords) Put(key, value []byte) { r.values[string(key)] = value }
func (r *traceRecords) Delete(key []byte)     { r.values[string(key)] = nil }

func (r *traceRecords) Insert(key, value []byte) { r.Put(key, value) }

func (r *traceRecords) Scan(from, to []byte, visit func(key, value []byte) bool) {
	for serial := store.Number(from, 1); serial < store.Number(to, 1); serial++ {
		r.stepped++
		key := store.SeenOrder.Key(0, serial)
		if value, ok := r.Get(key); ok && !visit(key, value) {
			return
		}
	}
}

type noHeaders struct{ message.View }

func (noHeaders) Header(string) (message.Value, bool) { return nil, false }

func newWindow(limits Limits, holds func(Key, uint64) bool) (*Window, *traceRecords) {
	records := &traceRecords{values: map[string][]byte{}}
	return &Window{Records: records, Limits: limits, Holds: holds}, records
}

// plainAdd is the first release's Add.
func plainAdd(d *Window, key Key, now message.Millis) {
	if old, ok := d.find(key); ok {
		d.Records.Delete(store.SeenOrder.Key(d.Owner, old.serial))
		d.size--
	}
	d.push(key, entry{until: now.Add(d.Limits.TTL)})
	for _, r := range store.First(d.Records, store.SeenOrder.Key(d.Owner, d.first), store.SeenOrder.Key(d.Owner, d.next), 2) {
		e, _ := d.find(Key(r.Value))
		d.first = e.serial
		if d.size <= d.Limits.Size && d.current(Key(r.Value), e, now) {
			return
		}
		d.Records.Delete(r.Key)
		d.Records.Delete(d.keyRecord(Key(r.Value)))
		d.first++
		d.size--
	}
}

func TestEvictionAgreesWithAPlainScan(t *testing.T) {
	for seed := range uint64(20) {
		rng, gone := rand.New(rand.NewPCG(seed, 0)), map[Key]bool{}
		limits := Limits{Size: 1 + rng.Uint64N(40), TTL: message.Millis(1 + rng.IntN(100))}
		holds := func(key Key, _ uint64) bool { return !gone[key] }
		got, gotRecords := newWindow(limits, holds)
		want, wantRecords := newWindow(limits, holds)
		for now := range message.Millis(500) {
			key := Key{byte(rng.IntN(30))}
			gone[Key{byte(rng.IntN(30))}] = rng.IntN(2) == 0
			got.Add(key, noHeaders{}, 0, now)
			plainAdd(want, key, now)
			if !slices.Equal(codec.Encode(got.Walk), codec.Encode(want.Walk)) {
				t.Fatalf("seed %d, at %d: the window is %+v, want %+v", seed, now, got, want)
			}
		}
		if !reflect.DeepEqual(gotRecords.values, wantRecords.values) {
			t.Fatalf("seed %d: the records differ: %q", seed, slices.Sorted(maps.Keys(gotRecords.values)))
		}
	}
}

func TestAHeldKeyCostsNoScans(t *testing.T) {
	for _, size := range []int{1000, 10_000} {
		held := Key{255}
		d, records := newWindow(Limits{Size: defaultSize, TTL: message.Never}, func(key Key, _ uint64) bool { return key == held })
		d.Add(held, noHeaders{}, 0, 0)
		for i := range size {
			d.Add(Key{byte(i % 100)}, noHeaders{}, 0, 0)
		}
		if records.stepped > size {
			t.Errorf("%d keys cost %d steps of scans", size, records.stepped)
		}
	}
}
