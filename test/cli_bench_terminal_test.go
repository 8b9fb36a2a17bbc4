//go:build unix

package test

import (
	"strings"
	"testing"
)

func TestBenchShowsProgressAndStopsAtCtrlC(t *testing.T) {
	o := newOperator(t)
	screen, err := o.converse("bench --duration 1h --rate 100 --url amqp://guest:guest@"+o.at.Addr+"/$V", "/s), received", "\x03")
	if err != nil || !strings.Contains(screen, "Nothing was") {
		t.Errorf("got %v:\n%s", err, screen)
	}
	if screen, err := o.converse("queue list @"); err != nil || strings.Contains(screen, "tandemq-bench") {
		t.Errorf("got %v:\n%s", err, screen)
	}
}
