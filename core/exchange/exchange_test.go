package exchange

import (
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/routing"
)

type binding = Binding[int]

// fakeView has headers, and a message id under the name "id".
type fakeView struct {
	message.View
	headers message.Table
}

func (v *fakeView) Header(name string) (message.Value, bool) { return v.headers.Get(name) }

func (v *fakeView) Property(p message.Property) (message.Value, bool) {
	if p != message.MessageID {
		return nil, false
	}
	return v.headers.Get("id")
}

func input(key string, headers message.Table) *Input {
	view := &fakeView{headers: headers}
	inspect := func(*message.Message) message.View { return view }
	return &Input{Reader: routing.Reader{Message: &message.Message{RoutingKey: key}, Inspect: inspect}, Key: key}
}

func table(pairs ...any) message.Table {
	var t message.Table
	for pair := range slices.Chunk(pairs, 2) {
		t = append(t, message.Field{Name: pair[0].(string), Value: pair[1]})
	}
	return t
}

func newRouter(t testing.TB, kind string, args message.Table, bindings ...*binding) Router[int] {
	t.Helper()
	r, err := New[int](kind, args)
	if err != nil {
		t.Fatal(err)
	}
	for _, b := range bindings {
		if err := r.Check(b.Key, b.Args); err != nil {
			t.Fatal(err)
		}
		r.Add(b)
	}
	return r
}

func routedIDs(r Router[int], in *Input) []uint64 {
	var ids []uint64
	for _, b := range r.Route(in, nil) {
		ids = append(ids, b.ID)
	}
	slices.Sort(ids)
	return ids
}

func oneOf[T any](rng *rand.Rand, choices ...T) T { return choices[rng.IntN(len(choices))] }

func randomKey(rng *rand.Rand) string {
	words := make([]string, rng.IntN(5))
	for i := range words {
		words[i] = oneOf(rng, "a", "a", "b", "", "*", "#", "a#")
	}
	return strings.Join(words, ".")
}

func randomHeaders(rng *rand.Rand) message.Table {
	var t message.Table
	for _, name := range []string{"a", "b", "c", "x-d"} {
		if rng.IntN(2) == 0 {
			t = t.With(name, oneOf[any](rng, nil, true, int8(1), uint64(1), 1.0, float32(1), 0.0, math.Copysign(0, -1),
				"v", []byte("v"), message.Array{int32(1)}, message.Array{int64(1)}, table("p", "1", "q", "2"), table("q", "2", "p", "1")))
		}
	}
	return t
}

func words(key string) []string {
	if key == "" {
		return nil
	}
	return strings.Split(key, ".")
}

func naiveTopic(pattern, key []string) bool {
	switch {
	case len(pattern) == 0:
		return len(key) == 0
	case pattern[0] == "#":
		return naiveTopic(pattern[1:], key) || len(key) > 0 && naiveTopic(pattern, key[1:])
	}
	return len(key) > 0 && (pattern[0] == "*" || pattern[0] == key[0]) && naiveTopic(pattern[1:], key[1:])
}

func naiveHeaders(args, headers message.Table) bool {
	mode, _ := args.Get("x-match")
	asked, met := 0, 0
	for _, arg := range args.Without("x-match") {
		if strings.HasPrefix(arg.Name, "x-") && mode != "all-with-x" && mode != "any-with-x" {
			continue
		}
		asked++
		if v, ok := headers.Get(arg.Name); ok && (arg.Value == nil || message.Equal(arg.Value, v)) {
			met++
		}
	}
	if mode == "any" || mode == "any-with-x" {
		return met > 0
	}
	return met == asked
}

// naiveRoute answers from the bindings alone, with no history.
func naiveRoute(t *testing.T, kind string, bindings []*binding, key string, headers message.Table) []uint64 {
	if kind == ConsistentHash {
		return routedIDs(newRouter(t, kind, nil, bindings...), input(key, nil))
	}
	var ids []uint64
	for _, b := range bindings {
		if kind == Fanout || kind == LocalRandom || kind == Direct && b.Key == key ||
			kind == Topic && naiveTopic(words(b.Key), words(key)) || kind == Headers && naiveHeaders(b.Args, headers) {
			ids = append(ids, b.ID)
		}
	}
	return ids
}

func randomBinding(rng *rand.Rand, kind string, id uint64) *binding {
	b := &binding{ID: id, Key: randomKey(rng), Args: randomHeaders(rng)}
	if mode := oneOf(rng, "", "all", "any", "all-with-x", "any-with-x"); mode != "" {
		b.Args = b.Args.With("x-match", mode)
	}
	switch kind {
	case ConsistentHash:
		b.Key = strconv.Itoa(1 + rng.IntN(4))
	case LocalRandom:
		b.Key = ""
	}
	return b
}

var kinds = []string{Direct, Fanout, Topic, Headers, ConsistentHash, LocalRandom}

func TestRoutersAgreeWithNaiveMatching(t *testing.T) {
	for _, kind := range kinds {
		for seed := range uint64(10) {
			rng := rand.New(rand.NewPCG(seed, 0))
			r := newRouter(t, kind, nil)
			var bindings []*binding
			for step := range uint64(1000) {
				addChance := 8 - 7*int(step/125%2) // grow, then empty
				if len(bindings) == 0 || rng.IntN(10) < addChance {
					bindings = append(bindings, randomBinding(rng, kind, step))
					r.Add(bindings[len(bindings)-1])
				} else {
					i := rng.IntN(len(bindings))
					r.Remove(bindings[i])
					bindings = slices.Delete(bindings, i, i+1)
				}
				key, headers := randomKey(rng), randomHeaders(rng)
				if got, want := routedIDs(r, input(key, headers)), naiveRoute(t, kind, bindings, key, headers); !slices.Equal(got, want) {
					t.Fatalf("%s, seed %d, step %d: key %q, headers %v matched %v, want %v", kind, seed, step, key, headers, got, want)
				}
			}
		}
	}
}

func TestTopicWords(t *testing.T) {
	for _, c := range []struct {
		pattern, key string
		want         bool
	}{
		{"*", "", false}, {"#", "", true}, {"", "", true}, {"", "a", false},
		{"a.*", "a.", true}, {"a", "a.", false}, {"*.*", ".", true}, {"a.#", "a", true}, {"a*", "ab", false},
		// A backtracking matcher would never finish these.
		{strings.Repeat("#.a.", 60) + "b", strings.Repeat("a.", 126) + "c", false},
		{strings.Repeat("#.*.", 60) + "b", strings.Repeat("a.", 126) + "b", true},
	} {
		if got := len(routedIDs(newRouter(t, Topic, nil, &binding{Key: c.pattern}), input(c.key, nil))) == 1; got != c.want {
			t.Errorf("pattern %q, key %q: matched = %v", c.pattern, c.key, got)
		}
	}
}

func TestRefusals(t *testing.T) {
	for _, c := range []struct {
		kind          string
		args, binding message.Table
		key, want     string
	}{
		{kind: "nope", want: "unknown exchange type 'nope'"},
		{kind: Headers, binding: table("x-match", "some"), want: `Invalid x-match field value <<"some">>; expected all, any,`},
		{kind: Headers, binding: table("x-match", true), want: "Invalid x-match field type bool (value true); expected longstr"},
		{kind: LocalRandom, key: "k", want: "Non empty binding 'k' key not permitted"},
		{kind: ConsistentHash, key: "k", want: "The binding key must be an integer"},
		{kind: ConsistentHash, key: "0", want: "The binding key must be greater than 0"},
		{kind: ConsistentHash, key: "99999999999999999999", want: "The binding key must be at most 4294967295"},
		{kind: ConsistentHash, args: table("hash-header", "h", "hash-property", "timestamp"), want: "hash-header and hash-property are mutually exclusive"},
		{kind: ConsistentHash, args: table("hash-property", "type"), want: "Unsupported property: type"},
		{kind: ConsistentHash, args: table("hash-header", true), want: "invalid arg 'hash-header'"},
	} {
		r, err := New[int](c.kind, c.args)
		if err == nil {
			err = r.Check(c.key, c.binding)
		}
		if err == nil || !strings.HasPrefix(err.Error(), c.want) {
			t.Errorf("got %v, want %s", err, c.want)
		}
	}
}

func TestConsistentHashFollowsWeightsAndMovesFewKeys(t *testing.T) {
	weights := []int{1, 1, 3, 5, 10}
	var bindings []*binding
	for i, w := range weights {
		bindings = append(bindings, &binding{ID: uint64(i), Key: strconv.Itoa(w)})
	}
	all, fewer := newRouter(t, ConsistentHash, nil, bindings...), newRouter(t, ConsistentHash, nil, bindings[1:]...)
	counts := make([]int, len(weights))
	for i := range 40000 {
		in := input(strconv.Itoa(i), nil)
		id := routedIDs(all, in)[0]
		counts[id]++
		if after := routedIDs(fewer, in)[0]; id != 0 && after != id {
			t.Fatalf("key %d moved from binding %d to %d when binding 0 left", i, id, after)
		}
	}
	for i, w := range weights {
		if want := 2000 * w; counts[i] < want*9/10 || counts[i] > want*11/10 {
			t.Errorf("weights %v got %v keys", weights, counts)
		}
	}
}

func TestConsistentHashReadsOnlyWhatItIsToldTo(t *testing.T) {
	for _, args := range []message.Table{table("hash-header", "id"), table("hash-property", "message_id"), nil} {
		r := newRouter(t, ConsistentHash, args, &binding{ID: 1, Key: "1"}, &binding{ID: 2, Key: "1"})
		seen := map[uint64]bool{}
		for i := range 50 {
			id := strconv.Itoa(i)
			first, second := input("k"+id, table("id", id)), input("other", table("id", id))
			if args == nil {
				first.Message.Extra = &message.Extra{CC: []string{"other"}}
				second.Message = first.Message
			}
			got := routedIDs(r, first)
			seen[got[0]] = true
			if again := routedIDs(r, second); !slices.Equal(got, again) {
				t.Fatalf("%v: message %d went to %v and to %v", args, i, got, again)
			}
		}
		if len(seen) != 2 {
			t.Errorf("%v: only bindings %v were used", args, seen)
		}
	}
}

// numbered returns n bindings that suit the type, and a message that matches one or all.
func numbered(kind string, n int) ([]*binding, *Input) {
	bindings := make([]*binding, n)
	for i := range bindings {
		b := &binding{ID: uint64(i)}
		switch kind {
		case Direct:
			b.Key = fmt.Sprintf("orders.%d.eu.new", i)
		case Topic:
			b.Key = fmt.Sprintf("orders.%d.*.#", i)
		case Headers:
			b.Args = table("kind", "order", "customer", int64(i))
		case ConsistentHash:
			b.Key = strconv.Itoa(1 + i%2)
		}
		bindings[i] = b
	}
	return bindings, input("orders.7.eu.new", table("kind", "order", "customer", int64(7)))
}

func TestRouteAllocatesNothing(t *testing.T) {
	for _, kind := range kinds {
		bindings, in := numbered(kind, 100)
		r := newRouter(t, kind, nil, bindings...)
		dst := r.Route(in, nil)
		if n := testing.AllocsPerRun(10, func() { dst = r.Route(in, dst[:0]) }); n != 0 || len(dst) == 0 {
			t.Errorf("%s: %v allocations for %d matches", kind, n, len(dst))
		}
	}
}

func TestRemovalFreesMemory(t *testing.T) {
	heap := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	for _, kind := range kinds {
		bindings, in := numbered(kind, 50000)
		before := heap()
		r := newRouter(t, kind, nil, bindings...)
		t.Logf("%s: %d bytes a binding", kind, (heap()-before)/int64(len(bindings)))
		for _, b := range bindings[8:] {
			r.Remove(b)
		}
		if kept := heap() - before; kept > 64<<10 || len(routedIDs(r, in)) == 0 {
			t.Errorf("%s keeps %d bytes for 8 bindings", kind, kept)
		}
		runtime.KeepAlive(bindings)
	}
}

func BenchmarkRoute(b *testing.B) {
	for _, kind := range []string{Direct, Topic, Headers, ConsistentHash} {
		for _, n := range []int{10, 1000, 100000} {
			b.Run(fmt.Sprintf("%s/%d", kind, n), func(b *testing.B) {
				bindings, in := numbered(kind, n)
				r := newRouter(b, kind, nil, bindings...)
				var dst []*binding
				for b.Loop() {
					dst = r.Route(in, dst[:0])
				}
			})
		}
	}
}

func BenchmarkRebindAmongAMillion(b *testing.B) {
	for _, kind := range []string{Direct, Fanout, Topic} {
		b.Run(kind, func(b *testing.B) {
			bindings, _ := numbered(Fanout, 1000000) // all with one key
			r := newRouter(b, kind, nil, bindings...)
			for i := 0; b.Loop(); i = (i + 7919) % len(bindings) {
				r.Remove(bindings[i])
				r.Add(bindings[i])
			}
		})
	}
}
