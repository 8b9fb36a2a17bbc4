package broker

import (
	"math/bits"

	"github.com/cespare/xxhash/v2"

	"github.com/tandemq/tandemq/core/command"
)

// Outcome hashes what has been applied since the last call, given its effects.
// Replicas that agree get the same number, whatever they have cached and whenever
// they restarted. It leaves out epochs and the text of errors, which may differ.
// Releases compare these numbers, so a change to how they are made raises alerts.
func (m *Machine) Outcome(effects []command.Effect) uint64 {
	h := m.enqueued.add(uint64(m.env.Now)).add(m.env.LastID()).add(m.turn)
	m.enqueued = 0
	for i := range effects {
		h = h.addEffect(&effects[i])
	}
	return uint64(h)
}

// A hash is cheap enough for every message. It finds accidents, and resists no attacker.
type hash uint64

func (h hash) add(n uint64) hash {
	const odd = 0x9e3779b97f4a7c15
	return hash((bits.RotateLeft64(uint64(h), 23) ^ n) * odd)
}

func (h hash) addText(s string) hash { return h.add(xxhash.Sum64String(s)) }

// addData takes the ends of a long message, which tell it from others. Checksums guard
// the rest on its way, and a digest covers all of it.
func (h hash) addData(data []byte) hash {
	const end = 128
	if len(data) <= 2*end {
		return h.add(xxhash.Sum64(data))
	}
	return h.add(uint64(len(data))).add(xxhash.Sum64(data[:end])).add(xxhash.Sum64(data[len(data)-end:]))
}

func (h hash) addEffect(e *command.Effect) hash {
	small := uint64(e.Failures)<<32 | uint64(e.Kind)<<16 | uint64(e.Verdict)<<8
	for i, flag := range [...]bool{e.Redelivered, e.Settled, e.Counted, e.Resumed} {
		if flag {
			small |= 1 << i
		}
	}
	h = h.add(uint64(e.Conn)).add(uint64(e.Channel)).add(small).add(e.Tag).add(e.Last)
	if msg := e.Message; msg != nil {
		h = h.addData(msg.Data).add(uint64(msg.Arrived)).addText(e.Consumer)
	}
	if r := e.Reply; r != nil {
		h = h.add(uint64(r.Ref)).addText(r.Name).add(r.Messages).add(r.Consumers).add(uint64(len(r.Problems)))
		if r.Err != nil {
			h = h.add(uint64(r.Err.Code))
		}
	}
	return h
}
