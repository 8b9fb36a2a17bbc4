//go:build unix

package test

import (
	"strings"
	"testing"
)

func TestMigrateAsksOnATerminal(t *testing.T) {
	r := newMigrationRig(t)
	r.from.declare("q", nil)
	r.from.publish("q", "a")
	o, line := operator{t: t, at: r.to.broker.Publisher}, strings.Join(r.command().Args[1:], " ")
	if screen, err := o.converse(line, "[y/N]", "n\n"); err == nil || !strings.Contains(screen, "1 messages would move") {
		t.Errorf("no was taken for yes (%v):\n%s", err, screen)
	}
	r.to.want(404, "GET vhosts/$V", nil)
	if screen, err := o.converse(line, "[y/N]", "y\n"); err != nil || !strings.Contains(screen, "moved 1 messages") {
		t.Errorf("it did not move the message (%v):\n%s", err, screen)
	}
}
