package limits

import (
	"strings"
	"testing"

	"github.com/tandemq/tandemq/test/internal/harness"
)

func TestLimitsHoldForAPublishOverHTTP(t *testing.T) {
	t.Parallel()
	node := harness.StartNode(t, "--max-header-size", "1KiB")
	publish := func(headerSize int) error {
		return node.Call("/api/exchanges/%2F/amq.direct/publish", map[string]any{
			"routing_key": "k", "payload": "", "payload_encoding": "string",
			"properties": map[string]any{"headers": map[string]any{"h": strings.Repeat("x", headerSize)}},
		}, new(map[string]any))
	}
	harness.Check(t, publish(900))
	if err := publish(1025); err == nil || !strings.Contains(err.Error(), "max-header-size") {
		t.Fatalf("got %v", err)
	}
}
