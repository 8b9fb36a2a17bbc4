package bench

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"time"
)

// A stamp opens every body, and noise that depends on it fills the rest. In bits:
//
//	publisher:16  number:40  check:24  sent:48
//
// The check covers the other fields and the body's length.
type stamp struct {
	publisher uint16
	number    uint64
	// sent counts from the start of the run, and wraps after 78 hours.
	sent time.Duration
}

const (
	stampSize = 16
	maxNumber = 1<<40 - 1
	clockMask = 1<<48 - 1
	// noiseSize is a prime, so that no two frames of a long body are alike.
	noiseSize = 1_048_573
)

func (s stamp) age(now time.Duration) time.Duration { return (now - s.sent) & clockMask }

func (s stamp) hash(size int) uint64 {
	mix := func(x uint64) uint64 {
		x *= 0x9e3779b97f4a7c15
		return x ^ x>>32
	}
	return mix(mix(mix(uint64(s.publisher)<<40|s.number)^uint64(s.sent&clockMask)) ^ uint64(size))
}

// noise cannot be compressed, and is the same in every run.
type noise []byte

func newNoise() noise {
	n := make(noise, noiseSize)
	_, _ = rand.NewChaCha8([32]byte{}).Read(n) // it cannot fail
	return n
}

// write fills all of body.
func (n noise) write(body []byte, s stamp) {
	hash := s.hash(len(body))
	check := hash >> 40
	binary.BigEndian.PutUint64(body, uint64(s.publisher)<<48|s.number<<8|check>>16)
	binary.BigEndian.PutUint64(body[8:], check<<48|uint64(s.sent&clockMask))
	for rest, from := body[stampSize:], hash%noiseSize; len(rest) > 0; from = 0 {
		rest = rest[copy(rest, n[from:]):]
	}
}

// read returns a body's stamp, and whether every byte is as write left it.
func (n noise) read(body []byte) (s stamp, intact bool) {
	if len(body) < stampSize {
		return s, false
	}
	high, low := binary.BigEndian.Uint64(body), binary.BigEndian.Uint64(body[8:])
	s = stamp{publisher: uint16(high >> 48), number: high >> 8 & maxNumber, sent: time.Duration(low & clockMask)}
	hash := s.hash(len(body))
	for rest, from := body[stampSize:], hash%noiseSize; len(rest) > 0; from = 0 {
		size := min(len(rest), len(n[from:]))
		if !bytes.Equal(rest[:size], n[from:][:size]) {
			return s, false
		}
		rest = rest[size:]
	}
	return s, high&0xff<<16|low>>48 == hash>>40
}
