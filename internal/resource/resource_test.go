package resource

import (
	"math"
	"testing"
)

func TestTheTightestBoundGivesTheMemoryLimit(t *testing.T) {
	const none = math.MaxInt64
	for _, c := range []struct {
		machine, container uint64
		runtime, want      int64
	}{
		{1000, 0, none, 600},
		{1000, 500, none, 400},
		{1000, 5000, none, 600},
		{1000, 500, 100, 100},
		{0, 0, none, unknownMemory},
	} {
		if got := memoryLimit(c.machine, c.container, c.runtime); got != c.want {
			t.Errorf("%+v: got %d", c, got)
		}
	}
}
