package queue

import (
	"cmp"
	"slices"

	"github.com/tandemq/tandemq/core/body"
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/delay"
	"github.com/tandemq/tandemq/core/store"
)

const sweepBatch = 256

// A sweep deletes a range of records that nothing reads any more, a few in each step.
type sweep struct {
	id       uint64
	from, to []byte
	durable  bool
}

func (s *sweep) walk(w *codec.Walker) {
	codec.Uint(w, &s.id)
	w.Bytes(&s.from)
	w.Bytes(&s.to)
	w.Flags(&s.durable)
}

// Discard deletes an owner's records of those kinds, in the background.
func (e *Env) Discard(owner uint64, durable bool, kinds ...store.Kind) {
	for _, k := range kinds {
		e.startSweep(k.Key(owner), k.Key(owner+1), durable)
	}
}

func (e *Env) startSweep(from, to []byte, durable bool) {
	s := &sweep{e.NewID(), from, to, durable}
	e.sweeps = append(e.sweeps, s)
	store.Keep(e.Store, durable, store.Sweep.Key(s.id), s.walk)
}

// LoadSweeps resumes the stored sweeps.
func (e *Env) LoadSweeps() {
	store.Each(e.Store, store.Sweep, func(key, value []byte) {
		s := new(sweep)
		store.Decode(key, value, s.walk)
		e.sweeps = append(e.sweeps, s)
	})
	slices.SortFunc(e.sweeps, func(a, b *sweep) int { return cmp.Compare(a.id, b.id) })
}

// Sweeping reports whether Sweep has work left.
func (e *Env) Sweeping() bool { return len(e.sweeps) > 0 }

// Sweep deletes records while steps last.
func (e *Env) Sweep() {
	for e.Sweeping() && e.Steps > 0 {
		s := e.sweeps[0]
		records := store.Space(e.Store, s.durable)
		var keys [][]byte
		var bodies []uint64 // of delayed stand-ins
		records.Scan(s.from, s.to, func(key, value []byte) bool {
			keys = append(keys, key)
			if id := delay.BodyOf(key, value); id != 0 {
				bodies = append(bodies, id)
			}
			e.Steps--
			e.Charge(stepsPerRecord)
			e.SpendOn(len(value))
			return len(keys) < sweepBatch && e.Steps > 0
		})
		e.Steps--
		e.Charge(4 * stepsPerRecord)
		if len(keys) == 0 {
			store.Forget(e.Store, s.durable, store.Sweep.Key(s.id))
			e.sweeps = e.sweeps[1:]
			continue
		}
		for _, key := range keys {
			if store.Kind(key[0]) == store.BodyRef {
				dropRef(records, key)
			} else {
				records.Delete(key)
			}
		}
		for _, id := range bodies {
			body.Release(records, id)
		}
		s.from = keys[len(keys)-1]
		store.Keep(e.Store, s.durable, store.Sweep.Key(s.id), s.walk)
	}
}
