package stored

import (
	"testing"

	"github.com/tandemq/tandemq/test/internal/harness"
	"github.com/tandemq/tandemq/test/traffic"
)

func TestCrashLosesNothingConfirmed(t *testing.T) {
	t.Parallel()
	b := harness.Private(t)
	clients := traffic.New(t, b.Publisher.Addr)
	for _, confirms := range []int{1, 300, 3000, 20, 1000, 7, 150, 2000} {
		clients.Run(t, b.Publisher.Addr, b.Consumer.Addr, confirms, b.Kill)
		b.Start(t)
	}
	clients.Verify(t, b.Consumer.Addr)
}
