//go:build unix

package cli

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tandemq/tandemq/test/internal/cli"
	"github.com/tandemq/tandemq/test/internal/harness"
)

func TestCLIAsksOnATerminal(t *testing.T) {
	o := cli.NewOperator(t)
	o.Script("queue declare q @\n queue declare r @")
	for _, answer := range []string{"\n", "no\n", "\x03"} {
		if screen, err := o.Converse("queue delete q @", `Really delete queue "q"`, answer); err == nil {
			t.Errorf("%q was taken for yes:\n%s", answer, screen)
		}
	}
	if screen, err := o.Converse("queue move q r @", "[y/N]", "y\n"); err != nil || !strings.Contains(screen, "\rmoved 0, skipped 0") {
		t.Errorf("a move showed no progress (%v): %q", err, screen)
	}
	if screen, err := o.Converse("user add $V", "New password", "one\n", "Once more", "two\n"); err == nil || !strings.Contains(screen, "differ") {
		t.Errorf("two passwords were taken (%v):\n%s", err, screen)
	}
	_, err := o.Converse("user add $V --tags management", "New password", "s3cret\n", "Once more", "s3cret\n")
	harness.Check(t, err)
	if screen, err := o.Converse("user whoami --url http://$V@"+o.At.HTTPAddr, "Password of", "s3cret\n"); err != nil {
		t.Errorf("the typed password was refused (%v):\n%s", err, screen)
	}
}

func TestCLICompletesInBash(t *testing.T) {
	t.Parallel()
	for words, want := range map[string]string{
		"qu":                     "queue",
		"queue de":               "declare delete delayed",
		"queue delete q --if":    "--if-empty --if-unused",
		"queue --vhost v pu":     "purge",
		"queue list --vhost ''":  "",
		"definitions import ''":  "",
		"serve --max-message-si": "--max-message-size",
	} {
		bash := exec.CommandContext(harness.Context(t), "bash", "-c", `source <("$0" completion bash)
			COMP_WORDS=("$0" `+words+`); COMP_CWORD=$((${#COMP_WORDS[@]} - 1)); _tandemq; echo "${COMPREPLY[@]}"`, harness.Binary(t))
		if got, err := bash.CombinedOutput(); err != nil || strings.TrimSpace(string(got)) != want {
			t.Errorf("%s: got %q (%v), want %q", words, got, err, want)
		}
	}
}

func TestCLIWritesSecretsForTheirOwnerOnly(t *testing.T) {
	t.Parallel()
	for _, line := range []string{"backup", "definitions export"} {
		file := filepath.Join(t.TempDir(), "out")
		harness.Check(t, os.WriteFile(file, []byte("old"), 0o644))
		cli.MustRun(t, harness.Shared(t).Publisher, "", append(strings.Fields(line), file, "--yes")...)
		if info, err := os.Stat(file); err != nil || info.Mode() != 0o600 {
			t.Errorf("%s wrote %v (%v)", line, info, err)
		}
	}
}
