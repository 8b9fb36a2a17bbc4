//go:build interop

package interop

import (
	"slices"
	"testing"

	"github.com/tandemq/tandemq/test/internal/harness"
)

// libraryScenarios are what the users of every AMQP 0-9-1 library do, and then those given.
func libraryScenarios(more ...string) []string {
	return append([]string{
		"topology", "confirms", "prefetch", "returns", "properties", "transactions",
		"channel_error", "cancel", "direct_reply_to", "dead_letters",
	}, more...)
}

// testScenarios runs a command once for each scenario, with these further arguments:
//
//	SCENARIO PUBLISHER_URL CONSUMER_URL NAME
//
// NAME is new, and begins the name of all that the scenario declares. The
// command makes its own checks, and prints "ok" once it has passed them all.
func testScenarios(t *testing.T, scenarios []string, command ...string) {
	t.Parallel()
	for _, scenario := range scenarios {
		t.Run(scenario, func(t *testing.T) {
			t.Parallel()
			runScenario(t, harness.Shared(t), scenario, harness.Name(t), command...)
		})
	}
}

func runScenario(t *testing.T, b *harness.Broker, scenario, name string, command ...string) {
	t.Helper()
	output := run(t, nil, slices.Concat(command, []string{scenario, b.Publisher.URL(), b.Consumer.URL(), name})...)
	if string(output) != "ok\n" {
		t.Fatalf("the scenario printed %q, want \"ok\"", output)
	}
}

func TestAioPika(t *testing.T) {
	testScenarios(t, libraryScenarios("recovery"), python, "python/aio_pika_scenarios.py")
}

func TestBunny(t *testing.T) {
	testScenarios(t, libraryScenarios("recovery"), "/usr/bin/ruby", "ruby/scenarios.rb")
}

func TestPHPAmqplib(t *testing.T) {
	testScenarios(t, libraryScenarios(), "/usr/bin/php", "php/scenarios.php")
}

func TestNodeAmqplib(t *testing.T) {
	// The library has no transactions.
	scenarios := slices.DeleteFunc(libraryScenarios(), func(s string) bool { return s == "transactions" })
	testScenarios(t, scenarios, "node", "node/scenarios.mjs")
}

func TestJava(t *testing.T) {
	classes := t.TempDir()
	path := classes + ":/usr/share/java/amqp-client.jar:/usr/share/java/slf4j-api.jar:/usr/share/java/slf4j-simple.jar"
	run(t, nil, "javac", "-encoding", "UTF-8", "-cp", path, "-d", classes, "java/Scenarios.java")
	testScenarios(t, libraryScenarios("recovery"), "java", "-cp", path, "Scenarios")
}

func TestAMQPTools(t *testing.T) {
	testScenarios(t, []string{"get", "work_queue", "large_body", "subscription", "errors"}, "bash", "shell/scenarios.sh")
}
