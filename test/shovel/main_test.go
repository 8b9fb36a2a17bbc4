// Package shovel tests shovels, which move messages between queues and brokers.
package shovel

import (
	"testing"

	"github.com/tandemq/tandemq/test/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
