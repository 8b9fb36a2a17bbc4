// Package bridge tests messages that enter over one protocol and leave over the other.
package bridge

import (
	"testing"

	"github.com/tandemq/tandemq/test/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
