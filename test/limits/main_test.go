// Package limits tests the broker's bounds, and how it holds back clients that would pass them.
package limits

import (
	"testing"

	"github.com/tandemq/tandemq/test/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
