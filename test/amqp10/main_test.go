// Package amqp10 tests AMQP 1.0 and its management node, with client libraries and frame by frame.
package amqp10

import (
	"testing"

	"github.com/tandemq/tandemq/test/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
