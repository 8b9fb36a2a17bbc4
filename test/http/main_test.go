// Package http tests the HTTP API, and the export and import of definitions.
package http

import (
	"testing"

	"github.com/tandemq/tandemq/test/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
