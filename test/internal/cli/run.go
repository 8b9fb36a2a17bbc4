// Package cli runs the tandemq binary's commands against a broker under test.
package cli

import (
	"bytes"
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"github.com/tandemq/tandemq/test/internal/harness"
)

// Protocols are the values of the flag --protocol.
var Protocols = []string{"0-9-1", "1.0"}

// Command prepares a command that talks to one node.
func Command(t *testing.T, at *harness.Endpoint, args ...string) *exec.Cmd {
	command := exec.CommandContext(harness.Context(t), harness.Binary(t), args...)
	command.Dir = t.TempDir()
	command.Env = append(harness.Environment(), "TANDEMQ_URL="+at.URL()+" "+at.HTTPURL(), "TANDEMQ_LISTEN=127.0.0.1:0", "TANDEMQ_HTTP_LISTEN=")
	return command
}

// Run returns the command's standard output. Its error holds standard error.
func Run(t *testing.T, at *harness.Endpoint, input string, args ...string) (string, error) {
	var stderr bytes.Buffer
	command := Command(t, at, args...)
	command.Stdin, command.Stderr = strings.NewReader(input), &stderr
	output, err := command.Output()
	if err != nil {
		err = fmt.Errorf("%w: %s", err, &stderr)
	}
	return string(output), err
}

// MustRun is Run for a command that must succeed.
func MustRun(t *testing.T, at *harness.Endpoint, input string, args ...string) string {
	t.Helper()
	output, err := Run(t, at, input, args...)
	harness.Check(t, err)
	return output
}

// WantError requires the exit status 1, and a message that holds want and no password.
func WantError(t *testing.T, err error, want string) {
	t.Helper()
	if text := fmt.Sprint(err); !strings.HasPrefix(text, "exit status 1: ") || !strings.Contains(text, want) || strings.Contains(text, "s3cret") {
		t.Errorf("got %q, want status 1 and %q", text, want)
	}
}
