package cluster

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/test/internal/harness"
)

// A cutLog is a killed cluster, in whose log the entries from index on are to be left out.
type cutLog struct {
	*harness.Cluster
	id    string
	index uint64
	// kept was confirmed before the index, and lostQueue was declared after it.
	kept      backlog
	lostQueue string
}

func newCutLog(t *testing.T) cutLog {
	c := cutLog{Cluster: harness.StartCluster(t, 3)}
	a := c.Nodes[0]
	messages, ch := newBacklog(t, a), a.ConfirmChannel(t)
	messages.add(t, ch, 5, 100)
	harness.Check(t, ch.Qos(0, 0, false)) // after this entry, the status covers the last confirm
	s := status(t, a)
	c.id, c.index, c.kept = s.Cluster, s.AppliedIndex+1, *messages

	messages.add(t, ch, 3, 100)
	harness.Check(t, messages.hold(t, ch).Ack(false))
	c.lostQueue = harness.Queue(t, ch, nil)
	c.Kill()
	return c
}

func (c cutLog) recovery(before uint64, more ...string) []string {
	args := []string{"cluster", "recover", "--data-dir", c.Nodes[0].DataDir, "--node-id", "a", "--before", strconv.FormatUint(before, 10)}
	return append(args, more...)
}

func TestRecoveryBeforeAnIndexSaysWhatIsLost(t *testing.T) {
	t.Parallel()
	const (
		stored = "its state already has the entries"
		loss   = `They hold:
  3 published messages, which may have been confirmed
  1 acknowledgement, whose messages come again
  1 DeclareQueue command
`
	)
	var (
		c      cutLog
		output string
		err    error
	)
	// On a slow machine, a routine snapshot may store the entries before the kill.
	for range 3 {
		c = newCutLog(t)
		output, err = run(t, c.recovery(c.index)...)
		if !strings.Contains(output, stored) {
			break
		}
	}
	harness.WantError(t, fmt.Errorf("%w: %s", err, output),
		"exit status 1", fmt.Sprintf("Entries %d to ", c.index), "will be lost. "+loss, "nothing was changed")
	fails(t, stored, c.recovery(1, "--confirm", c.id)...)
	fails(t, "its log ends at", c.recovery(c.index+1000, "--confirm", c.id)...)
	succeeds(t, "were left out. "+loss, c.recovery(c.index, "--confirm", c.id)...)

	a := c.Nodes[0]
	a.Start(t)
	for _, n := range c.Others(a) {
		n.Wipe(t)
		n.Start(t)
	}
	harness.AwaitVoters(t, c.Nodes...)
	harness.CheckDigests(t, c.Nodes...)
	_, err = a.Channel(t).QueueDeclarePassive(c.lostQueue, true, false, false, false, nil)
	harness.Refusal(t, err, amqp091.NotFound)
	c.kept.verify(t, c.Nodes[2])
}
