package exchange

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/routing"
)

// indexedView is a fakeView that can list its headers.
type indexedView struct{ fakeView }

func (v *indexedView) HeaderSize() int { return 16 * len(v.headers) }

func (v *indexedView) IndexHeaders() (names []string) {
	for _, f := range v.headers {
		names = append(names, f.Name)
	}
	return append(names, "absent")
}

func indexedInput(key string, headers message.Table) *Input {
	in := input(key, nil)
	in.Inspect = func(*message.Message) message.View { return &indexedView{fakeView{headers: headers}} }
	return in
}

func manyHeaders(rng *rand.Rand, most int) (t message.Table) {
	for range rng.IntN(most + 1) {
		t = t.With(strconv.Itoa(rng.IntN(100)), oneOf[any](rng, nil, int8(1), true, "v", []byte("v")))
	}
	return t
}

// A replica that restarts adds only the bindings that are left, and must be charged the same.
func TestMatchesAndWorkDoNotDependOnHistory(t *testing.T) {
	for _, kind := range kinds {
		rng := rand.New(rand.NewPCG(3, 0))
		r := newRouter(t, kind, nil)
		var bindings []*binding
		for step := range uint64(400) {
			b := randomBinding(rng, kind, step)
			b.Args = manyHeaders(rng, 3).With("x-match", oneOf(rng, "all", "any"))
			r.Add(b)
			bindings = append(bindings, b)
			if i := rng.IntN(2 * len(bindings)); i < len(bindings) {
				r.Remove(bindings[i])
				bindings = slices.Delete(bindings, i, i+1)
			}
			key, headers := randomKey(rng), manyHeaders(rng, oneOf(rng, 5, 200))
			here, restarted := indexedInput(key, headers), indexedInput(key, headers)
			if got, want := routedIDs(r, here), naiveRoute(t, kind, bindings, key, headers); !slices.Equal(got, want) {
				t.Fatalf("%s, step %d: matched %v, want %v", kind, step, got, want)
			}
			routedIDs(newRouter(t, kind, nil, bindings...), restarted)
			if here.Work != restarted.Work {
				t.Fatalf("%s, step %d: the work is %d, and after a restart %d", kind, step, here.Work, restarted.Work)
			}
		}
	}
}

func TestHeaderBindingsThatDoNotMatchCostNothing(t *testing.T) {
	headers := table("kind", "order", "region", "eu", "7", "v", "id", "7")
	for name, args := range map[string]func(i string) message.Table{
		"a name each":       func(i string) message.Table { return table(i, "v") },
		"any of two names":  func(i string) message.Table { return table("x-match", "any", i, nil, "other"+i, nil) },
		"shared conditions": func(i string) message.Table { return table("kind", "order", "region", nil, "id", i) },
	} {
		for _, size := range []int{1000, 10_000} {
			r, in := newRouter(t, Headers, nil), indexedInput("", headers)
			for i := range size {
				r.Add(&binding{ID: uint64(i), Args: args(strconv.Itoa(i))})
			}
			if got := routedIDs(r, in); !slices.Equal(got, []uint64{7}) || in.Work > 8*routing.Step {
				t.Errorf("%s: %d bindings took work of %d to match %v", name, size, in.Work, got)
			}
		}
	}
}

func TestFurtherKeysRepeatNoTopicBinding(t *testing.T) {
	r := newRouter(t, Topic, nil, &binding{ID: 1, Key: "#"}, &binding{ID: 2, Key: "b"})
	for range 2 {
		in := input("a", nil)
		first := routedIDs(r, in)
		in.Key, in.Further = "b", true
		if further := routedIDs(r, in); !slices.Equal(first, []uint64{1}) || !slices.Equal(further, []uint64{2}) {
			t.Errorf("the first key matched %v, and the further one %v", first, further)
		}
	}
}

// wildBindings keeps many nodes of a topic trie live for each word of a key like "a.a.a".
func wildBindings(n int) (bindings []*binding) {
	for i := range n {
		prefix := strings.NewReplacer("0", "*.", "1", "a.").Replace(strconv.FormatInt(int64(i), 2))
		bindings = append(bindings, &binding{Key: prefix + strings.Repeat("#.a.", 50) + "b"})
	}
	return bindings
}

func TestTopicMatchingStopsAtItsLimit(t *testing.T) {
	for _, size := range []int{20, 200} {
		r := newRouter(t, Topic, nil, wildBindings(size)...)
		free, limited := input(strings.Repeat("a.", 120), nil), input(strings.Repeat("a.", 120), nil)
		limited.Limit = 100 * routing.Step
		r.Route(free, nil)
		r.Route(limited, nil)
		if free.Work < routing.Work(size)*100*routing.Step || !limited.Exceeded() || limited.Work > 2*limited.Limit {
			t.Errorf("%d bindings took work of %d, and %d with a limit of %d", size, free.Work, limited.Work, limited.Limit)
		}
	}
}

// This shows whether a step of routing takes as long as the machine's other steps.
func BenchmarkStep(b *testing.B) {
	shares, _ := numbered(ConsistentHash, 10_000)
	var subsets []*binding
	var all message.Table
	for i := range 1 << 13 {
		var args message.Table
		for bit := range 13 {
			if i>>bit&1 == 1 {
				args = args.With(strconv.Itoa(bit), "v")
			}
		}
		subsets, all = append(subsets, &binding{Args: args}), args
	}
	for kind, bindings := range map[string][]*binding{Topic: wildBindings(1000), ConsistentHash: shares, Headers: subsets} {
		b.Run(kind, func(b *testing.B) {
			r := newRouter(b, kind, nil, bindings...)
			var work routing.Work
			for b.Loop() {
				in := indexedInput(strings.Repeat("a.", 120), all)
				r.Route(in, nil)
				work += in.Work
			}
			b.ReportMetric(float64(b.Elapsed())/float64(work/routing.Step), "ns/step")
		})
	}
}
