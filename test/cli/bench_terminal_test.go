//go:build unix

package cli

import (
	"strings"
	"testing"

	"github.com/tandemq/tandemq/test/internal/cli"
)

func TestBenchShowsProgressAndStopsAtCtrlC(t *testing.T) {
	o := cli.NewOperator(t)
	screen, err := o.Converse("bench --duration 1h --rate 100 --url amqp://guest:guest@"+o.At.Addr+"/$V", "/s), received", "\x03")
	if err != nil || !strings.Contains(screen, "Nothing was") {
		t.Errorf("got %v:\n%s", err, screen)
	}
	if screen, err := o.Converse("queue list @"); err != nil || strings.Contains(screen, "tandemq-bench") {
		t.Errorf("got %v:\n%s", err, screen)
	}
}
