// Package stored tests that data survives: a crash, a backup, and the step to a later release.
package stored

import (
	"testing"

	"github.com/tandemq/tandemq/test/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
