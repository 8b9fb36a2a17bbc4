package routing

import (
	"math"

	"github.com/cespare/xxhash/v2"

	"github.com/tandemq/tandemq/core/message"
)

// HashText hashes a key. Replicas must agree on it, so it may never change.
func HashText(s string) uint64 { return xxhash.Sum64String(s) }

// HashValue hashes values alike if message.Equal finds them equal. Replicas must
// agree on it, so it may never change.
func HashValue(v message.Value) uint64 {
	if n, ok := message.Int(v); ok {
		return mix(uint64(n))
	}
	if f, ok := message.Float(v); ok {
		if f == 0 || math.IsNaN(f) { // each has several encodings
			return 0
		}
		return mix(math.Float64bits(f))
	}
	var h uint64
	switch x := v.(type) {
	case string:
		return HashText(x)
	case []byte:
		return xxhash.Sum64(x)
	case message.Opaque:
		return xxhash.Sum64(x)
	case bool:
		if x {
			h = 1
		}
	case uint64:
		h = x
	case message.Timestamp:
		h = uint64(x)
	case message.Decimal:
		h = uint64(x.Scale)<<32 | uint64(uint32(x.Digits))
	case message.Array:
		for _, item := range x {
			h = mix(h + HashValue(item))
		}
	case message.Table:
		for _, f := range x {
			h += mix(HashText(f.Name) + HashValue(f.Value))
		}
	}
	return mix(h)
}

// mix is the SplitMix64 step: a bijection in which each bit affects every other.
func mix(x uint64) uint64 {
	x += 0x9e3779b97f4a7c15
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}
