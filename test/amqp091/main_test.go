// Package amqp091 tests AMQP 0-9-1, with a client library and frame by frame.
package amqp091

import (
	"testing"

	"github.com/tandemq/tandemq/test/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
