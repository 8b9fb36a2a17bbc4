package ordered

import (
	"cmp"
	"slices"
	"testing"
)

func TestAScanStartsAtAnyKey(t *testing.T) {
	x := New(func(n *int) int { return *n }, cmp.Compare[int])
	var want []int
	for n := range 1000 {
		x.Add(new(999 - n))
	}
	for n := range 1000 {
		if n%3 == 0 {
			x.Remove(&n)
		} else if n >= 300 {
			want = append(want, n)
		}
	}
	var got []int
	for key := range x.From(300) {
		got = append(got, key)
		for range x.From(2000) {
			t.Fatal("a scan past the end found an object")
		}
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
