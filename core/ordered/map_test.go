package ordered

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestMapAgreesWithAPlainMap(t *testing.T) {
	for seed := range uint64(8) {
		random := rand.New(rand.NewPCG(seed, 0))
		var m Map[uint64]
		plain := map[uint64]uint64{}
		key := func(n uint64) Key { return Key{Major: n / 1000, Minor: n % 1000} }
		for round := range 12 {
			for i := range uint64(3000) {
				n := [...]uint64{random.Uint64N(4000), i, 4000 - i}[round%3]
				_, taken := plain[n+7]
				switch {
				case plain[n] != 0 && !taken && random.IntN(10) == 0:
					m.Move(key(n), key(n+7))
					plain[n+7] = plain[n]
					delete(plain, n)
				case round%4 < 2:
					m.Put(key(n), i+1)
					plain[n] = i + 1
				default:
					m.Delete(key(n))
					delete(plain, n)
				}
				if m.Get(key(n)) != plain[n] || m.Len() != len(plain) {
					t.Fatalf("seed %d: key %d has %d of %d, want %d of %d", seed, n, m.Get(key(n)), m.Len(), plain[n], len(plain))
				}
			}
			var want []uint64
			for _, n := range slices.Sorted(maps.Keys(plain)) {
				want = append(want, plain[n])
			}
			if !slices.Equal(slices.Collect(m.All()), want) {
				t.Fatalf("seed %d: the values differ after round %d", seed, round)
			}
		}
	}
}

func TestMapShrinksAndMayChangeDuringAll(t *testing.T) {
	var m Map[uint64]
	const size = 100_000
	for n := range uint64(size) {
		m.Put(ID(n), n)
	}
	seen := uint64(0)
	for n := range m.All() {
		if n != seen {
			t.Fatalf("value %d is %d", seen, n)
		}
		seen++
		m.Delete(ID(n))
	}
	if seen != size || m.Len() != 0 || cap(m.runs) > 8 || cap(m.runs[0]) > 8 {
		t.Fatalf("after %d values, %d are left, with room for %d runs", seen, m.Len(), cap(m.runs))
	}
}
