package sighting

import (
	"fmt"
	"strings"
	"testing"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/message"
)

func named(protocol message.Format, name string) *Client {
	return Identify(protocol, "app", "[::1]:5", message.Table{{Name: "connection_name", Value: name}}, false)
}

func TestChangingNamesPushOutOnlyEachOther(t *testing.T) {
	var set Set
	nightly, writes := named(message.AMQP091, "nightly"), 0
	set.See(nightly, Publisher, 1, 1)
	for i := range 10_000 {
		for _, c := range []*Client{named(message.AMQP091, fmt.Sprint("web-", i)), named(message.AMQP10, strings.Repeat("g", i%100))} {
			if _, urgent := set.See(c, Publisher, 2, message.Millis(2+i)); urgent {
				writes++
			}
		}
	}
	if len(set.Sightings) != 2*MaxUsers || writes > 2*MaxUsers || set.Find(nightly, Publisher) == nil {
		t.Errorf("%d sightings after %d urgent writes; the nightly job's is %v", len(set.Sightings), writes, set.Find(nightly, Publisher))
	}
}

func TestACrashNeverMakesAUseLookOlder(t *testing.T) {
	var (
		set    Set
		stored []byte
	)
	keep := func(urgent bool) {
		if urgent {
			stored = codec.Encode(set.Walk)
		}
	}
	c := named(message.AMQP091, "worker")
	see := func(role Role, now message.Millis) *Sighting {
		s, urgent := set.See(c, role, 1, now)
		keep(urgent)
		return s
	}
	wantAfterCrash := func(role Role, restart, least, most message.Millis) {
		t.Helper()
		var loaded Set
		if err := codec.Decode(stored, loaded.Walk); err != nil {
			t.Fatal(err)
		}
		loaded.Close(restart)
		if loaded.Find(c, role).Last < least || loaded.Find(c, role).Last > most {
			t.Fatalf("last seen at %d, want %d to %d", loaded.Find(c, role).Last, least, most)
		}
	}
	const day = 1440 * Grain
	for now := day; now < day+3*Grain; now += Grain / 7 {
		see(Publisher, now)
		wantAfterCrash(Publisher, 2*day, now, now+Grain)
	}
	keep(see(Consumer, 2*day).Hold())
	wantAfterCrash(Consumer, 9*day, 9*day, 9*day)
	keep(see(Consumer, 10*day).Release())
	wantAfterCrash(Consumer, 20*day, 10*day, 10*day+Grain)
}

func TestChangedFieldsAreBounded(t *testing.T) {
	var run, sum Conversions
	for i := range 1000 {
		run.Count(message.AMQP10, []message.Change{{Field: "header", Name: fmt.Appendf(nil, "%0*d", i, i), Became: "a string"}})
	}
	sum.Add(&run)
	sum.Add(&run)
	if rest := sum.Changes[len(sum.Changes)-1]; sum.To10 != 2000 || len(sum.Changes) != maxChanges+1 || rest.Field != otherFields || rest.Count != 2*(1000-maxChanges) {
		t.Errorf("%d conversions and %d fields, the last %+v", sum.To10, len(sum.Changes), rest)
	}
}

func TestWhatIsKnownTakesNoAllocation(t *testing.T) {
	var set Set
	c, changes := named(message.AMQP091, "worker"), []message.Change{{Field: "header", Name: []byte("price"), Became: "a string"}}
	if n := testing.AllocsPerRun(100, func() {
		s, _ := set.See(c, Publisher, 1, 1)
		s.Route.Add("x", "key")
		set.Converted.Count(message.AMQP10, changes)
	}); n > 0 {
		t.Errorf("%v allocations", n)
	}
}
