//go:build unix

package migrate

import (
	"strings"
	"testing"

	"github.com/tandemq/tandemq/test/internal/cli"
)

func TestMigrateAsksOnATerminal(t *testing.T) {
	r := newMigrationRig(t)
	r.from.Declare("q", nil)
	r.from.Publish("q", "a")
	o, line := cli.Operator{T: t, At: r.to.Broker.Publisher}, strings.Join(r.command().Args[1:], " ")
	if screen, err := o.Converse(line, "[y/N]", "n\n"); err == nil || !strings.Contains(screen, "1 messages would move") {
		t.Errorf("no was taken for yes (%v):\n%s", err, screen)
	}
	r.to.Want(404, "GET vhosts/$V", nil)
	if screen, err := o.Converse(line, "[y/N]", "y\n"); err != nil || !strings.Contains(screen, "moved 1 messages") {
		t.Errorf("it did not move the message (%v):\n%s", err, screen)
	}
}
