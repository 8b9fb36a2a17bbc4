// Package migrate tests the command that moves a broker's definitions and messages to TandemQ.
package migrate

import (
	"testing"

	"github.com/tandemq/tandemq/test/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
