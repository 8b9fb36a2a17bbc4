//go:build packaging

// Package packaging installs TandemQ in each way that docs/install.md describes,
// and uses it from outside the checkout. No test changes the machine.
package packaging

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tandemq/tandemq/test/internal/harness"
)

const checkout = "../.."

func TestMain(m *testing.M) { harness.Main(m) }

// A shell runs commands in a directory, with variables besides the test's own.
type shell struct {
	t   *testing.T
	dir string
	env []string
}

func (s shell) try(words ...string) (string, error) {
	command := exec.CommandContext(s.t.Context(), words[0], words[1:]...)
	command.Dir = s.dir
	command.Env = append(append(harness.Environment(), "PWD="+absolute(s.t, s.dir)), s.env...)
	output, err := command.CombinedOutput()
	return string(output), err
}

func (s shell) run(words ...string) string {
	s.t.Helper()
	output, err := s.try(words...)
	if err != nil {
		s.t.Fatalf("%s: %v\n%s", strings.Join(words, " "), err, output)
	}
	return output
}

func absolute(t *testing.T, path string) string {
	path, err := filepath.Abs(path)
	harness.Check(t, err)
	return path
}

func read(t *testing.T, path ...string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(path...))
	harness.Check(t, err)
	return string(text)
}

func write(t *testing.T, path, text string) {
	t.Helper()
	harness.Check(t, os.MkdirAll(filepath.Dir(path), 0o755))
	harness.Check(t, os.WriteFile(path, []byte(text), 0o644))
}

func contains(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Fatalf("%q is missing from:\n%s", part, text)
		}
	}
}

// publish and consume bridge a message from AMQP 0-9-1 to 1.0, with a binary's own commands.
func publish(t *testing.T, binary, url, body string) {
	t.Helper()
	shell{t: t, dir: t.TempDir()}.run(binary, "publish", "--url", url, "--protocol", "0-9-1", "--queue", "greetings", body)
}

func consume(t *testing.T, binary, url, body string) {
	t.Helper()
	got := shell{t: t, dir: t.TempDir()}.run("timeout", harness.Timeout.String(),
		binary, "consume", "--url", url, "--protocol", "1.0", "--queue", "greetings", "--count", "1")
	contains(t, got, body)
}

// bridge serves with a binary, and passes a message through it.
func bridge(t *testing.T, binary string) {
	t.Helper()
	n := harness.NewNode(t)
	n.Program = binary
	n.Start(t)
	publish(t, binary, n.URL(), "across")
	consume(t, binary, n.URL(), "across")
	n.Stop(t)
}
