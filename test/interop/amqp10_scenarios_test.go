//go:build interop

package interop

import (
	"testing"

	"github.com/tandemq/tandemq/test/internal/harness"
)

func TestProton(t *testing.T) {
	testScenarios(t, []string{
		"transactional_send", "transactional_move", "transaction_ends_with_its_connection",
		"browser", "selector", "durable_subscription", "dynamic_reply_queue",
	}, python, "proton/scenarios.py")
}

func rheaScenarios() []string {
	return []string{"messages", "order", "outcomes", "drain", "topic_selector", "request_reply", "missing_queue"}
}

func TestRhea(t *testing.T) { testScenarios(t, rheaScenarios(), "node", "rhea/scenarios.mjs") }

func TestRheaOverWebSocket(t *testing.T) {
	t.Parallel()
	url := func(at *harness.Endpoint) string { return "ws://" + at.HTTPAddr + "/ws" }
	for _, scenario := range rheaScenarios() {
		t.Run(scenario, func(t *testing.T) {
			t.Parallel()
			b := harness.Shared(t)
			if output := run(t, nil, "node", "rhea/scenarios.mjs", scenario, url(b.Publisher), url(b.Consumer), harness.Name(t)); string(output) != "ok\n" {
				t.Fatalf("the scenario printed %q, want \"ok\"", output)
			}
		})
	}
}
