package shrink

import "testing"

func TestMapKeepsItsEntriesAsItShrinks(t *testing.T) {
	var m Map[int, int]
	for i := range 1000 {
		m.Put(i, i+1)
	}
	for i := range 1000 {
		if m.Get(i) != i+1 || m.Len() != 1000-i || m.peak > max(4*m.Len(), smallMap) {
			t.Fatalf("key %d has %d, among %d keys with room for %d", i, m.Get(i), m.Len(), m.peak)
		}
		m.Delete(i)
	}
}
