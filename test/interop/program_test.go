//go:build interop

package interop

import (
	"bytes"
	"encoding/json"
	"os/exec"
	"slices"
	"strconv"
	"testing"

	"github.com/tandemq/tandemq/test/internal/harness"
)

// program makes a client of a command that takes these further arguments:
//
//	publish URL EXCHANGE     sends the JSON array of messages on standard input
//	consume URL QUEUE COUNT  prints a JSON array of messages, without "x-" headers
func program(name string, command ...string) client {
	return client{
		name: name,
		publish: func(t *testing.T, at *harness.Endpoint, exchange string, messages []message) {
			input, err := json.Marshal(messages)
			harness.Check(t, err)
			run(t, input, slices.Concat(command, []string{"publish", at.URL(), exchange})...)
		},
		consume: func(t *testing.T, at *harness.Endpoint, queue string, count int) (messages []message) {
			output := run(t, nil, slices.Concat(command, []string{"consume", at.URL(), queue, strconv.Itoa(count)})...)
			harness.Check(t, json.Unmarshal(output, &messages))
			return messages
		},
	}
}

// run runs a command, which must succeed in time, and returns its standard output.
func run(t *testing.T, input []byte, args ...string) []byte {
	t.Helper()
	var stderr bytes.Buffer
	command := exec.CommandContext(harness.Context(t), args[0], args[1:]...)
	command.Stdin, command.Stderr = bytes.NewReader(input), &stderr
	output, err := command.Output()
	if err != nil {
		t.Fatalf("%q: %v\n%s%s", args, err, output, &stderr)
	}
	return output
}
