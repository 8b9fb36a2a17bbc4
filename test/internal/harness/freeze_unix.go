//go:build unix

package harness

import (
	"syscall"
	"testing"
)

// Freeze stops the process with SIGSTOP, until the result is called.
func (n *Node) Freeze(t testing.TB) (thaw func()) {
	t.Helper()
	n.Signal(t, syscall.SIGSTOP)
	return func() { n.Signal(t, syscall.SIGCONT) }
}
