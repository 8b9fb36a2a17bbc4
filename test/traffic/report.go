package traffic

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"text/tabwriter"
)

// An event is something that a flow counts.
type event string

const (
	wasConfirmed    event = "confirmed"
	wasDelivered    event = "delivered"
	wasRedelivered  event = "redelivered"
	sent091         event = "in over 0-9-1"
	sent10          event = "in over 1.0"
	got091          event = "out over 0-9-1"
	got10           event = "out over 1.0"
	rejected091     event = "rejected over 0-9-1"
	rejected10      event = "rejected over 1.0"
	committed       event = "commits"
	rolledBack      event = "rollbacks"
	resumedSend     event = "resumed sends"
	resumedDelivery event = "resumed deliveries"
	overtook        event = "passed a lower priority"
)

func (l *ledger) note(e event) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.events == nil {
		l.events = map[event]int{}
	}
	l.events[e]++
}

// counts returns the events that were noted, and those that the history tells.
func (l *ledger) counts() map[event]int {
	l.mu.Lock()
	defer l.mu.Unlock()
	counts := map[event]int{wasConfirmed: l.confirms, wasDelivered: len(l.deliveries)}
	maps.Copy(counts, l.events)
	before := 0
	for _, d := range l.deliveries {
		if d.marked {
			counts[wasRedelivered]++
		} else if 0 < d.n && d.n < before && l.messages[d.n-1].priority < l.messages[before-1].priority {
			counts[overtook]++
		}
		before = d.n
	}
	return counts
}

// missing returns the events that a flow should have had, and has not.
func (f *flow) missing() []event {
	counts := f.counts()
	return slices.DeleteFunc(append([]event{wasConfirmed, wasDelivered}, f.shows...), func(e event) bool { return counts[e] > 0 })
}

// Report logs how many messages each flow has carried, and in which ways.
func (traffic *Traffic) Report(t *testing.T) {
	t.Helper()
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "flow\t%s\t%s\t%s\t\n", wasConfirmed, wasDelivered, wasRedelivered)
	for _, f := range traffic.flows {
		counts := f.counts()
		var details []string
		for _, e := range f.shows {
			details = append(details, fmt.Sprint(counts[e], " ", e))
		}
		fmt.Fprintf(table, "%s\t%d\t%d\t%d\t%s\n", f.name, counts[wasConfirmed], counts[wasDelivered], counts[wasRedelivered], strings.Join(details, ", "))
	}
	_ = table.Flush() // a Builder does not fail
	t.Log("\n" + text.String())
}

// RequireEveryFeature fails the test if a flow's feature was never at work.
// That takes clients that have roamed for a minute or so.
func (traffic *Traffic) RequireEveryFeature(t *testing.T) {
	t.Helper()
	for _, f := range traffic.flows {
		if missing := f.missing(); len(missing) > 0 {
			t.Errorf("%s: the count is 0 for %q", f.name, missing)
		}
	}
}
