//go:build interop

package interop

import (
	"bytes"
	"os/exec"
	"syscall"
	"testing"
	"time"

	"github.com/tandemq/tandemq/test/internal/harness"
)

func TestCelery(t *testing.T) {
	t.Parallel()
	const script = "python/celery_scenarios.py"
	// Celery's control exchanges have fixed names, so it gets a broker of its own.
	b, queue := harness.Private(t), harness.Name(t)
	startWorker(t, python, script, "worker", b.Publisher.URL(), b.Consumer.URL(), queue)
	for _, scenario := range []string{"results", "retry", "countdown", "countdowns_beyond_prefetch", "inspect"} {
		t.Run(scenario, func(t *testing.T) { runScenario(t, b, scenario, queue, python, script) })
	}
}

// startWorker runs a command until the test ends. It must then obey SIGTERM,
// and must not have lost its connection, which Celery would quietly mend.
func startWorker(t *testing.T, args ...string) {
	var log bytes.Buffer
	worker := exec.Command(args[0], args[1:]...)
	worker.Stdout, worker.Stderr, worker.WaitDelay = &log, &log, time.Second
	harness.Check(t, worker.Start())
	t.Cleanup(func() {
		_ = worker.Process.Signal(syscall.SIGTERM) // Wait reports an earlier exit.
		defer time.AfterFunc(harness.Timeout, func() { _ = worker.Process.Kill() }).Stop()
		if err := worker.Wait(); err != nil {
			t.Errorf("the worker: %v", err)
		}
		if bytes.Contains(log.Bytes(), []byte("Connection to broker lost")) {
			t.Error("the worker lost its connection")
		}
		if t.Failed() {
			t.Logf("the worker's log:\n%s", &log)
		}
	})
}
