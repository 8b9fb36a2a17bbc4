package bridge

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/routing"
)

func TestAnIndexChangesNoHeader(t *testing.T) {
	// Names that one message has are asked of the others too.
	asked := map[string]bool{"absent": true, "x-first-death-queue": true, "x-last-death-reason": true}
	for seed := range uint64(60) {
		g := generator{rand.New(rand.NewPCG(seed, 3))}
		sent091, _ := g.message091()
		sent10, _ := g.message10()
		for _, f := range slices.Concat(sent091.Headers, decode091(t, to091(sent10.encode())).Headers) {
			asked[f.Name] = true
		}
		for _, m := range []*message.Message{sent091.encode(), sent10.encode(), to10(sent091.encode()), to091(sent10.encode())} {
			if g.maybe() {
				m = m.Annotated(message.Table{{Name: "x-note", Value: "n"}})
				m.Extra.Deaths, asked["x-note"] = someDeaths(), true
			}
			plain, indexed := Inspect(m), Inspect(m).(routing.IndexedView)
			names := indexed.IndexHeaders()
			if len(slices.Compact(slices.Sorted(slices.Values(names)))) != len(names) || indexed.HeaderSize() > m.Size() {
				t.Fatalf("seed %d: %d bytes of headers have the names %q", seed, indexed.HeaderSize(), names)
			}
			for name := range asked {
				got, found := indexed.Header(name)
				want, wanted := plain.Header(name)
				if found != wanted || !message.Equal(got, want) || found && !slices.Contains(names, name) {
					t.Fatalf("seed %d: header %q is %s (%v) among %q, want %s (%v)", seed, name, show(got), found, names, show(want), wanted)
				}
			}
		}
	}
}
