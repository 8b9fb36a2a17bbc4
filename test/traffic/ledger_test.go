package traffic

import (
	"fmt"
	"strings"
	"testing"
)

func TestLedgerFindsEachFault(t *testing.T) {
	// Messages 1 to 4 are published, and all but 3 are confirmed.
	// A negative number is a delivery that is marked redelivered.
	for _, c := range []struct {
		visits       [][]int
		acknowledged bool
		want         string
	}{
		{[][]int{{1, 2}, {-1, -2, 4}}, false, "<nil>"},
		{[][]int{{1, 2}, {-2, -3, 4}}, true, "<nil>"},
		{[][]int{{1, 2}, {-2, 3, 4}}, false, "message 1 was confirmed, and is lost"},
		{[][]int{{1, 4}}, true, "message 2 was confirmed, and is lost"},
		{[][]int{{1, 2}, {2, 4}}, true, "not marked redelivered"},
		{[][]int{{1, 2, -2, 4}}, true, "message 2 came after 2"},
		{[][]int{{1, 4}, {2}}, true, "message 2 first came after 4"},
		{[][]int{{1, 2, 4, 5}}, true, "nobody published"},
	} {
		var l ledger
		for range 4 {
			if n := l.publish(); n != 3 {
				l.confirm(n)
			}
		}
		for _, visit := range c.visits {
			l.beginVisit()
			for _, n := range visit {
				l.deliver(body(uint64(max(n, -n))), n < 0)
			}
		}
		if got := fmt.Sprint(l.check(c.acknowledged)); !strings.Contains(got, c.want) {
			t.Errorf("%v: got %q, want %q", c.visits, got, c.want)
		}
	}
}
