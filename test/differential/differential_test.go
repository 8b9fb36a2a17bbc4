//go:build differential

// Package differential sends the same seeded random AMQP 0-9-1 operations to
// TandemQ and to the RabbitMQ at RABBITMQ_URL, and compares all that comes back.
//
// Both brokers take one operation at a time. After each, the replies, the
// deliveries and the queues' counts must agree before the next is sent. The
// operations steer clear of the differences that docs/rabbitmq.md lists.
//
// On RabbitMQ it touches only queues and exchanges under a random prefix, and
// deletes them afterwards. This package is not an API.
package differential

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/test/internal/harness"
)

var (
	firstSeed = flag.Uint64("first-seed", 1, "the seed to start with")
	seeds     = flag.Uint64("seeds", 20, "how many seeds each theme gets")
	steps     = flag.Int("steps", 120, "how many operations each seed gets")
	patience  = flag.Duration("patience", time.Second, "how long RabbitMQ may take to catch up after an operation")
)

// attempts is how often a seed must differ. RabbitMQ's queues run side by side,
// so it can answer the same operations in more than one way.
const attempts = 3

func TestMain(m *testing.M) { harness.Main(m) }

func TestSameAsRabbitMQ(t *testing.T) {
	url := os.Getenv("RABBITMQ_URL")
	if url == "" {
		t.Fatal("RABBITMQ_URL is not set: run make differential RABBITMQ_URL=amqp://guest:guest@localhost:5672")
	}
	theirs, err := amqp091.ParseURI(url)
	if err != nil || theirs.Scheme != "amqp" {
		t.Fatal("RABBITMQ_URL must have the form amqp://user:password@host:port/vhost")
	}
	ours, err := amqp091.ParseURI(harness.Shared(t).Publisher.URL())
	harness.Check(t, err)
	dial(t, theirs).hangUp() // fail once, not for each seed

	for _, theme := range themes() {
		for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
			t.Run(fmt.Sprintf("%s/%d", theme.name, seed), func(t *testing.T) {
				t.Parallel()
				var difference string
				for range attempts {
					difference = play(t, newScript(theme, seed), ours, theirs)
					if difference == "" {
						return
					}
					t.Log("differed at", difference[strings.LastIndex(difference, "\n> ")+1:])
				}
				t.Error("after these operations:\n" + difference)
			})
		}
	}
}

// play runs a script, and describes it up to the first difference, if there is one.
func play(t *testing.T, s *script, oursAt, theirsAt amqp091.URI) (difference string) {
	ours, theirs := newSide(t, oursAt), newSide(t, theirsAt)
	defer ours.cleanUp(s)
	defer theirs.cleanUp(s)
	var story strings.Builder
	for range *steps {
		op := s.next(ours)
		ours.perform(op)
		theirs.perform(op)
		got, want := ours.observe(), theirs.observe()
		for deadline := time.Now().Add(*patience); !slices.Equal(got, want) && time.Now().Before(deadline); {
			time.Sleep(5 * time.Millisecond)
			got, want = ours.observe(), theirs.observe()
		}
		if !slices.Equal(got, want) {
			fmt.Fprintf(&story, "\n> %v\n%s%s", op, only("TandemQ: ", got, want), only("RabbitMQ:", want, got))
			return strings.ReplaceAll(story.String(), s.prefix, "")
		}
		fmt.Fprintf(&story, "%v\n", op)
		for _, e := range ours.events {
			fmt.Fprintf(&story, "      %.150s\n", strings.ReplaceAll(e.text, s.prefix, ""))
		}
	}
	return ""
}

// only shows the lines that the other side does not have in the same place.
func only(side string, lines, others []string) (shown string) {
	for i, line := range lines {
		if !slices.Contains(others, line) || len(lines) == len(others) && others[i] != line {
			shown += fmt.Sprintf("  %s %s\n", side, line)
		}
	}
	return shown
}
