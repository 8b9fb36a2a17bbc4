// Package transport tests the ways in to the broker: protocol headers, TLS and WebSocket.
package transport

import (
	"testing"

	"github.com/tandemq/tandemq/test/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
