// Package harness runs the real tandemq binary for end-to-end tests.
//
// An ordinary test calls t.Parallel and Shared, names its objects with Name,
// publishes through Broker.Publisher and consumes through Broker.Consumer. It
// then holds for every topology, whether or not those are the same node.
//
// Two environment variables steer a run:
//
//	TANDEMQ_TEST_TOPOLOGY  what Shared and Private start: "standalone" (the default) or "cluster"
//	TANDEMQ_TEST_BINARY    a binary to test, in place of one built from the source
//
// This package is not an API.
package harness

import (
	"context"
	"crypto/rand"
	"fmt"
	"os"
	"strings"
	"sync"
	"testing"
	"time"
)

// Timeout bounds every wait. It is generous, since only a failing test meets it.
const Timeout = 30 * time.Second

// run is what the tests of one process share. The testing package offers no
// other way to hand it from TestMain to a test.
var run struct {
	dir    string
	binary func() (string, error)
	shared func() (*Broker, error)
	broker *Broker // nil unless shared has succeeded
}

// Main runs a package's tests, and then stops the shared broker, whose replicas
// must agree. Call it from TestMain.
func Main(m *testing.M) {
	dir, err := os.MkdirTemp("", "tandemq-test-")
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	run.dir = dir
	run.binary = sync.OnceValues(func() (string, error) { return build(dir) })
	run.shared = sync.OnceValues(func() (b *Broker, err error) {
		run.broker, err = startBroker(nil)
		return run.broker, err
	})
	status := m.Run()
	if run.broker != nil {
		if err := run.broker.finish(); err != nil {
			fmt.Fprintln(os.Stderr, "FAIL: the shared broker:", err)
			status = 1
		}
	}
	_ = os.RemoveAll(dir)
	os.Exit(status)
}

// Name returns a new name for a queue or an exchange, which tells its test.
// It holds only letters, digits and hyphens.
func Name(t testing.TB) string {
	name := strings.Map(func(r rune) rune {
		if 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' || '0' <= r && r <= '9' {
			return r
		}
		return '-'
	}, t.Name())
	return fmt.Sprintf("%.80s-%.10s", name, rand.Text())
}

// Context returns a context that ends after Timeout, or with the test.
func Context(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(context.Background(), Timeout)
	t.Cleanup(cancel)
	return ctx
}

// Check fails the test at once if err is not nil.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Eventually waits until condition holds. What says what is awaited.
func Eventually(t testing.TB, what string, condition func() bool) {
	t.Helper()
	if !poll(condition) {
		t.Fatalf("waited %v for %s", Timeout, what)
	}
}

func poll(condition func() bool) bool {
	deadline := time.Now().Add(Timeout)
	for pause := time.Millisecond; !condition(); pause = min(2*pause, 50*time.Millisecond) {
		if time.Now().After(deadline) {
			return false
		}
		time.Sleep(pause)
	}
	return true
}

// Next returns the next value from c. It fails the test if c is closed or stays empty.
func Next[T any](t testing.TB, c <-chan T) (value T) {
	t.Helper()
	select {
	case value, open := <-c:
		if !open {
			t.Fatalf("the channel of %T was closed", value)
		}
		return value
	case <-time.After(Timeout):
		t.Fatalf("waited %v for a %T", Timeout, value)
		return value
	}
}
