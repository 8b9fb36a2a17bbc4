// Package features tests the features of queues, exchanges and streams, over both protocols.
package features

import (
	"testing"

	"github.com/tandemq/tandemq/test/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
