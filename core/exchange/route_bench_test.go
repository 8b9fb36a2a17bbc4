package exchange

import (
	"fmt"
	"testing"
)

// With more keys than a cache would hold, every message pays for its own match.
func BenchmarkRouteChangingKeys(b *testing.B) {
	const bindings, keys = 10_000, 1 << 17
	for _, shape := range []struct{ name, kind, binding, key string }{
		{"direct", Direct, "orders.%d", "orders.%[1]d"},
		{"topic star", Topic, "orders.%d.*", "orders.%d.%d"},
		{"topic hash", Topic, "#.%d.#", "orders.%d.item%d"},
	} {
		b.Run(shape.name, func(b *testing.B) {
			r := newRouter(b, shape.kind, nil)
			for i := range bindings {
				r.Add(&binding{Key: fmt.Sprintf(shape.binding, i)})
			}
			inputs := make([]*Input, keys)
			for i := range inputs {
				inputs[i] = input(fmt.Sprintf(shape.key, i*7919%bindings, i), nil)
			}
			benchmarkRouting(b, r, inputs, 1)
		})
	}
}

func BenchmarkRouteWide(b *testing.B) {
	for _, shape := range []struct{ kind, binding string }{{Fanout, ""}, {Direct, "orders.new"}, {Topic, "orders.*"}} {
		for _, width := range []int{100, 10_000} {
			b.Run(fmt.Sprintf("%s/%d", shape.kind, width), func(b *testing.B) {
				r := newRouter(b, shape.kind, nil)
				for range width {
					r.Add(&binding{Key: shape.binding})
				}
				benchmarkRouting(b, r, []*Input{input("orders.new", nil)}, width)
			})
		}
	}
}

func benchmarkRouting(b *testing.B, r Router[int], inputs []*Input, matches int) {
	b.ReportAllocs()
	var dst []*binding
	for i := 0; b.Loop(); i++ {
		dst = r.Route(inputs[i%len(inputs)], dst[:0])
		if len(dst) != matches {
			b.Fatalf("got %d matches, want %d", len(dst), matches)
		}
	}
}
